"""An estimator's settings, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np

from rope_engine.arrays import as_number
from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame, check_frame
from rope_engine.limits import (
    MAX_BASELINES,
    MAX_CHANNELS,
    MAX_LEAD,
    MAX_MEASURED,
    MAX_NAME,
    MAX_REFERENCES,
    MAX_TAU,
    MIN_TAU,
)

Method = Literal["adaptive", "paper"]
Zero = Literal["start", "peak", "rest"]
# Settings that only one method has, with the value that leaves each off.
_OPTIONS = {
    "lead": ("adaptive", 0.0),
    "zero": ("adaptive", "start"),
    "tau_min": ("adaptive", None),
    "reference": ("adaptive", None),
    "measure": ("adaptive", None),
    "baselines": ("adaptive", None),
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
    measure: tuple[int, ...] | None = None
    baselines: Mapping[str, Baseline] | None = None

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
            self._set("reference", _indices(self.reference, "reference", MAX_REFERENCES) or None)
        if self.measure is not None:
            self._set("measure", _indices(self.measure, "measure", MAX_MEASURED))
        _choice("method", self.method, "adaptive", "paper")
        _choice("zero", self.zero, "start", "peak", "rest")
        if self.window is not None:
            if not isinstance(self.window, tuple | list) or len(self.window) != 2:
                raise InputError("window must be a pair: (behind, ahead).", field="window")
            self._set("window", tuple(as_number(v, "window", 0, 1, "loops") for v in self.window))
        if self.baseline is not None and not isinstance(self.baseline, Baseline):
            raise InputError(
                "baseline must be a Baseline, such as Baseline(positions).", field="baseline"
            )
        if self.baselines is not None:
            self._set("baselines", _named(self.baselines, self.baseline))
        for name, each in (self.baselines or {}).items():
            check_frame(self.frame, each.channels, f"the baseline {name!r}")
        check_frame(self.frame, self.baseline.channels if self.baseline else None, "the baseline")
        for name, (method, off) in _OPTIONS.items():
            if self.method != method and getattr(self, name) != off:
                raise InputError(f'{name} needs method="{method}".', field=name)
        if self.channels is not None:
            self.check_stream(self.channels)

    @property
    def channels(self) -> int | None:
        """The number of channels that the baseline or the frame calls for."""
        owner = self.baseline or next(iter((self.baselines or {}).values()), self.frame)
        return owner.channels if owner else None

    def measured(self, channels: int) -> tuple[int, ...]:
        """Return the channels whose range is reported, in a stream that has this many."""
        if self.measure is not None:
            return self.measure
        few = channels <= MAX_MEASURED and self.method == "adaptive"
        return tuple(range(channels)) if few else ()

    def check_stream(self, channels: int) -> None:
        """Refuse a stream of this many channels if the settings do not suit it."""
        beyond = [n for n in ("reference", "measure") if max(getattr(self, n) or [0]) >= channels]
        if self.channels not in (None, channels):
            field = "baseline" if self.baseline else "baselines" if self.baselines else "frame"
            has = "have" if field == "baselines" else "has"
            message = f"The {field} {has} {self.channels} channels, but the stream has {channels}."
        elif beyond:
            field = beyond[0]
            message = (
                f"{field} names channel {max(getattr(self, field))}, but the stream's channels "
                f"are numbered 0 to {channels - 1}."
            )
        elif self.reference and len(self.reference) == channels:
            field = "reference"
            message = "reference names every channel. At least one must carry the rhythm."
        else:
            return
        raise InputError(message, field=field, code="wrong_channels")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def _indices(value: Any, field: str, most: int) -> tuple[int, ...]:
    indices = value.tolist() if isinstance(value, np.ndarray) else value
    if (
        not isinstance(indices, list | tuple | range)
        or len(indices) > most
        or any(isinstance(i, bool) or not isinstance(i, Integral) for i in indices)
        or not all(0 <= i < MAX_CHANNELS for i in indices)
        or len(set(indices)) < len(indices)
    ):
        raise InputError(
            f"{field} must be a list of at most {most} distinct channel indices from 0 "
            f"to {MAX_CHANNELS - 1}, such as [2, 3, 4], not {value!r:.40}.",
            field=field,
        )
    return tuple(map(int, indices))


def _named(baselines: Any, tether: Baseline | None) -> dict[str, Baseline] | None:
    if (
        not isinstance(baselines, Mapping)
        or len(baselines) > MAX_BASELINES
        or not all(isinstance(name, str) and 0 < len(name) <= MAX_NAME for name in baselines)
        or not all(isinstance(each, Baseline) for each in baselines.values())
    ):
        raise InputError(
            f"baselines must map at most {MAX_BASELINES} names, of 1 to {MAX_NAME} characters, to "
            'a Baseline each, such as {"squat": Baseline(positions)}.',
            field="baselines",
        )
    widths = {each.channels: repr(name) for name, each in baselines.items()}
    widths |= {tether.channels: "the baseline that gives zero"} if tether else {}
    if len(widths) > 1:
        found = " and ".join(f"{name} has {width}" for width, name in widths.items())
        raise InputError(
            f"baselines must all have the same number of channels, but {found}.",
            field="baselines",
            code="wrong_channels",
        )
    return dict(baselines) or None


def _choice(field: str, value: Any, *choices: str) -> None:
    if value not in choices:
        allowed = " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{field} must be {allowed}, not {value!r:.40}.", field=field)
