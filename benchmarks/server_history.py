"""What history costs in each store: python -m benchmarks.server_history

Sessions are saved as a server saves them, with one cycle in each checkpoint. That is the dearest
case, since each cycle then has an entry of its own in the backlog of `/v1/events`.
"""

import asyncio
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from redis import Redis

from rope_engine import PhaseEstimator, simulate
from service.history import tables
from service.history.reader import Period, Reader
from service.runtime.catalog.stored import identity
from service.session.events.journal import Journal
from service.session.outgoing.encode import record_of
from service.settings import Settings
from service.store import store_for
from service.store.base import Checkpoint, Record
from service.wire.rest import SessionCreate
from tests.service.harness import RedisServer

SESSIONS = 20  # saved together
ROUNDS = 2000
TIMED_ROUNDS = 100
OWNER = "key-" + "0" * 32
ESTIMATOR = PhaseEstimator(2.0)
CYCLE = ESTIMATOR.process(*simulate.movement(10.0)[:2]).events[-1]  # of three channels


class Saved:
    """Sessions whose checkpoints go straight to a store."""

    def __init__(self, settings: Settings) -> None:
        self.store, self.round = store_for(settings), 0
        self.journals = [Journal(SessionCreate(tau_max=2.0), settings) for _ in range(SESSIONS)]

    async def __aenter__(self) -> "Saved":
        await self.store.open()
        records = [Record(identity("session")["id"], OWNER, b"{}") for _ in range(SESSIONS)]
        for record in records:
            await self.store.create("session", record, b"", 10**6, 0.0)
        self.records = [record for record, _ in await self.store.acquire_all(records, "me")]
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.store.close()

    async def save(self, state: bytes, cycles: int) -> float:
        """Return the seconds that one round of checkpoints took."""
        start, checkpoints = time.perf_counter(), []
        self.round += 1
        for record, journal in zip(self.records, self.journals, strict=True):
            for n in range(self.round * cycles, (self.round + 1) * cycles):
                figures = record_of(CYCLE, 1.7e9 + n - CYCLE.end)
                journal.cycle(1.7e9 + n, n, CYCLE, figures, 0.03, 1.7e9 + n + 0.1, ESTIMATOR)
            unsaved = journal.unsaved()
            checkpoints.append(Checkpoint(record, state, self.round, 0.0, False, *unsaved))
            journal.saved(unsaved.first_event + len(unsaved.events) - 1)
        await self.store.save(checkpoints)
        return time.perf_counter() - start


async def measure(name: str, size: Callable[[], int], **storage: object) -> None:
    sizes = []
    for backlog in (1, 10**6):
        async with Saved(Settings(max_event_backlog=backlog, **storage)) as saved:
            before = size()
            for _ in range(ROUNDS):
                await saved.save(b"", 1)
        sizes.append((size() - before) / (SESSIONS * ROUNDS))
    print(f"{name}: {sizes[0]:.0f} bytes a cycle, {sizes[1] - sizes[0]:.0f} a backlog entry")

    async with Saved(Settings(**storage)) as saved:
        state = ESTIMATOR.snapshot()
        rounds = [[await saved.save(state, n) for n in (0, 1)] for _ in range(TIMED_ROUNDS)]
        bare, one = (
            sorted(each)[TIMED_ROUNDS // 2] / SESSIONS for each in zip(*rounds, strict=True)
        )
        print(f"  saving {len(state)} bytes: {bare * 1e6:.0f} µs, {one / bare:.2f}× with a cycle")

        del saved.records[1:], saved.journals[1:]
        await saved.save(b"", Settings().max_history_events)
        reader, id, start = Reader(saved.store), saved.records[0].id, time.perf_counter()
        events = await reader.entries(id, await reader.numbers(id, Period()))
        tables.cycles_csv(events, None)
        print(f"  a CSV of {len(events)} cycles: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, RedisServer(Path(name)) as server:
        folder = Path(name)
        file = folder / "rope.sqlite3"
        asyncio.run(measure("SQLite", lambda: file.stat().st_size, data_dir=folder))
        with Redis.from_url(server.url) as redis:

            def used() -> int:
                return sum(redis.memory_usage(key, samples=0) for key in redis.scan_iter())

            asyncio.run(measure("Redis", used, redis_url=server.url))
