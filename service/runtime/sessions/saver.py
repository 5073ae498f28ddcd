"""Writing checkpoints: steadily behind the streams, and at once for whoever is waiting."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, takewhile

from service.errors import StoreUnavailable
from service.metrics import Metrics
from service.runtime.sessions.live import Live
from service.settings import Settings
from service.store.base import Outcome, Store

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.05
BATCH_BYTES = 2**20  # in one write; taking that much holds the event loop for about a millisecond
RETRY_SECONDS = 0.5


class Saver:
    """One write at a time, so checkpoints reach the store in order and share its flushes.

    A changed session is saved after `checkpoint_seconds`. When that would be more than
    `checkpoint_bytes_per_second`, sessions take turns, so the cost stays flat as the load grows.
    It never waits for a session: one that is being changed is saved as it was before the change.
    """

    def __init__(self, store: Store, settings: Settings, metrics: Metrics) -> None:
        self.on_lost: Callable[[Live, Outcome], None] = lambda live, outcome: None
        self.failing = False
        self.batch_bytes = BATCH_BYTES
        self._store, self._settings, self._metrics = store, settings, metrics
        self._changed: dict[Live, float] = {}  # since when; oldest first
        self._urgent: dict[Live, list[asyncio.Future[Outcome]]] = {}
        self._wake = asyncio.Event()

    def touch(self, live: Live) -> None:
        """Note that the session has changed."""
        live.dirty = True
        self._changed.setdefault(live, time.monotonic())

    async def save(self, live: Live) -> Outcome:
        """Save now, or raise StoreUnavailable. A session that is not `held` is also given up."""
        done: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._urgent.setdefault(live, []).append(done)
        self._wake.set()
        return await done

    def forget(self, live: Live) -> None:
        self._changed.pop(live, None)

    async def run(self) -> None:
        allowance, before = 0.0, time.monotonic()
        while True:
            if not self._urgent:
                with suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_SECONDS if self.failing else TICK_SECONDS):
                        await self._wake.wait()
            self._wake.clear()
            now = time.monotonic()
            rate = self._settings.checkpoint_bytes_per_second
            allowance, before = min(allowance + (now - before) * rate, BATCH_BYTES), now
            due = _within(allowance, self._changed_before(now - self._settings.checkpoint_seconds))
            allowance -= sum(live.checkpoint_size for live in due)
            # From both ends, so that one caller does not wait behind another's thousands.
            half = self.batch_bytes / 2
            urgent = _within(half, self._urgent) + _within(half, reversed(self._urgent))
            if batch := list(dict.fromkeys(urgent + due)):
                await self._write_for_waiters(batch)
            elif not self._changed:
                self.failing = False  # what could not be saved has been deleted since

    def _changed_before(self, moment: float) -> Iterable[Live]:
        return takewhile(lambda live: self._changed[live] <= moment, self._changed)

    async def _write_for_waiters(self, batch: list[Live]) -> None:
        waiters = [self._urgent.pop(live, []) for live in batch]
        try:
            outcomes = await self._write(batch)
        except Exception as error:
            failure = error if isinstance(error, StoreUnavailable) else StoreUnavailable()
            self._metrics.checkpoints["failed"] += len(batch)
            if not self.failing:
                unexpected = None if failure is error else error
                logger.error("checkpoints are failing; streams carry on", exc_info=unexpected)
            self.failing = True
            for live in batch:
                self.touch(live)
            for future in chain.from_iterable(waiters):
                if not future.done():
                    future.set_exception(failure)
            await asyncio.sleep(0)  # a waiter undoes its change before anything more is saved
            return
        for outcome, futures in zip(outcomes, waiters, strict=True):
            for future in futures:
                if not future.done():
                    future.set_result(outcome)

    async def _write(self, batch: list[Live]) -> list[Outcome]:
        for live in batch:
            live.dirty = False
            self.forget(live)
        checkpoints, seqs = zip(*[live.checkpoint() for live in batch], strict=True)
        outcomes = await self._store.save(checkpoints)
        if self.failing:
            self.failing = False
            logger.info("checkpoints are being saved again")
        for live, saved, seq, outcome in zip(batch, checkpoints, seqs, outcomes, strict=True):
            self._metrics.checkpoints[outcome.name.lower()] += 1
            self._metrics.checkpoint_bytes += live.checkpoint_size
            if outcome is Outcome.SAVED:
                live.session.durable_seq = seq
                live.session.journal.saved(saved.first_event + len(saved.events) - 1)
            else:
                self.on_lost(live, outcome)
        return outcomes


def _within(budget: float, lives: Iterable[Live]) -> list[Live]:
    """The first sessions whose checkpoints use up the budget; the last may overdraw it."""
    chosen = []
    for live in lives:
        if budget <= 0:
            break
        chosen.append(live)
        budget -= live.checkpoint_size
    return chosen
