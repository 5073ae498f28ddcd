"""A live group: members' phases go in as they arrive, and reports on one instant come out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import median_high
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.errors import InputError
from rope_engine.groups import lags, synchrony
from rope_engine.groups.clocks import ClockFit, DeviceClock
from rope_engine.groups.synchrony import Floats, Locking, RatioLocking
from rope_engine.groups.trace import Trace

MAX_MEMBERS = 256
MAX_WINDOW = 600.0  # seconds
INSTANTS = 128  # in a window; unrelated rhythms then show a locking of about 0.1 at most
MIN_INSTANTS = INSTANTS // 2  # over a moment, any two rhythms look locked
# Where the instants lie, in windows before the report. They are unevenly spaced, since at even
# steps two rhythms that slip one whole cycle a step would look locked.
_STEPS = np.arange(INSTANTS)
_GRID = (_STEPS + _STEPS**2 * (math.sqrt(5) - 1) / 2 % 1) / INSTANTS - 1
_SAME_CLOCK = ClockFit(offset=0.0, drift=0.0, uncertainty=0.0, at=0.0)
_ARBITRARY = lags.Zero(None, oriented=False)


class MemberStatus(StrEnum):
    """Only a tracking member counts in the figures."""

    TRACKING = "tracking"
    LISTENING = "listening"
    LOST = "lost"
    SILENT = "silent"  # nothing has arrived lately
    OUT_OF_TIME = "out_of_time"  # its samples arrive, but are stamped far from the common instant


@dataclass(frozen=True)
class GroupReport:
    """The group at the instant `t`. Arrays follow `members`, with NaN for those left out."""

    t: float
    members: tuple[str, ...]
    status: tuple[MemberStatus, ...]
    phase: Floats
    frequency: Floats
    lag: Floats  # to `mean_phase`, positive when ahead
    clocks: tuple[ClockFit, ...]
    order: float
    mean_phase: float
    lags_meaningful: bool  # all who count have a fixed zero; if not, only locking is valid
    pairs: Locking | None
    ratios: tuple[RatioLocking, ...]
    half_cycle_ambiguous: bool = False  # someone without a frame may be facing the other way

    @property
    def lag_ms(self) -> Floats:
        """`lag` in milliseconds, at the members' mean frequency."""
        return lags.member_lags_ms(self.lag, self.frequency)

    @property
    def pair_lag_ms(self) -> Floats | None:
        """`pairs.lag` in milliseconds, at each pair's mean frequency."""
        if self.pairs is None:
            return None
        return lags.lag_ms(self.pairs.lag, np.add.outer(self.frequency, self.frequency) / 2)

    def ratio_lag_ms(self, a: str, b: str, locking: RatioLocking) -> float:
        """The lag of one of `ratios`, as the milliseconds by which `a` is ahead of `b`."""
        of_a, of_b = (self.frequency[self.members.index(name)] for name in (a, b))
        return float(lags.lag_ms(locking.lag, (locking.m * of_a + locking.n * of_b) / 2))


@dataclass
class _Member:
    trace: Trace
    clock: DeviceClock = field(default_factory=DeviceClock)
    status: MemberStatus = MemberStatus.SILENT
    arrival: float = -math.inf
    frequency: float = 0.0
    zero: lags.Zero = _ARBITRARY


class Group:
    """Compares up to 256 members. It does no I/O and reads no clock.

    With `clock="shared"` the members' stamps are compared as they are. With `"separate"` each is
    mapped to the clock that gives `arrival` and `now`. Locking is measured over `window` seconds,
    and a member that sends nothing for `silence` seconds is left out.
    """

    def __init__(
        self,
        members: Iterable[str] = (),
        *,
        clock: Literal["shared", "separate"] = "separate",
        window: float = 10.0,
        silence: float = 3.0,
    ) -> None:
        if clock not in ("shared", "separate"):
            raise InputError(f"clock must be 'shared' or 'separate', not {clock!r}")
        for name, seconds in ("window", window), ("silence", silence):
            if not 0 < seconds <= MAX_WINDOW:
                raise InputError(f"{name} must be above 0 and at most {MAX_WINDOW:g} s")
        self._shared, self._window, self._silence = clock == "shared", window, silence
        self._members: dict[str, _Member] = {}
        self.set_members(members)

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self._members)

    def set_members(self, members: Iterable[str]) -> None:
        """Let members join and leave. Those who stay keep their history."""
        names = dict.fromkeys(members)
        if len(names) > MAX_MEMBERS:
            raise InputError(f"a group has at most {MAX_MEMBERS} members, not {len(names)}")
        self._members = {
            name: self._members.get(name) or _Member(Trace(self._window, self._silence))
            for name in names
        }

    def feed(
        self,
        member: str,
        t: ArrayLike,
        phase: ArrayLike,
        *,
        period: float,
        arrival: float,
        status: str = "tracking",
        reference: str | None = None,
        lead: float = 0.0,
        oriented: bool = False,
        zero_moved: bool = False,
    ) -> None:
        """Take one packet's output: all of its samples, or only the newest.

        `period` and `status` are the newest sample's. `reference` and `oriented` describe the
        member's phase zero, as `zero_of` gives them; `zero_moved` says that it moved during this
        packet. `lead` is the estimator's, and is taken off again.
        """
        state, new_status = self._member(member), MemberStatus(status)
        stamps = np.asarray(t, dtype=np.float64).ravel().tolist()
        phases = np.asarray(phase, dtype=np.float64).ravel().tolist()
        if not stamps or len(stamps) != len(phases) or not math.isfinite(sum(stamps) + arrival):
            raise InputError("t and arrival must be finite, and phase must have a value for each t")
        zero = lags.Zero(reference, oriented)
        if zero_moved or (zero != state.zero and math.isfinite(state.trace.phase)):
            state.trace.clear()
            stamps, phases = stamps[-1:], phases[-1:]  # the others may be from before the move
        state.status, state.arrival, state.zero = new_status, arrival, zero
        state.frequency = 1 / period if period > 0 else 0.0
        if lead:
            phases = [ahead - math.tau * state.frequency * lead for ahead in phases]
        state.trace.extend(stamps, phases, state.frequency)
        if not self._shared:
            state.clock.add(state.trace.stamp, arrival)

    def report(
        self,
        now: float,
        *,
        pairs: bool = False,
        ratios: Sequence[tuple[str, str, tuple[int, int] | None]] = (),
    ) -> GroupReport:
        """Describe the group at `now` or, on a shared clock, at the newest stamp.

        `pairs` asks for the locking of every pair. `ratios` asks for n:m locking, each entry being
        two members and their ratio, or None to have it found.
        """
        states = list(self._members.values())
        clocks = [_SAME_CLOCK if self._shared else state.clock.fit for state in states]
        instant = self._newest_stamp(now) if self._shared else now
        ages = [
            instant - clock.receiver_time(state.trace.stamp)
            for state, clock in zip(states, clocks, strict=True)
        ]
        status = [self._status(state, now, age) for state, age in zip(states, ages, strict=True)]
        counted = [i for i, each in enumerate(status) if each is MemberStatus.TRACKING]

        phase, frequency = np.full((2, len(states)), np.nan)
        for i in counted:
            frequency[i] = states[i].frequency
            phase[i] = states[i].trace.phase + math.tau * states[i].frequency * ages[i]
        order, mean_phase = synchrony.order_parameter(phase) if len(counted) > 1 else (np.nan,) * 2

        history = np.full((len(states), INSTANTS), np.nan)
        rows = {name: i for i, name in enumerate(self._members)}
        compared = {id(self._member(name)) for a, b, _ in ratios for name in (a, b)}
        before = self._window * _GRID
        for i in counted:
            if pairs or id(states[i]) in compared:
                trace = states[i].trace
                history[i] = trace.at(trace.stamp + (ages[i] + before) / (1 + clocks[i].drift))

        meaningful, ambiguous = lags.judge_lags(
            np.isfinite(phase),
            [state.zero.reference is not None for state in states],
            [state.zero.oriented for state in states],
        )
        return GroupReport(
            t=instant,
            members=self.members,
            status=tuple(status),
            phase=phase % math.tau % math.tau,
            frequency=frequency,
            lag=synchrony.wrap(phase - mean_phase),
            clocks=tuple(clocks),
            order=float(order),
            mean_phase=float(mean_phase),
            lags_meaningful=bool(meaningful),
            half_cycle_ambiguous=bool(ambiguous),
            pairs=synchrony.phase_locking(history.T, min_samples=MIN_INSTANTS) if pairs else None,
            ratios=tuple(_lock(history[rows[a]], history[rows[b]], n_m) for a, b, n_m in ratios),
        )

    def _member(self, name: str) -> _Member:
        if name not in self._members:
            raise InputError(f"{name!r} is not a member of the group")
        return self._members[name]

    def _newest_stamp(self, now: float) -> float:
        """Return the newest stamp near the majority's, so that one wrong clock cannot lead."""
        stamps = [m.trace.stamp for m in self._members.values() if now - m.arrival <= self._silence]
        if not stamps:
            return math.nan
        limit = median_high(stamps) + self._silence
        return max(stamp for stamp in stamps if stamp <= limit)

    def _status(self, state: _Member, now: float, age: float) -> MemberStatus:
        if now - state.arrival > self._silence:
            return MemberStatus.SILENT
        if state.status is not MemberStatus.TRACKING:
            return state.status
        if math.isnan(state.trace.phase):
            return MemberStatus.LISTENING
        return MemberStatus.OUT_OF_TIME if abs(age) > self._silence else MemberStatus.TRACKING


def _lock(a: Floats, b: Floats, ratio: tuple[int, int] | None) -> RatioLocking:
    """Return the n:m locking of two rows of unwrapped history."""
    common = np.flatnonzero(np.isfinite(a + b))
    if len(common) < MIN_INSTANTS:
        return synchrony.best_locking(a[:0], b[:0], [ratio or (1, 1)])
    turns = (phases[common[-1]] - phases[common[0]] for phases in (a, b))
    return synchrony.best_locking(a, b, [ratio] if ratio else synchrony.simple_ratios(*turns))
