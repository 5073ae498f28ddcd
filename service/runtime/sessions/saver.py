"""Writing checkpoints and events: behind the streams, and at once for whoever is waiting."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, takewhile

from service.errors import StoreRefused, StoreUnavailable
from service.metrics import Metrics
from service.runtime.sessions.live import TYPICAL_CHECKPOINT_BYTES, Live
from service.runtime.sessions.stages import Stage
from service.settings import Settings
from service.store.base import Outcome, Store

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.05
BATCH_BYTES = 2**20  # in one write; taking that much holds the event loop for some milliseconds
FULL_SHARE = 0.5  # of that is waited for; the rest is room for a write that takes long
RETRY_SECONDS = 0.5
EVENT_SECONDS = 0.75  # between rounds of writing events, which must be readable within 2 s
EVENT_BATCH = 500  # sessions in one write


class Saver:
    """One write at a time, so checkpoints reach the store in order and share its flushes.

    A changed session is saved after `checkpoint_seconds`. When that would be more than
    `checkpoint_bytes_per_second`, sessions take turns, so the cost stays flat as the load grows.
    Events are small, and do not wait for that turn.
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
        self._round: list[Live] = []  # sessions whose events this round has yet to write
        self._round_at = 0.0

    def touch(self, live: Live) -> None:
        """Note that the session has changed."""
        if live not in self._changed and live.stage is not Stage.GONE:
            self._changed[live] = time.monotonic()

    def is_behind(self, live: Live) -> bool:
        return live in self._changed

    async def save(self, live: Live) -> Outcome:
        """Save now, or raise StoreUnavailable."""
        done: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._urgent.setdefault(live, []).append(done)
        self._wake.set()
        return await done

    def forget(self, live: Live) -> None:
        self._changed.pop(live, None)

    async def run(self) -> None:
        allowance, before = 0.0, time.monotonic()
        while True:
            if not (self._urgent or self._round):
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._pause(allowance)):
                        await self._wake.wait()
            self._wake.clear()
            now = time.monotonic()
            rate = self._settings.checkpoint_bytes_per_second
            allowance, before = min(allowance + (now - before) * rate, BATCH_BYTES), now
            due = _within(allowance, self._changed_before(now - self._settings.checkpoint_seconds))
            allowance -= sum(map(_cost, due))
            # From both ends, so that one caller does not wait behind another's thousands.
            half = self.batch_bytes / 2
            urgent = _within(half, self._urgent) + _within(half, reversed(self._urgent))
            if batch := list(dict.fromkeys(urgent + due)):
                await self._write_checkpoints(batch)
            elif not self._changed:
                self.failing = False  # what could not be saved has been deleted since
            await self._write_events()

    def _pause(self, allowance: float) -> float:
        """While sessions take turns, fuller writes save as many a second, and at less cost."""
        if self.failing:
            return RETRY_SECONDS
        if allowance > 0:
            return TICK_SECONDS
        until_full = FULL_SHARE * BATCH_BYTES / self._settings.checkpoint_bytes_per_second
        until_round = self._round_at + EVENT_SECONDS - time.monotonic()
        return max(TICK_SECONDS, min(until_full, until_round))

    def _changed_before(self, moment: float) -> Iterable[Live]:
        return takewhile(lambda live: self._changed[live] <= moment, self._changed)

    async def _write_checkpoints(self, batch: list[Live]) -> None:
        waiters = [self._urgent.pop(live, []) for live in batch]
        for live in batch:
            self.forget(live)
        try:
            checkpoints = [live.checkpoint() for live in batch]
            outcomes = await self._store.save(checkpoints)
        except Exception as error:
            failure = error if isinstance(error, StoreUnavailable) else StoreUnavailable()
            if not self.failing:
                unexpected = None if failure is error else error
                logger.error("checkpoints are failing; streams carry on", exc_info=unexpected)
            self.failing = True
            self._metrics.checkpoints["failed"] += len(batch)
            for live in batch:
                live.save_failed(maybe_saved=not isinstance(failure, StoreRefused))
                self.touch(live)
            for future in chain.from_iterable(waiters):
                if not future.done():
                    future.set_exception(failure)
            return
        if self.failing:
            self.failing = False
            logger.info("checkpoints are being saved again")
        for live, saved, outcome, futures in zip(
            batch, checkpoints, outcomes, waiters, strict=True
        ):
            self._metrics.checkpoints[outcome.name.lower()] += 1
            self._metrics.checkpoint_bytes += live.checkpoint_size
            if outcome is Outcome.SAVED:
                live.saved(saved)
            else:
                self.on_lost(live, outcome)
            for future in futures:
                if not future.done():
                    future.set_result(outcome)

    async def _write_events(self) -> None:
        """One write of a round, so that checkpoints get a turn between two."""
        if self.failing:  # checkpoints find out when the store is back
            self._round = []
        elif not self._round and time.monotonic() >= self._round_at + EVENT_SECONDS:
            self._round_at = time.monotonic()
            waiting = (live for live in self._changed if live.session.journal.has_unsaved)
            # By age, as a store keeps their logs, so that each write touches few of its pages.
            self._round = sorted(waiting, key=lambda live: live.record.id)
        lives, self._round = self._round[:EVENT_BATCH], self._round[EVENT_BATCH:]
        if not (batch := {live: events for live in lives if (events := live.new_events())}):
            return
        try:
            outcomes = await self._store.append(list(batch.values()))
        except Exception as error:  # the next round, or their checkpoints, will bring them
            if not isinstance(error, StoreUnavailable):
                logger.exception("events could not be written")
            self._round, self._round_at = [], time.monotonic()
            return
        for (live, events), outcome in zip(batch.items(), outcomes, strict=True):
            if outcome is Outcome.SAVED:  # if not, its checkpoint will find that it is lost
                live.session.journal.saved(events.first + len(events.entries) - 1)


def _cost(live: Live) -> int:
    """Most of a checkpoint's CPU time is the same at any size, so small ones buy no more turns."""
    return max(live.checkpoint_size, TYPICAL_CHECKPOINT_BYTES)


def _within(budget: float, lives: Iterable[Live]) -> list[Live]:
    """The first sessions whose checkpoints use up the budget; the last may overdraw it."""
    chosen = []
    for live in lives:
        if budget <= 0:
            break
        chosen.append(live)
        budget -= _cost(live)
    return chosen
