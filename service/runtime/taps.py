"""The sending half of watching: thinned copies of the sessions that someone, anywhere, wants.

A sender only appends to a queue. Thinning and sending happen on a timer, so no watcher is ever
on a sender's path, and a session that nobody watches costs nothing.
"""

import math
import time
from collections import defaultdict, deque
from dataclasses import dataclass, field

from service.runtime.bus import Body, Bus
from service.runtime.holding import Holding
from service.runtime.live import Live
from service.session import thinning
from service.session.session import Observation

TICK_SECONDS = 1 / 30
WANT_SECONDS = 2.0  # how often replicas repeat what they want; it lapses after three
STATE_SECONDS = 1.0
MAX_PENDING = 4096  # messages of one session between two ticks
PHASE_SECONDS = 0.15  # between updates to a group, which carries each phase forward


@dataclass
class _Tap:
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


def state_of(live: Live) -> Body:
    return {"session": live.view(), "loop": thinning.loop(live.session)}


class Taps:
    def __init__(self, bus: Bus, holding: Holding) -> None:
        self._bus, self._live = bus, holding.live
        self._wanted: dict[str, _Tap] = {}
        self._here: set[str] = set()  # those of them that this replica holds
        holding.on_taken = self._attach
        bus.on("want", self._want)

    def changed(self, live: Live) -> None:
        """Have watchers told of the session's new settings or connection."""
        if tap := self._wanted.get(live.record.id):
            tap.state_due = 0.0

    def send(self) -> None:
        now = time.monotonic()
        feeds: defaultdict[str, list[tuple[str, str, Body]]] = defaultdict(list)
        for id in list(self._here):
            if (live := self._live.get(id)) is None:
                self._here.discard(id)
            elif not live.lock.locked():
                tap = self._wanted[id]
                if tap.next_at <= now and (tap.pending or tap.state_due <= now):
                    updates = _updates(live, tap, now)
                    for replica, kind in tap.wanted:
                        if updates.get(kind):
                            feeds[replica].append((id, kind, updates[kind]))
        for replica, items in feeds.items():
            self._bus.tell(replica, "feed", {"items": items})

    def forget_lapsed(self) -> None:
        now = time.monotonic()
        for id, tap in list(self._wanted.items()):
            tap.wanted = {who: until for who, until in tap.wanted.items() if until > now}
            if not tap.wanted:
                del self._wanted[id]
                self._here.discard(id)
                if live := self._live.get(id):
                    live.session.observer = None

    def _want(self, notice: Body) -> None:
        until = time.monotonic() + 3 * WANT_SECONDS
        for id, kind in notice["items"]:
            if id not in self._wanted:
                self._wanted[id] = _Tap()
                if live := self._live.get(id):
                    self._attach(live)
            self._wanted[id].wanted[notice["replica"], kind] = until

    def _attach(self, live: Live) -> None:
        if tap := self._wanted.get(live.record.id):
            tap.pending.clear()
            live.session.observer = tap.observe
            self._here.add(live.record.id)


def _updates(live: Live, tap: _Tap, now: float) -> dict[str, Body]:
    """What to tell session watchers ("signal") and groups ("phase")."""
    kinds = {kind for _, kind in tap.wanted}
    updates: dict[str, Body] = {"signal": {}}
    if seen := [tap.pending.popleft() for _ in range(len(tap.pending))]:
        if "phase" in kinds:
            updates["phase"] = thinning.phase(live.session, seen) | {"arrival": tap.arrival}
        if "signal" in kinds:
            signal, tap.newest = thinning.signal(live.session, seen, tap.newest)
            announcements = [text for each in seen for text in each.announcements]
            updates["signal"] = {"signal": signal, "announcements": announcements}
        tap.state_due = min(tap.state_due, tap.state_at + STATE_SECONDS)
    if tap.state_due <= now:
        tap.state_at, tap.state_due = now, math.inf
        if "signal" in kinds:
            updates["signal"]["state"] = state_of(live)
    tap.next_at = now + (0.0 if "signal" in kinds else PHASE_SECONDS)
    return updates
