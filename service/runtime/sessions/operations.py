"""What REST does to sessions. Any replica takes the call; the session's holder carries it out."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus

import msgspec

from rope_engine import Baseline, InputError, SnapshotError
from service.bounds import MAX_PAGE_BYTES
from service.errors import NewerCheckpoint, Refusal
from service.runtime.bus import Body, Bus, NoAnswer
from service.runtime.catalog import stored
from service.runtime.catalog.baselines import Baselines, geometry_of
from service.runtime.sessions.intake import Intake
from service.runtime.sessions.live import Live
from service.runtime.sessions.ownership import Ownership
from service.session import checkpoint, thinning
from service.session.events import journal
from service.session.incoming.decode import Message
from service.session.outgoing.replies import Answer
from service.session.session import Session, Steps
from service.session.spec import Movements, patched, settled
from service.settings import Settings
from service.store.base import Record, Store
from service.store.tags import EVERYTHING, Filter
from service.wire.rest.baselines import BaselineFromSession
from service.wire.rest.sessions import SessionCreate
from service.wire.stream import End, Mark

Operation = Callable[[Live, Body], Awaitable[Body]]

PAGE_PART = 32  # sessions read at once; with a frame of 256 channels, each takes over a megabyte


class Sessions:
    def __init__(
        self,
        store: Store,
        bus: Bus,
        ownership: Ownership,
        baselines: Baselines,
        intake: Intake,
        settings: Settings,
    ) -> None:
        self._store, self._bus, self._ownership = store, bus, ownership
        self._baselines, self._intake, self._settings = baselines, intake, settings
        self._operations: dict[str, Operation] = {
            "inspect": self._inspect,
            "patch": self._patch,
            "capture": self._capture,
            "end": partial(self._submit, End),
            "mark": partial(self._submit, Mark),
            "curves": self._curves,
        }
        for name, operation in self._operations.items():
            bus.answer(name, partial(self._on_request, operation))

    async def create(self, owner: str, spec: SessionCreate) -> Body:
        spec = settled(spec)
        movements = await self._baselines.movements(owner, spec.baseline_ids)
        session = Session.start(spec, await self._baseline(owner, spec), self._settings, movements)
        identity = stored.identity("session")
        view = session.view() | identity | {"active_at": identity["created_at"], "connected": False}
        state, limit = checkpoint.dump(session), self._settings.max_sessions
        await stored.create(self._store, "session", owner, view, state, limit)
        return view

    async def inspect(self, owner: str, id: str, with_loop: bool = False) -> Body:
        """The session's view and learned loop. It stays where it is, in memory or not.

        Without `with_loop`, the loop of a session that has left memory is not read.
        """
        record = await stored.find(self._store, "session", owner, id)
        if state := await self._at_holder(record, "inspect", {}):
            return state
        view = journal.completed(msgspec.json.decode(record.doc)) | {"connected": False}
        view, loop = journal.as_of_now(view, self._settings), None
        if with_loop and (session := await self._saved_copy(id, view)):
            loop = thinning.loop(session)
        return {"session": view, "loop": loop}

    async def curves(self, owner: str, id: str) -> Body:
        """The session stays where it is, in memory or not."""
        record = await stored.find(self._store, "session", owner, id)
        if curves := await self._at_holder(record, "curves", {}):
            return curves
        view = msgspec.json.decode(record.doc)
        return thinning.curves(await self._saved_copy(id, view) or self._blank(view))

    async def try_out(self, owner: str, id: str, message: Message) -> None:
        """Raise the refusal that samples would get, without taking the session from anyone."""
        blank = self._blank((await self.inspect(owner, id))["session"])
        await self._intake.in_thread(lambda: next(blank.feed_in_steps(message, 0.0), None))

    async def page(
        self, owner: str, cursor: str | None, limit: int, where: Filter = EVERYTHING
    ) -> Body:
        found, following = await self._records(owner, cursor, limit, where)
        others = {record.holder for record in found} - {"", self._bus.replica}
        running = await self._store.listening(others) if others else set()
        items = []
        for record in found:
            live = self._ownership.held(record.id, record.fence)
            if live and live.is_free:
                items.append(live.view())
            else:
                view = journal.completed(msgspec.json.decode(record.doc))
                view["connected"] &= live is not None or record.holder in running
                items.append(journal.as_of_now(view, self._settings))
        return {"items": items, "next": following}

    async def patch(self, owner: str, id: str, changes: Body) -> Body:
        return await self._run(
            await stored.find(self._store, "session", owner, id), "patch", changes
        )

    async def capture(self, owner: str, body: BaselineFromSession) -> Body:
        record = await stored.find(self._store, "session", owner, body.session_id, "session_id")
        geometry = await self._run(record, "capture", {"zero": body.zero})
        return await self._baselines.keep(owner, body.name, geometry)

    async def submit(self, owner: str, id: str, message: End | Mark) -> tuple[Answer, int]:
        """End or mark the recording, and leave its sender alone. Also return the `durable_seq`."""
        record = await stored.find(self._store, "session", owner, id)
        done = await self._run(record, message.type, message.model_dump())
        return done["answer"], done["durable_seq"]

    async def delete(self, owner: str, id: str) -> None:
        await self._store.delete("session", await stored.find(self._store, "session", owner, id))
        self._bus.tell(None, "deleted", {"kind": "session", "ids": [id]})

    async def _saved_copy(self, id: str, view: Body) -> Session | None:
        if data := await self._store.state("session", id):
            with suppress(SnapshotError, NewerCheckpoint):
                return checkpoint.load(view, data, self._settings, 0.0)
        return None

    def _blank(self, view: Body) -> Session:
        """A session with these settings, but no baseline and no samples."""
        return Session.start(
            checkpoint.spec_in(view | {"mode": "untethered"}), None, self._settings
        )

    async def _records(
        self, owner: str, cursor: str | None, limit: int, where: Filter
    ) -> tuple[list[Record], str | None]:
        """`stored.page`, in parts, so that it can end early."""
        found, size = list[Record](), 0
        while len(found) < limit:
            count = min(PAGE_PART, limit - len(found))
            part, cursor = await stored.page(self._store, "session", owner, cursor, count, where)
            for record in part:
                if size > MAX_PAGE_BYTES:
                    return found, found[-1].id
                found.append(record)
                size += len(record.doc)
            if cursor is None or len(part) < count:
                break
        return found, cursor

    async def _run(self, record: Record, name: str, arguments: Body) -> Body:
        if answer := await self._at_holder(record, name, arguments):
            return answer
        live = await self._ownership.take(record.owner, record.id)
        return await self._operations[name](live, arguments)

    async def _at_holder(self, record: Record, name: str, arguments: Body) -> Body:
        """Run an operation where the session is. Return nothing if it is nowhere."""
        if live := self._ownership.held(record.id, record.fence):
            return await self._operations[name](live, arguments)
        if record.holder not in ("", self._bus.replica):
            request = {"id": record.id, "fence": record.fence, "arguments": arguments}
            with suppress(NoAnswer):
                return await self._bus.ask(record.holder, name, request)
        return {}

    async def _on_request(self, operation: Operation, request: Body) -> Body:
        live = self._ownership.held(request["id"], request["fence"])
        return await operation(live, request["arguments"]) if live else {}

    async def _inspect(self, live: Live, _: Body) -> Body:
        async with live.turn:
            return live.state()

    async def _patch(self, live: Live, changes: Body) -> Body:
        def steps(spec: SessionCreate, baseline: Baseline | None, named: Movements) -> Steps[bool]:
            yield
            return live.session.reconfigure(spec, baseline, named)

        async def job() -> Body:
            before, settings = live.session.spec, live.session.estimator.settings
            spec, baseline, named = patched(before, changes), settings.baseline, settings.baselines
            if spec.baseline_id != before.baseline_id or (spec.mode == "tethered" and not baseline):
                baseline = await self._baseline(live.record.owner, spec)
            if spec.baseline_ids != before.baseline_ids:
                named = await self._baselines.movements(live.record.owner, spec.baseline_ids)
            change = steps(spec, baseline, named)
            again = await self._intake.change(live, change, quick=True, durable=True)
            return live.view() | {"listening_again": again}

        live.used_at = time.monotonic()
        view = await self._intake.in_turn(live, job)
        self._ownership.on_changed(live)
        return view

    async def _curves(self, live: Live, _: Body) -> Body:
        async with live.turn:
            return thinning.curves(live.session)

    async def _submit(self, kind: type[End | Mark], live: Live, fields: Body) -> Body:
        answer = await self._intake.submit(live, kind(**fields))
        if kind is End and live.writer is None:
            live.tenant.count_stream(live.record.id, 0.0)
        return {"answer": answer, "durable_seq": live.session.durable_seq}

    async def _capture(self, live: Live, arguments: Body) -> Body:
        async with live.turn:
            try:
                return geometry_of(live.session.capture(arguments["zero"]))
            except InputError as error:
                field = error.field or "session_id"
                raise Refusal(
                    error.code, str(error), field=field, status=HTTPStatus.CONFLICT
                ) from None

    async def _baseline(self, owner: str, spec: SessionCreate) -> Baseline | None:
        baseline = await self._baselines.load(owner, spec.baseline_id)
        if spec.baseline_id and baseline is None:
            raise stored.unknown("baseline", "baseline_id")
        return baseline
