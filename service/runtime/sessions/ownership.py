"""Which sessions this replica holds, and how they move between replicas.

A holder keeps its lease for as long as it answers. Whoever wants the session asks for it, and
takes it anyway after `lease_seconds` of silence. So no lease needs renewing, and a stream
never waits for the store.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from operator import attrgetter
from weakref import WeakValueDictionary

import msgspec

from rope_engine import SnapshotError
from service.errors import NotFound, Refusal, StoreUnavailable, Unavailable, deleted
from service.runtime.batching import Batched
from service.runtime.bus import Body, Bus, NoAnswer
from service.runtime.catalog import stored
from service.runtime.catalog.baselines import Baselines
from service.runtime.sessions.admission import Admission, busy
from service.runtime.sessions.live import Live, Writer
from service.runtime.sessions.saver import Saver
from service.runtime.tasks import Tasks
from service.session import checkpoint
from service.session.session import Session
from service.settings import Settings
from service.store.base import Outcome, Record, Store

logger = logging.getLogger(__name__)

ATTEMPTS = 4  # at taking a session that others are taking too
EXPIRY_BATCH = 500
FIND_BATCH = 128  # sessions looked up in one call to the store
LOAD_BATCH = 64  # sessions taken in one
CLOSING_BATCH_BYTES = 2**23  # no stream is left to be held up, and each write waits for the disk
_USED_AT = attrgetter("used_at")

Presence = Callable[[], Awaitable[bool]]  # whether a caller is still connected


async def _always() -> bool:
    return True


def taken_over() -> Refusal:
    detail = "Another sender has taken over this session; it has one writer at a time."
    return Refusal("taken_over", detail, status=HTTPStatus.CONFLICT)


def moved() -> Refusal:
    return Unavailable("moved", "The session has moved to another replica. Try again.")


class Ownership:
    def __init__(
        self,
        store: Store,
        bus: Bus,
        saver: Saver,
        baselines: Baselines,
        tasks: Tasks,
        settings: Settings,
    ) -> None:
        self.live: dict[str, Live] = {}
        self.admission = Admission(self.live, settings.max_load)
        self.on_taken: Callable[[Live], None] = lambda live: None
        self.on_changed: Callable[[Live], None] = lambda live: None
        self._store, self._bus, self._saver, self._tasks = store, bus, saver, tasks
        self._baselines, self._settings = baselines, settings
        # One per session on the move, so that it is not taken twice, or while it is given up.
        self._gates: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._asking: dict[str, Presence | None] = {}  # sessions asked of their holders; for whom
        self._loading, self._arriving = asyncio.Semaphore(LOAD_BATCH), 0
        self._restoring = asyncio.Lock()
        self._find = Batched(partial(store.get, "session"), FIND_BATCH, tasks)
        self._claim = Batched(partial(store.acquire_all, holder=bus.replica), LOAD_BATCH, tasks)
        saver.on_lost = self._lost
        bus.answer("release", self._release_on_request)
        bus.answer("wanted", self._still_wanted)
        bus.on("deleted", self._deleted)
        bus.on("reconnected", self._save_all_again)

    def held(self, id: str, fence: int) -> Live | None:
        live = self.live.get(id)
        return live if live and live.held and live.record.fence >= fence else None

    async def take(self, owner: str, id: str) -> Live:
        """Bring a session into this replica's memory, from wherever it is."""
        return await self._take(owner, id, None)

    async def take_to_write(self, owner: str, id: str, present: Presence | None) -> Live:
        """`take` for a sender, if there is room for it.

        A caller may have given up while this process was stalled. It must not take the session
        from a writer that is still there, so `present` is asked before anyone is displaced.
        """
        return await self._take(owner, id, present or _always)

    async def attach(self, owner: str, id: str, writer: Writer, present: Presence) -> Live:
        """Make `writer` the session's one writer."""
        live = await self.take_to_write(owner, id, present)
        live.dismiss_writer(taken_over())
        live.set_writer(writer)
        self._note_connection(live)
        return live

    def detach(self, live: Live, writer: Writer, reason: str | None = None) -> None:
        """The writer has left. The session is saved soon, and stays in memory for a while."""
        if live.writer is writer:
            live.set_writer(None, reason)
            self._note_connection(live)
            self._tasks.spawn(self.commit(live))

    def shed(self) -> None:
        """Close the newest streams if the process is overloaded."""
        for live in self.admission.tick():
            live.dismiss_writer(busy())
            self._note_connection(live)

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
        await asyncio.gather(*map(self._release_idle, idle))
        while ids := await self._store.expire(now - settings.expire_seconds, EXPIRY_BATCH):
            logger.info("sessions expired", extra={"count": len(ids)})
            self._bus.tell(None, "deleted", {"kind": "session", "ids": ids})

    async def close(self) -> None:
        """Save and give up every session, without waiting for any change in progress."""

        async def release(live: Live) -> None:
            live.dismiss_writer(moved())
            live.held = False
            with suppress(StoreUnavailable):
                await self._saver.save(live)
                self._drop(live, moved())

        self._saver.batch_bytes = CLOSING_BATCH_BYTES
        await asyncio.gather(*map(release, list(self.live.values())))
        if self.live:
            logger.error("sessions could not be saved", extra={"count": len(self.live)})

    def _note_connection(self, live: Live) -> None:
        live.active_at, live.used_at = time.time(), time.monotonic()
        self._saver.touch(live)
        self.on_changed(live)

    async def _take(self, owner: str, id: str, sender: Presence | None) -> Live:
        async with self._gates.setdefault(id, asyncio.Lock()):
            for _ in range(ATTEMPTS):
                record = await self._find(id) if stored.is_id(id) else None
                if record is None or record.owner != owner:
                    raise NotFound("session")
                if (live := self.held(id, record.fence)) is None:
                    live = await self._acquire(record, sender)
                elif sender:
                    self.admission.admit(live)
                    await self._confirm(sender if live.writer else None)
                if live and live.held:
                    live.used_at = time.monotonic()
                    return live
        raise moved()

    async def _acquire(self, record: Record, sender: Presence | None) -> Live | None:
        if outdated := self.live.get(record.id):
            self._drop(outdated, moved())
        if elsewhere := record.holder not in ("", self._bus.replica):
            await self._make_room(sender)
            await self._ask_holder(record, sender)
        async with self._loading:  # a few at a time, so that the load shows before more are let in
            if not elsewhere:
                await self._make_room(sender)
            self._arriving += 1
            try:
                taken = await self._claim(record)
                return taken and await self._load(*taken)
            finally:
                self._arriving -= 1

    async def _ask_holder(self, record: Record, sender: Presence | None) -> None:
        await self._confirm(sender)
        lease = {"id": record.id, "fence": record.fence}
        request = lease | {"replica": self._bus.replica, "to_write": sender is not None}
        self._asking[record.id] = sender
        try:
            answer = await self._bus.ask(record.holder, "release", request)
        except NoAnswer:
            return await self._confirm(sender)
        finally:
            del self._asking[record.id]
        if answer.get("kept"):
            raise moved()

    async def _confirm(self, sender: Presence | None) -> None:
        if sender and not await sender():
            logger.info("a caller left before it was served; the session stays with its writer")
            detail = "The connection was closed before it was served."
            raise Refusal("gone", detail, status=HTTPStatus.BAD_REQUEST)

    async def _load(self, record: Record, state: bytes) -> Live:
        async with self._restoring:  # one in each pass of the event loop, so streams carry on
            await asyncio.sleep(0)
        start, view = time.monotonic(), msgspec.json.decode(record.doc)
        session = await self._revive(record, view, state)
        session.journal.resume(view, record.events)
        live = Live(record._replace(doc=b""), view["created_at"], view["active_at"], session)
        self.live[record.id] = live
        self.on_taken(live)
        self.admission.spent(time.monotonic() - start, paced_share=0.0)
        return live

    async def _revive(self, record: Record, view: Body, state: bytes) -> Session:
        try:
            return checkpoint.load(view, state, self._settings, time.monotonic())
        except SnapshotError as error:
            extra = {"session": record.id, "cause": str(error)}
            logger.warning("a checkpoint cannot be read; the session listens again", extra=extra)
        baseline = await self._baselines.load(record.owner, view["baseline_id"])
        return checkpoint.salvage(view, baseline, self._settings)

    async def _make_room(self, sender: Presence | None) -> None:
        if sender:
            self.admission.admit(None)
        limit = self._settings.max_live_sessions
        while len(self.live) + self._arriving >= limit:
            spare = (live for live in self.live.values() if live.held and live.writer is None)
            oldest = min((x for x in spare if not x.lock.locked()), key=_USED_AT, default=None)
            if oldest is None:
                detail = f"This server is at its limit of {limit} live sessions. Try again later."
                raise Unavailable("too_many_live_sessions", detail)
            oldest.used_at = time.monotonic()  # so that others choose another
            await self._release(oldest, moved(), only_idle=True)

    async def _release_idle(self, live: Live) -> None:
        with suppress(StoreUnavailable):
            await self._release(live, moved(), only_idle=True)

    async def _release_on_request(self, request: Body) -> Body:
        live = self.live.get(request["id"])
        if live is None or live.record.fence != request["fence"]:
            return {}
        # The request may have waited while this process was stalled, and its caller have left.
        if live.writer and "replica" in request:
            try:
                wanted = (await self._bus.ask(request["replica"], "wanted", request))["wanted"]
            except NoAnswer:
                wanted = False
            if not wanted:
                return {"kept": True}
        why = taken_over() if request.get("to_write", True) else moved()
        await self._release(live, why, only_idle=False)
        return {}

    async def _still_wanted(self, request: Body) -> Body:
        if request["id"] not in self._asking:
            return {"wanted": self.held(request["id"], request["fence"] + 1) is not None}
        sender = self._asking[request["id"]]
        return {"wanted": sender is None or await sender()}

    async def _release(self, live: Live, why: Refusal, only_idle: bool) -> None:
        """If the session cannot be saved, it stays, and so does its writer."""
        async with self._gates.setdefault(live.record.id, asyncio.Lock()), live.lock:
            if not live.held or (only_idle and live.writer):
                return
            live.held = False
            live.session.journal.connected(False, why.code)
            try:
                await self._saver.save(live)
            except StoreUnavailable:
                live.held = self.live.get(live.record.id) is live
                live.session.journal.connected(live.writer is not None)
                raise
            self._drop(live, why)

    def _deleted(self, notice: Body) -> None:
        for id in notice["ids"]:
            if live := self.live.get(id):
                self._lost(live, Outcome.GONE)

    def _lost(self, live: Live, outcome: Outcome) -> None:
        if outcome is Outcome.GONE:
            self._drop(live, deleted("session"))
        elif live.held:  # otherwise it is being released, and its writer will be told why
            self._drop(live, moved())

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
