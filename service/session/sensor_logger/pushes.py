"""Putting Sensor Logger's pushes in order, each only once.

The app sends each push as a request of its own, so one may overtake another or come twice. This
state is in the same checkpoint as the estimator: after a crash or a move, the two still agree.
"""

from typing import Literal

import msgspec

from service.session.incoming.decode import Message
from service.session.sensor_logger.readings import NANOSECONDS, Push
from service.wire.stream import End, Stamp

HOLD_SECONDS = 5.0  # that a push waits for an earlier one, if no later ones end the wait
MAX_WAIT = 2.5 * NANOSECONDS  # of later signal; then a missing push is given up
MAX_HELD = 32  # pushes
MAX_HELD_SAMPLES = 20_000
REMEMBERED_RECORDINGS = 16
NO_GAP = NANOSECONDS // 20  # a push that starts this soon after the last has nothing to wait for
# The engine takes a short step back for a late packet, so a new recording is moved past it.
MAX_SHIFT = 60 * NANOSECONDS

Outcome = Literal["applied", "held", "ignored"]
Due = list[Message | End]

DETAILS: dict[Outcome, str | None] = {
    "applied": None,
    "held": "It waits a few seconds for a push with a lower messageId.",
    "ignored": "It was a repeat, or later pushes have been applied already.",
}


class GiveUp:
    """Says that the pushes which the held ones wait for will not come."""


class Pushes(msgspec.Struct, omit_defaults=True):
    recordings: list[str] = []  # the current one is last
    number: int = -1  # of the last push applied
    stamp: int = 0  # of its last sample
    shift: int = 0  # added to the current recording's stamps
    held: list[Push] = []
    # The number before a jump that no next push has confirmed yet: it may have been a wrong one.
    before_jump: int | None = None

    def add(self, push: Push, ticks: int) -> tuple[Outcome, Due]:
        """Return what became of a push, and what to apply now, in `ticks` a second."""
        due: Due = []
        if push.recording not in self.recordings:
            due = [*self.release(ticks), End()] if self.recordings else []
            self._begin_recording(push)
        elif push.recording != self.recordings[-1] or not self._is_new(push):
            return "ignored", []
        elif push.number <= self.number:
            self.number, self.before_jump = push.number - 1, None
        self.held = sorted([*self.held, push], key=lambda held: held.number)
        while self.held and self._is_due():
            due.append(self._next(ticks))
        return "held" if push in self.held else "applied", due

    def release(self, ticks: int) -> Due:
        """Stop waiting for missing pushes."""
        return [self._next(ticks) for _ in range(len(self.held))]

    def _is_new(self, push: Push) -> bool:
        if push.number > self.number:
            return all(push.number != other.number for other in self.held)
        # Its number has been passed, but that may have been the mistake.
        if self.before_jump is not None and self.before_jump < push.number < self.number - MAX_HELD:
            return True
        return push.stamps[0] > self.stamp

    def _begin_recording(self, first: Push) -> None:
        overlap = self.stamp + self.shift - first.stamps[0]
        self.shift = overlap + NO_GAP if self.recordings and 0 <= overlap <= MAX_SHIFT else 0
        self.recordings = [*self.recordings, first.recording][-REMEMBERED_RECORDINGS:]
        self.number, self.stamp, self.before_jump = -1, first.stamps[0], None

    def _is_due(self) -> bool:
        first, last = self.held[0], self.held[-1]
        return (
            first.number == self.number + 1
            or first.stamps[0] - self.stamp <= NO_GAP
            or last.stamps[0] - first.stamps[0] > MAX_WAIT
            or len(self.held) > MAX_HELD
            or sum(len(push.stamps) for push in self.held) > MAX_HELD_SAMPLES
        )

    def _next(self, ticks: int) -> Message:
        push, per_tick = self.held.pop(0), NANOSECONDS // ticks
        if push.number == self.number + 1:
            self.before_jump = None
        elif self.before_jump is None:
            self.before_jump = self.number
        self.number, self.stamp = push.number, push.stamps[-1]
        stamps: list[Stamp] = [stamp + self.shift for stamp in push.stamps]
        return Message([stamp / per_tick for stamp in stamps] if per_tick > 1 else stamps, push.x)
