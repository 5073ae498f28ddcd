"""Closing sockets whose token no longer allows what it allowed when they opened."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from service.api.access import withdrawals
from service.api.access.callers import Action, left_group, members_of, permit
from service.api.access.keys import Caller
from service.errors import Refusal, StoreUnavailable
from service.runtime import Runtime
from service.runtime.bus import Body

CHECK_SECONDS = 0.25  # from a notice to the check; notices in that time share one
SWEEP_SECONDS = 30.0  # a notice between replicas can be lost, so all is checked this often
BATCH = 200  # withdrawals looked up in one call to the store

Close = Callable[[Refusal], None]


class Pass:
    """What one socket has been let in to, and how to end each part of it."""

    def __init__(self, passes: "Passes", caller: Caller, close: Close) -> None:
        self.caller, self.close = caller, close
        self.withdrawals = withdrawals.ids_of(caller)
        self.group = caller.grant and caller.grant.group
        self.members: dict[str, Close] = {}  # sessions that it may use as members of `group`
        self._passes = passes

    async def permit(self, id: str, action: Action, close: Close | None = None) -> str:
        """`permit`, for as long as the socket lasts. `close` ends its use of this one session."""
        if self.group in (None, id):
            return await permit(self._passes.runtime, self.caller, id, action)
        self.members[id] = close or self.close  # first, or a removal could slip in between
        try:
            return await permit(self._passes.runtime, self.caller, id, action)
        except Refusal:
            self.members.pop(id, None)
            raise


class Passes:
    """The passes of the process's sockets that were opened with a token."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self._by_id: defaultdict[str, set[Pass]] = defaultdict(set)  # of a withdrawal or a group
        self._doubted: set[str] = set()
        for topic in ("withdrawn", "regrouped", "deleted"):
            runtime.bus.on(topic, self._doubt)
        runtime.bus.on("reconnected", self._doubt_all)
        runtime.tasks.every(SWEEP_SECONDS, partial(self._doubt_all, {}))
        runtime.tasks.every(CHECK_SECONDS, self._check)

    @contextmanager
    def issue(self, caller: Caller, close: Close) -> Iterator[Pass]:
        issued = Pass(self, caller, close)
        ids = [*issued.withdrawals, *filter(None, [issued.group])]
        for id in ids:
            self._by_id[id].add(issued)
        self._doubted.update(issued.withdrawals)  # one may have come since the token was checked
        try:
            yield issued
        finally:
            for id in ids:
                self._by_id[id].discard(issued)
                if not self._by_id[id]:
                    del self._by_id[id]

    def _doubt(self, notice: Body) -> None:
        self._doubted |= self._by_id.keys() & (notice.get("ids") or [notice["id"]])

    def _doubt_all(self, _: Body) -> None:
        self._doubted.update(self._by_id)

    async def _check(self) -> None:
        doubted, self._doubted = self._doubted, set()
        groups = {id for id in doubted if id.startswith("grp_")}
        tokens = list(doubted - groups)
        try:
            for start in range(0, len(tokens), BATCH):
                for id in await withdrawals.among(self.runtime.store, tokens[start:][:BATCH]):
                    for each in list(self._by_id.get(id, ())):
                        each.close(withdrawals.token_withdrawn())
            for group in groups:
                await self._check_group(group)
        except StoreUnavailable:
            self._doubted |= doubted & self._by_id.keys()

    async def _check_group(self, group: str) -> None:
        # Before the read: a session that is let in during it may be a newer member.
        admitted = [(each, id) for each in self._by_id.get(group, ()) for id in each.members]
        if admitted:
            members = await members_of(self.runtime, admitted[0][0].caller.owner, group)
            for each, id in admitted:
                if id not in (members or ()) and (close := each.members.pop(id, None)):
                    close(left_group(members))
