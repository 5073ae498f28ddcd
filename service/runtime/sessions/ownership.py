"""Which sessions this replica holds, and how they move between replicas.

A holder keeps its lease for as long as it answers. Whoever wants the session asks for it, and
takes it anyway after `lease_seconds` of silence. So no lease needs renewing, and a stream
never waits for the store.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from http import HTTPStatus
from operator import attrgetter
from weakref import WeakValueDictionary

import msgspec

from service.errors import NotFound, Refusal, StoreUnavailable, Unavailable, deleted
from service.runtime.batching import Batched
from service.runtime.bus import Body, Bus, NoAnswer
from service.runtime.catalog import stored
from service.runtime.catalog.baselines import Baselines
from service.runtime.sessions.admission import Admission, busy
from service.runtime.sessions.live import Live, Writer
from service.runtime.sessions.restoring import later_events, revive
from service.runtime.sessions.saver import Saver
from service.runtime.sessions.stages import Stage
from service.runtime.tasks import Tasks
from service.runtime.tenants import Tenants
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
        tenants: Tenants,
        tasks: Tasks,
        settings: Settings,
    ) -> None:
        self.live: dict[str, Live] = {}
        self.admission = Admission(self.live, settings.max_load)
        self.on_taken: Callable[[Live], None] = lambda live: None
        self.on_changed: Callable[[Live], None] = lambda live: None
        self._store, self._bus, self._saver, self._tasks = store, bus, saver, tasks
        self._baselines, self._tenants, self._settings = baselines, tenants.by_owner, settings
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
        return live if live and live.is_held and live.record.fence >= fence else None

    async def take(self, owner: str, id: str) -> Live:
        """Bring a session into this replica's memory, from wherever it is."""
        return await self._take(owner, id, None)

    async def take_to_post(self, owner: str, id: str, present: Presence) -> Live:
        """`take` for a sender with no socket, if there is room for it and its samples.

        A caller may have given up while this process was stalled. It must not take the session
        from a writer that is still there, so `present` is asked before anyone is displaced.
        """
        if (tenant := self._tenants[owner]).delay(time.monotonic()) > 0:
            raise tenant.too_many_samples()
        return await self._take(owner, id, present)

    def posted(self, live: Live) -> None:
        """Such a sender's session counts as a stream until its samples stop."""
        if live.is_held and live.writer is None:
            until = time.monotonic() + self._settings.silence_seconds
            live.tenant.count_stream(live.record.id, until)

    async def attach(self, owner: str, id: str, writer: Writer, present: Presence) -> Live:
        """Make `writer` the session's one writer. `present` is as for `take_to_post`."""
        live = await self._take(owner, id, present)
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

    def displace(self, live: Live, why: Refusal) -> None:
        live.dismiss_writer(why)
        self._note_connection(live)

    def shed(self) -> None:
        """Close the newest streams if the process is overloaded."""
        for live in self.admission.tick():
            self.displace(live, busy())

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
        """Save and give up every session. Long changes must have been told to stop."""

        async def release(live: Live) -> None:
            live.dismiss_writer(moved())
            with suppress(StoreUnavailable):
                await self._give_up(live, moved(), only_idle=False)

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
                with self._place_for(record) if sender else nullcontext(True) as has_place:
                    if (live := self.held(id, record.fence)) is None:
                        live = await self._acquire(record, sender, has_place)
                    elif sender:
                        self.admission.admit(live)
                        await self._confirm(sender if live.writer else None)
                if live and live.is_held:
                    live.used_at = time.monotonic()
                    return live
        raise moved()

    @contextmanager
    def _place_for(self, record: Record) -> Iterator[bool]:
        """Count a new stream towards its tenant's limit, unless taking its session fails.

        Yields False if there is no place, but the stream may have one at the session's holder.
        """
        tenant = self._tenants[record.owner]
        if tenant.is_streaming(record.id):
            yield True
            return
        if (full := tenant.is_full()) and record.holder in ("", self._bus.replica):
            raise tenant.too_many_streams()
        tenant.count_stream(record.id, time.monotonic() + self._settings.silence_seconds)
        try:
            yield not full
        except BaseException:
            tenant.count_stream(record.id, 0.0)
            raise

    async def _acquire(
        self, record: Record, sender: Presence | None, has_place: bool
    ) -> Live | None:
        if outdated := self.live.get(record.id):
            self._drop(outdated, moved())
        if elsewhere := record.holder not in ("", self._bus.replica):
            await self._make_room(sender)
            await self._ask_holder(record, sender, has_place)
        async with self._loading:  # a few at a time, so that the load shows before more are let in
            if not elsewhere:
                await self._make_room(sender)
            self._arriving += 1
            try:
                taken = await self._claim(record)
                return taken and await self._load(*taken)
            finally:
                self._arriving -= 1

    async def _ask_holder(self, record: Record, sender: Presence | None, has_place: bool) -> None:
        await self._confirm(sender)
        lease = {"id": record.id, "fence": record.fence, "has_place": has_place}
        request = lease | {"replica": self._bus.replica, "to_write": sender is not None}
        self._asking[record.id] = sender
        try:
            answer = await self._bus.ask(record.holder, "release", request)
        except NoAnswer:
            answer = {}
            await self._confirm(sender)
        finally:
            del self._asking[record.id]
        if answer.get("kept"):
            raise moved()
        if not (has_place or answer.get("streaming")):
            raise self._tenants[record.owner].too_many_streams()

    async def _confirm(self, sender: Presence | None) -> None:
        if sender and not await sender():
            logger.info("a caller left before it was served; the session stays with its writer")
            detail = "The connection was closed before it was served."
            raise Refusal("gone", detail, status=HTTPStatus.BAD_REQUEST)

    async def _load(self, record: Record, state: bytes) -> Live:
        view = msgspec.json.decode(record.doc)
        later = await later_events(self._store, record, view)
        async with self._restoring:  # one in each pass of the event loop, so streams carry on
            await asyncio.sleep(0)
        start = time.monotonic()
        session = await revive(record, view, state, self._baselines, self._settings)
        session.journal.resume(view, record.events, later)
        live = Live(record, view, session, self._tenants[record.owner], self._settings)
        self.live[record.id] = live
        self.on_taken(live)
        self.admission.spent(time.monotonic() - start, paced_share=0.0)
        return live

    async def _make_room(self, sender: Presence | None) -> None:
        if sender:
            self.admission.admit(None)
        limit = self._settings.max_live_sessions
        while len(self.live) + self._arriving >= limit:
            spare = (live for live in self.live.values() if live.is_free and live.writer is None)
            oldest = min(spare, key=_USED_AT, default=None)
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
        streaming = live.tenant.is_streaming(request["id"])
        if not (streaming or request["has_place"]):
            return {}
        # The request may have waited while this process was stalled, and its caller have left.
        if live.writer:
            try:
                wanted = (await self._bus.ask(request["replica"], "wanted", request))["wanted"]
            except NoAnswer:
                wanted = False
            if not wanted:
                return {"kept": True}
        why = taken_over() if request["to_write"] else moved()
        await self._release(live, why, only_idle=False)
        return {"streaming": streaming}

    async def _still_wanted(self, request: Body) -> Body:
        if request["id"] not in self._asking:
            return {"wanted": self.held(request["id"], request["fence"] + 1) is not None}
        sender = self._asking[request["id"]]
        return {"wanted": sender is None or await sender()}

    async def _release(self, live: Live, why: Refusal, only_idle: bool) -> None:
        async with self._gates.setdefault(live.record.id, asyncio.Lock()):
            await self._give_up(live, why, only_idle)

    async def _give_up(self, live: Live, why: Refusal, only_idle: bool) -> None:
        """If the session cannot be saved, it stays, and so does its writer."""
        async with live.turn:
            if live.stage is Stage.READY and not (only_idle and live.writer):
                live.release(why)
                await self._saver.save(live)
                self._drop(live, why)

    def _deleted(self, notice: Body) -> None:
        for id in notice["ids"]:
            if live := self.live.get(id):
                self._lost(live, Outcome.GONE)

    def _lost(self, live: Live, outcome: Outcome) -> None:
        self._drop(live, deleted("session") if outcome is Outcome.GONE else moved())

    def _drop(self, live: Live, why: Refusal) -> None:
        live.drop(why)
        self._saver.forget(live)
        if self.live.get(live.record.id) is live:
            del self.live[live.record.id]

    def _save_all_again(self, _: Body) -> None:
        """The store may have come back empty, and sessions may have moved or been deleted."""
        for live in self.live.values():
            self._saver.touch(live)
