"""Noticing that a session's samples have stopped, even if its replica has stopped too.

Sensor Logger pushes that are still waiting for an earlier one are then applied.
"""

import time

import msgspec

from service.runtime import Runtime
from service.runtime.sessions.restoring import later_events
from service.session import checkpoint
from service.session.events.journal import Journal
from service.session.sensor_logger import pushes
from service.store.base import Checkpoint, Record

MAX_INTERVAL_SECONDS = 1.0
RECHECK_SECONDS = 15.0  # for a session whose replica is running, but has not saved it lately
BATCH = 25  # checkpoints rewritten at once


class IdleWatch:
    def __init__(self, runtime: Runtime) -> None:
        self.interval = min(MAX_INTERVAL_SECONDS, runtime.settings.silence_seconds / 4)
        self._runtime, self._store, self._settings = runtime, runtime.store, runtime.settings
        self._connected_at = time.monotonic()
        runtime.bus.on("reconnected", self._reconnected)

    def check_memory(self) -> None:
        runtime, now = self._runtime, time.time()
        lately = now - self._settings.silence_seconds
        for live in runtime.ownership.live.values():
            journal = live.session.journal
            if live.writer and (journal.heard_at or now) > lately:
                continue
            idle_at = journal.idle_at
            if not live.is_free:
                continue
            if live.session.pushes.held and live.writer is None:
                if time.monotonic() >= live.session.held_since + pushes.HOLD_SECONDS:
                    runtime.tasks.spawn(runtime.intake.submit(live, pushes.GiveUp()))
            elif idle_at is not None and idle_at <= now:
                journal.become_idle()
                runtime.publisher.changed(live)
                runtime.saver.touch(live)
                runtime.tasks.spawn(runtime.ownership.commit(live))

    async def check_store(self) -> None:
        """Do the same for overdue sessions that no running replica holds."""
        # After a restart or an outage, senders and the other replicas need time to come back.
        while time.monotonic() > self._connected_at + self._settings.silence_seconds:
            now = time.time()
            if not (ids := await self._store.claim_overdue(now, now + RECHECK_SECONDS, BATCH)):
                return
            records = [record for record in await self._store.get("session", ids) if record]
            me = self._runtime.bus.replica
            others = {record.holder for record in records} - {"", me}
            running = {me} | (await self._store.listening(others) if others else set())
            abandoned = []
            for record in (record for record in records if record.holder not in running):
                if msgspec.json.decode(record.doc).get("held_pushes"):  # for `check_memory`
                    self._runtime.tasks.spawn(self._runtime.ownership.take(record.owner, record.id))
                else:
                    abandoned.append(record)
            if abandoned:
                # Under a name that nobody listens to, so a returning sender takes over at once.
                taken = await self._store.acquire_all(abandoned, f"{me}-idle")
                await self._store.save([await self._closed(*each) for each in taken if each])

    async def _closed(self, record: Record, state: bytes) -> Checkpoint:
        view = msgspec.json.decode(record.doc)
        journal = Journal(checkpoint.spec_in(view), self._settings)
        journal.resume(view, record.events, await later_events(self._store, record, view))
        if journal.idle_at is not None and journal.idle_at <= time.time():
            journal.become_idle()
        doc = msgspec.json.encode(journal.shown(view | {"connected": False}))
        closed = record._replace(doc=doc)
        return Checkpoint(closed, state, 1, view["active_at"], True, *journal.unsaved())

    def _reconnected(self, _: object) -> None:
        self._connected_at = time.monotonic()
