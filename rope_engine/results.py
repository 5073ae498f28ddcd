"""What an estimator returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class Status(StrEnum):
    """Whether there is a phase."""

    LISTENING = "listening"
    TRACKING = "tracking"
    LOST = "lost"


class Reason(StrEnum):
    """Why there is no phase."""

    WARMING_UP = "warming_up"
    NO_DATA = "no_data"
    FLAT = "flat"
    NO_RHYTHM = "no_rhythm"
    STOPPED = "stopped"
    CHANGED = "changed"
    TOO_SPARSE = "too_sparse"
    CLOCK_STOPPED = "clock_stopped"
    STALE_STAMPS = "stale_stamps"
    ZERO_FRAMES = "zero_frames"

    @property
    def explanation(self) -> str:
        """A sentence for a person, with the likely fix."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Reason.WARMING_UP: "Waiting for the movement to repeat; this takes about two cycles.",
    Reason.NO_DATA: "No values have arrived for a while: a gap, or every channel is missing.",
    Reason.FLAT: "The signal is flat. Is the sensor worn and switched on?",
    Reason.NO_RHYTHM: (
        "Nothing repeats within tau_max: the sensor is at rest or sees only noise. If there is a "
        "rhythm, check that tau_max is longer than its cycle and that t is in seconds."
    ),
    Reason.STOPPED: "The movement stopped.",
    Reason.CHANGED: "The signal no longer matches the learned movement.",
    Reason.TOO_SPARSE: (
        "Samples are too far apart to show a cycle of at most tau_max. Is t in milliseconds? "
        "Send seconds, or set the session's time_unit."
    ),
    Reason.CLOCK_STOPPED: "Every sample has the same t. Send each sample's own time.",
    Reason.STALE_STAMPS: (
        "Most samples are being ignored because their t is not later than an earlier sample's. "
        "Is the clock running backwards or wrapping, or are old packets being sent again?"
    ),
    Reason.ZERO_FRAMES: (
        "Most samples are being ignored because they are exactly zero, which is how trackers mark "
        "a frame in which they saw nothing. If the zeros are real, turn repair off."
    ),
}
# The kinds of repair, and what each one's count is of.
REPAIRS = {
    "arrival_stamps": "samples with bunched stamps re-timed",
    "clock_wraps": "clock wraps undone",
    "late_samples": "samples of a late sensor put in order",
    "hum": "samples filtered for mains hum or ripple",
    "zero_frames": "samples with zeros treated as missing",
    "level_steps": "level steps removed",
    "angle_wraps": "angle wraps undone",
    "quaternion_flips": "quaternion sign flips undone",
    "stray_frames": "frames with another body's points treated as missing",
}
STATUSES = tuple(Status)
REASONS = tuple(Reason)
_STATUS_NAMES = np.array([status.value for status in STATUSES])


class _Attributes:
    """Gives a named tuple attributes that are not among its items, so its length never changes."""

    def __new__(cls, *items: Any, **named: Any) -> Self:
        extra = {name: named.pop(name) for name in cls.__annotations__ if name in named}
        self = super().__new__(cls, *items, **named)
        vars(self).update(extra)
        return self

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)  # type: ignore[attr-defined]

    __replace__ = _replace

    def __repr__(self) -> str:
        extra = "".join(f", {name}={value!r}" for name, value in vars(self).items())
        return f"{super().__repr__()[:-1]}{extra})"


class _Event(NamedTuple):
    index: int  # type: ignore[assignment]  # of the sample, within the call
    kind: Literal["listening", "tracking", "lost", "cycle"]
    cycle: int
    duration: float = math.nan  # seconds, for a cycle
    match: float = math.nan  # 0 to 1: how closely that cycle followed the learned loop
    reason: Reason | None = None


class Event(_Attributes, _Event):
    """A change of status or a completed cycle."""

    fit: float = math.nan  # 0 to 1: how closely that cycle followed the baseline
    # Seconds on the sender's clock. A rest between cycles belongs to neither.
    start: float = math.nan
    end: float = math.nan
    turn: float = math.nan  # when the body was farthest from where it began
    hold: float = math.nan  # seconds for which it stood still between start and end
    size: float = math.nan  # 1 is the baseline's size or, with none, the learned loop's
    low: tuple[float, ...] | None = None  # the extremes of each measured channel
    high: tuple[float, ...] | None = None
    regular: bool | None = None  # False if early, late, of another shape or partly unseen
    movement: str | None = None  # the name of the one of `baselines` that it followed
    zero_moved: bool = False  # on "tracking": phase zero is not where it was before


class _Estimate(NamedTuple):
    phase: float
    cycle: int
    period: float
    confidence: float
    status: Status
    events: tuple[Event, ...] = ()


class Estimate(_Attributes, _Estimate):
    """The answer to one sample."""

    uncertainty: float = math.nan  # radians; the phase's error is within it nine times in ten


@dataclass(eq=False)
class Estimates:
    """The answers to a block of samples, one element each."""

    phase: NDArray[np.float64]
    cycle: NDArray[np.int64]
    period: NDArray[np.float64]
    confidence: NDArray[np.float64]
    status_codes: NDArray[np.uint8]  # 0 listening, 1 tracking, 2 lost
    events: tuple[Event, ...] = ()
    # Radians; the phase's error is within it nine times in ten. NaN if left out.
    uncertainty: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.uncertainty):
            self.uncertainty = np.full(len(self.phase), math.nan)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """Each sample's status as text."""
        return _STATUS_NAMES.take(self.status_codes)

    def __len__(self) -> int:
        return len(self.phase)


class Alignment(NamedTuple):
    """How the learned loop sits on the baseline."""

    fit: float  # 0 to 1
    verdict: Literal["aligned", "ambiguous", "mismatch"]


class Curves(NamedTuple):
    """The measured channels over a cycle. `mean` and `sd` have shape (points, channels)."""

    percent: NDArray[np.float64]  # of the way from a cycle's start to its end, in time
    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    channels: tuple[int, ...]
    cycles: int  # that were averaged


class Forecast(NamedTuple):
    """When a phase is next expected. Both are NaN if that is not known."""

    due: float  # on the sender's clock
    uncertainty: float  # seconds
