"""Which sessions this replica holds, and how they move between replicas.

A holder keeps its lease for as long as it answers. Whoever wants the session asks for it, and
takes it anyway after `lease_seconds` of silence. So no lease needs renewing, and a stream
never waits for the store.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from weakref import WeakValueDictionary

import msgspec

from rope_engine import SnapshotError
from service.errors import NotFound, Refusal, StoreUnavailable, Unavailable, deleted
from service.runtime.bus import Body, Bus, NoAnswer
from service.runtime.catalog import stored
from service.runtime.catalog.baselines import Baselines
from service.runtime.sessions.live import Live
from service.runtime.sessions.saver import Saver
from service.session import checkpoint
from service.session.session import Session
from service.settings import Settings
from service.store.base import Outcome, Record, Store

logger = logging.getLogger(__name__)

ATTEMPTS = 4  # at taking a session that others are taking too
EXPIRY_BATCH = 500


def taken_over() -> Refusal:
    detail = "Another sender has taken over this session; it has one writer at a time."
    return Refusal("taken_over", detail, status=HTTPStatus.CONFLICT)


def moved() -> Refusal:
    return Unavailable("moved", "The session has moved to another replica. Try again.")


class Ownership:
    def __init__(
        self, store: Store, bus: Bus, saver: Saver, baselines: Baselines, settings: Settings
    ) -> None:
        self.live: dict[str, Live] = {}
        self.on_taken: Callable[[Live], None] = lambda live: None
        self._store, self._bus, self._saver = store, bus, saver
        self._baselines, self._settings = baselines, settings
        # One per session on the move, so that it is not taken twice, or while it is given up.
        self._gates: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        saver.on_lost = self._lost
        bus.answer("release", self._release_on_request)
        bus.on("deleted", self._deleted)
        bus.on("reconnected", self._save_all_again)

    def held(self, id: str, fence: int) -> Live | None:
        live = self.live.get(id)
        return live if live and live.held and live.record.fence >= fence else None

    async def take(self, owner: str, id: str) -> Live:
        """Bring a session into this replica's memory, from wherever it is."""
        async with self._gates.setdefault(id, asyncio.Lock()):
            for _ in range(ATTEMPTS):
                record = await stored.find(self._store, "session", owner, id)
                if live := self.held(id, record.fence) or await self._acquire(record):
                    live.used_at = time.monotonic()
                    return live
        raise moved()

    async def commit(self, live: Live) -> None:
        """Return once the session, as it is now, would survive a crash."""
        outcome = await self._saver.save(live)
        if outcome is not Outcome.SAVED:
            raise moved() if outcome is Outcome.FENCED else NotFound("session")

    async def sweep(self) -> None:
        """Let idle sessions leave memory, and delete those that have expired."""
        settings, now = self._settings, time.time()
        idle = []
        for live in self.live.values():
            if live.writer is None:
                if time.monotonic() - live.used_at > settings.idle_seconds:
                    idle.append(live)
            elif now - live.active_at > settings.expire_seconds / 4:
                live.active_at = now  # an open socket is use, even with no samples
                self._saver.touch(live)
        await self._release_all(idle, only_idle=True)
        while ids := await self._store.expire(now - settings.expire_seconds, EXPIRY_BATCH):
            logger.info("sessions expired", extra={"count": len(ids)})
            self._bus.tell(None, "deleted", {"kind": "session", "ids": ids})

    async def close(self) -> None:
        await self._release_all(list(self.live.values()), only_idle=False)
        if self.live:
            logger.error("sessions could not be saved", extra={"count": len(self.live)})

    async def _acquire(self, record: Record) -> Live | None:
        if outdated := self.live.get(record.id):
            self._lost(outdated, Outcome.FENCED)
        await self._make_room()
        if record.holder not in ("", self._bus.replica):
            with suppress(NoAnswer):
                lease = {"id": record.id, "fence": record.fence}
                await self._bus.ask(record.holder, "release", lease)
        if (taken := await self._store.acquire(record, self._bus.replica)) is None:
            return None
        record, state = taken
        view = msgspec.json.decode(record.doc)
        session = await self._revive(record, view, state)
        live = Live(record._replace(doc=b""), view["created_at"], view["active_at"], session)
        self.live[record.id] = live
        self.on_taken(live)
        return live

    async def _revive(self, record: Record, view: Body, state: bytes) -> Session:
        try:
            return checkpoint.load(view, state, self._settings, time.monotonic())
        except SnapshotError as error:
            extra = {"session": record.id, "cause": str(error)}
            logger.warning("a checkpoint cannot be read; the session listens again", extra=extra)
        baseline = await self._baselines.load(record.owner, view["baseline_id"])
        return checkpoint.salvage(view, baseline, self._settings)

    async def _make_room(self) -> None:
        limit = self._settings.max_live_sessions
        if len(self.live) < limit:
            return
        spare = (live for live in self.live.values() if live.held and live.writer is None)
        if (oldest := min(spare, key=lambda live: live.used_at, default=None)) is None:
            detail = f"This server is at its limit of {limit} live sessions. Try again later."
            raise Unavailable("too_many_live_sessions", detail)
        await self._release(oldest, moved(), only_idle=True)

    async def _release_all(self, lives: list[Live], only_idle: bool) -> None:
        async def release(live: Live) -> None:
            with suppress(StoreUnavailable):
                await self._release(live, moved(), only_idle)

        await asyncio.gather(*map(release, lives))

    async def _release_on_request(self, request: Body) -> Body:
        live = self.live.get(request["id"])
        if live and live.record.fence == request["fence"]:
            await self._release(live, taken_over(), only_idle=False)
        return {}

    async def _release(self, live: Live, why: Refusal, only_idle: bool) -> None:
        async with self._gates.setdefault(live.record.id, asyncio.Lock()):
            if not live.held or (only_idle and live.writer):
                return
            live.dismiss_writer(why)
            live.held = False
            try:
                await self._saver.save(live)
            except StoreUnavailable:
                live.held = self.live.get(live.record.id) is live
                raise
            self._drop(live, why)

    def _deleted(self, notice: Body) -> None:
        for id in notice["ids"]:
            if live := self.live.get(id):
                self._lost(live, Outcome.GONE)

    def _lost(self, live: Live, outcome: Outcome) -> None:
        self._drop(live, moved() if outcome is Outcome.FENCED else deleted("session"))

    def _drop(self, live: Live, why: Refusal) -> None:
        live.dismiss_writer(why)
        live.held = False
        self._saver.forget(live)
        if self.live.get(live.record.id) is live:
            del self.live[live.record.id]

    def _save_all_again(self, _: Body) -> None:
        """The store may have come back empty, and sessions may have moved or been deleted."""
        for live in self.live.values():
            self._saver.touch(live)
