"""An estimator's settings, checked once."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np

from rope_engine.arrays import as_number
from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame, check_frame
from rope_engine.limits import MAX_CHANNELS, MAX_LEAD, MAX_REFERENCES, MAX_TAU, MIN_TAU

Method = Literal["adaptive", "paper"]
Zero = Literal["start", "peak"]
# Settings that only one method has, with the value that leaves each off.
_OPTIONS = {
    "lead": ("adaptive", 0.0),
    "zero": ("adaptive", "start"),
    "tau_min": ("adaptive", None),
    "reference": ("adaptive", None),
    "window": ("paper", None),
    "elapsed_time": ("paper", False),
}


@dataclass(frozen=True)
class Settings:
    """The keywords of PhaseEstimator, which explains them."""

    tau_max: float
    method: Method = "adaptive"
    baseline: Baseline | None = None
    frame: Frame | None = None
    lead: float = 0.0
    zero: Zero = "start"
    window: tuple[float, float] | None = None
    elapsed_time: bool = False
    tau_min: float | None = None
    reference: tuple[int, ...] | None = None
    repair: bool = True

    def __post_init__(self) -> None:
        self._set("tau_max", as_number(self.tau_max, "tau_max", MIN_TAU, MAX_TAU, "seconds"))
        self._set("lead", as_number(self.lead, "lead", 0, MAX_LEAD, "seconds"))
        self._set("elapsed_time", bool(self.elapsed_time))
        if self.repair not in (True, False):
            raise InputError(
                f"repair must be true or false, not {self.repair!r:.40}.", field="repair"
            )
        self._set("repair", bool(self.repair))
        if self.tau_min is not None:
            self._set("tau_min", as_number(self.tau_min, "tau_min", 0, MAX_TAU, "seconds"))
            if not 0 < self.tau_min < self.tau_max:
                raise InputError(
                    f"tau_min must be above 0 and below tau_max ({self.tau_max:g} seconds), not "
                    f"{self.tau_min:g}.",
                    field="tau_min",
                )
        if self.reference is not None:
            self._set("reference", _channel_indices(self.reference))
        _choice("method", self.method, "adaptive", "paper")
        _choice("zero", self.zero, "start", "peak")
        if self.window is not None:
            if not isinstance(self.window, tuple | list) or len(self.window) != 2:
                raise InputError("window must be a pair: (behind, ahead).", field="window")
            self._set("window", tuple(as_number(v, "window", 0, 1, "loops") for v in self.window))
        if self.baseline is not None and not isinstance(self.baseline, Baseline):
            raise InputError(
                "baseline must be a Baseline, such as Baseline(positions).", field="baseline"
            )
        check_frame(self.frame, self.baseline.channels if self.baseline else None, "the baseline")
        for name, (method, off) in _OPTIONS.items():
            if self.method != method and getattr(self, name) != off:
                raise InputError(f'{name} needs method="{method}".', field=name)
        if self.channels is not None:
            self.check_stream(self.channels)

    @property
    def channels(self) -> int | None:
        """The number of channels that the baseline or the frame calls for."""
        owner = self.baseline or self.frame
        return owner.channels if owner else None

    def check_stream(self, channels: int) -> None:
        """Refuse a stream of this many channels if the settings do not suit it."""
        if self.channels not in (None, channels):
            field = "baseline" if self.baseline else "frame"
            message = f"The {field} has {self.channels} channels, but the stream has {channels}."
        elif self.reference and max(self.reference) >= channels:
            field = "reference"
            message = (
                f"reference names channel {max(self.reference)}, but the stream's channels are "
                f"numbered 0 to {channels - 1}."
            )
        elif self.reference and len(self.reference) == channels:
            field = "reference"
            message = "reference names every channel. At least one must carry the rhythm."
        else:
            return
        raise InputError(message, field=field, code="wrong_channels")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def _channel_indices(value: Any) -> tuple[int, ...] | None:
    indices = value.tolist() if isinstance(value, np.ndarray) else value
    if (
        not isinstance(indices, list | tuple | range)
        or len(indices) > MAX_REFERENCES
        or any(isinstance(i, bool) or not isinstance(i, Integral) for i in indices)
        or not all(0 <= i < MAX_CHANNELS for i in indices)
        or len(set(indices)) < len(indices)
    ):
        raise InputError(
            f"reference must be a list of at most {MAX_REFERENCES} distinct channel indices from 0 "
            f"to {MAX_CHANNELS - 1}, such as [2, 3, 4], not {value!r:.40}.",
            field="reference",
        )
    return tuple(map(int, indices)) or None


def _choice(field: str, value: Any, *choices: str) -> None:
    if value not in choices:
        allowed = " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{field} must be {allowed}, not {value!r:.40}.", field=field)
