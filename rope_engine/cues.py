"""Deciding when to announce that a chosen phase is coming. It does no I/O and reads no clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from rope_engine.estimator import PhaseEstimator

MAX_CUES = 8  # phases
MAX_UNCERTAINTY = 0.2  # cycles; a less sure cue is held back. Breathing often reaches 0.125
MAX_CYCLES_AHEAD = 8  # nothing further off is foretold
WAIT_FADE = 0.95  # of the longest recent wait between calls, at each call
WAIT_MARGIN = 1.25  # the next call may take this many times that wait
SLACK = 0.05  # cycles by which the next samples may bring a forecast forward
_COUNTED = (0.25, 0.75)  # cycles; between these the count surely includes the last wrap


class Cue(NamedTuple):
    phase: float
    cycle: int  # completed cycles at that moment; for phase 0, with the one that it ends
    due: float  # seconds on the sender's clock
    uncertainty: float  # seconds


@dataclass
class CueSchedule:
    """Gives each phase one cue a cycle, `ahead` seconds or more before it is due.

    Call `poll` after each block of samples. A cue comes from the last call that is sure to be early
    enough, since later forecasts are better. None comes while the body is still.
    """

    phases: Sequence[float]
    ahead: float
    now: float | None = None  # at the last call
    wait: float = 0.0
    turns: float | None = None  # the count and the phase as one number, at the last call
    given: dict[int, Cue] = field(default_factory=dict)  # the latest for each of `phases`

    def poll(self, estimator: "PhaseEstimator", now: float) -> list[Cue]:
        """Return the cues to give now, soonest first. `now` is the latest sample's time."""
        latest, elapsed = estimator.latest, now - (now if self.now is None else self.now)
        period, tau_max = latest.period, estimator.settings.tau_max
        if -tau_max < elapsed < 0:  # a late packet
            return []
        if elapsed < 0:  # a new clock
            self.given.clear()
        self.now, self.wait = now, max(WAIT_FADE * self.wait, min(elapsed, tau_max))
        until_zero = (estimator.due(0.0) - now) / period
        if not -1 <= until_zero <= 2:  # repaired stamps may put the estimator a little off `now`
            self.turns = None
            return []
        turns = self._advance(latest.cycle, -until_zero % 1, elapsed / period)
        soonest = now + self.ahead
        last = soonest + WAIT_MARGIN * self.wait + SLACK * period
        cues = []
        for place, phase in enumerate(self.phases):
            first, bound = estimator.forecast(phase)
            for later in range(MAX_CYCLES_AHEAD):
                if (due := first + later * period) > last:
                    break
                cycle = round(turns + (due - now) / period - phase / math.tau)
                before = self.given.get(place)
                repeats = before and (cycle <= before.cycle or due < before.due + period / 2)
                if due < soonest or repeats:
                    continue
                uncertainty = bound
                if later:  # each further cycle adds what a forecast of nearly a whole one has
                    just_past = latest.phase - math.tau * (estimator.settings.lead / period + 0.01)
                    whole = estimator.forecast(just_past % math.tau).uncertainty
                    uncertainty = math.hypot(bound, math.sqrt(later) * whole)
                if uncertainty <= MAX_UNCERTAINTY * period:
                    self.given[place] = cue = Cue(phase, cycle, due, uncertainty)
                    cues.append(cue)
        return sorted(cues, key=lambda cue: cue.due)

    def _advance(self, count: int, fraction: float, moved: float) -> float:
        """The count rises a little before or after the phase wraps, so near zero it may be off."""
        turns = count + fraction
        if self.turns is not None and not _COUNTED[0] <= fraction <= _COUNTED[1]:
            other = turns + (1 if fraction < _COUNTED[0] else -1)
            if abs(other - self.turns - moved) < abs(turns - self.turns - moved):
                turns = other
        self.turns = turns
        return turns
