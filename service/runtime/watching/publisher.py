"""The sending half of watching: thinned copies of the sessions that someone, anywhere, wants.

A sender only appends to a queue. Thinning and sending happen on a timer, so no watcher is ever
on a sender's path, and a session that nobody watches costs nothing.
"""

import math
import time
from collections import defaultdict, deque
from dataclasses import dataclass, field

from service.runtime.bus import Body, Bus
from service.runtime.sessions.live import Live
from service.runtime.sessions.ownership import Ownership
from service.session import thinning
from service.session.session import Observation

TICK_SECONDS = 1 / 30
WANT_SECONDS = 2.0  # how often replicas repeat what they want; it lapses after three
STATE_SECONDS = 1.0
MAX_PENDING = 4096  # messages of one session between two ticks
PHASE_SECONDS = 0.15  # between updates to a group, which carries each phase forward


@dataclass
class _Watched:
    wanted: dict[tuple[str, str], float] = field(default_factory=dict)  # (replica, kind): until
    pending: deque[Observation] = field(default_factory=lambda: deque(maxlen=MAX_PENDING))
    newest: float = -math.inf
    arrival: float = 0.0
    next_at: float = 0.0
    state_due: float = 0.0  # infinite while nothing has changed
    state_at: float = 0.0

    def observe(self, observation: Observation) -> None:
        self.pending.append(observation)
        self.arrival = time.time()


class Publisher:
    def __init__(self, bus: Bus, ownership: Ownership) -> None:
        self._bus, self._live = bus, ownership.live
        self._wanted: dict[str, _Watched] = {}
        self._here: set[str] = set()  # those of them that this replica holds
        ownership.on_taken, ownership.on_changed = self._attach, self.changed
        bus.on("want", self._want)

    def changed(self, live: Live) -> None:
        """Have watchers told of the session's new settings or connection."""
        if watched := self._wanted.get(live.record.id):
            watched.state_due = 0.0

    def send(self) -> None:
        now = time.monotonic()
        outgoing: defaultdict[str, list[tuple[str, str, Body]]] = defaultdict(list)
        for id in list(self._here):
            if (live := self._live.get(id)) is None:
                self._here.discard(id)
            elif live.is_free:
                watched = self._wanted[id]
                if watched.next_at <= now and (watched.pending or watched.state_due <= now):
                    updates = _updates(live, watched, now)
                    for replica, kind in watched.wanted:
                        if updates.get(kind):
                            outgoing[replica].append((id, kind, updates[kind]))
        for replica, items in outgoing.items():
            self._bus.tell(replica, "feed", {"items": items})

    def forget_lapsed(self) -> None:
        now = time.monotonic()
        for id, watched in list(self._wanted.items()):
            watched.wanted = {who: until for who, until in watched.wanted.items() if until > now}
            if not watched.wanted:
                del self._wanted[id]
                self._here.discard(id)
                if live := self._live.get(id):
                    live.watch(None)

    def _want(self, notice: Body) -> None:
        until = time.monotonic() + 3 * WANT_SECONDS
        for id, kind in notice["items"]:
            if id not in self._wanted:
                self._wanted[id] = _Watched()
                if live := self._live.get(id):
                    self._attach(live)
            self._wanted[id].wanted[notice["replica"], kind] = until

    def _attach(self, live: Live) -> None:
        if watched := self._wanted.get(live.record.id):
            watched.pending.clear()
            live.watch(watched.observe)
            self._here.add(live.record.id)


def _updates(live: Live, watched: _Watched, now: float) -> dict[str, Body]:
    """What to tell session watchers ("signal") and groups ("phase")."""
    kinds = {kind for _, kind in watched.wanted}
    updates: dict[str, Body] = {"signal": {}}
    if seen := [watched.pending.popleft() for _ in range(len(watched.pending))]:
        sampled = [each for each in seen if each.x.size]
        if sampled and "phase" in kinds:
            updates["phase"] = thinning.phase(live.session, sampled) | {"arrival": watched.arrival}
        if "signal" in kinds:
            updates["signal"]["announcements"] = [a for each in seen for a in each.announcements]
        if sampled and "signal" in kinds:
            signal, watched.newest = thinning.signal(live.session, sampled, watched.newest)
            updates["signal"]["signal"] = signal
        watched.state_due = min(watched.state_due, watched.state_at + STATE_SECONDS)
    if watched.state_due <= now:
        watched.state_at, watched.state_due = now, math.inf
        if "signal" in kinds:
            updates["signal"]["state"] = live.state()
    watched.next_at = now + (0.0 if "signal" in kinds else PHASE_SECONDS)
    return updates
