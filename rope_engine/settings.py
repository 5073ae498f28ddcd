"""An estimator's settings, checked once."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame, check_frame
from rope_engine.limits import MAX_LEAD, MAX_TAU, MIN_TAU

Method = Literal["adaptive", "paper"]
Zero = Literal["start", "peak"]
# Settings that only one method has, with the value that leaves each off.
_OPTIONS = {
    "lead": ("adaptive", 0.0),
    "zero": ("adaptive", "start"),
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

    def __post_init__(self) -> None:
        self._set("tau_max", _number("tau_max", self.tau_max, MIN_TAU, MAX_TAU, "seconds"))
        self._set("lead", _number("lead", self.lead, 0, MAX_LEAD, "seconds"))
        self._set("elapsed_time", bool(self.elapsed_time))
        _choice("method", self.method, "adaptive", "paper")
        _choice("zero", self.zero, "start", "peak")
        if self.window is not None:
            if not isinstance(self.window, tuple | list) or len(self.window) != 2:
                raise InputError("window must be a pair: (behind, ahead).", field="window")
            self._set("window", tuple(_number("window", v, 0, 1, "loops") for v in self.window))
        if self.baseline is not None and not isinstance(self.baseline, Baseline):
            raise InputError(
                "baseline must be a Baseline, such as Baseline(positions).", field="baseline"
            )
        check_frame(self.frame, self.baseline.channels if self.baseline else None, "the baseline")
        for name, (method, off) in _OPTIONS.items():
            if self.method != method and getattr(self, name) != off:
                raise InputError(f'{name} needs method="{method}".', field=name)

    @property
    def channels(self) -> int | None:
        """The number of channels that the baseline or the frame calls for."""
        owner = self.baseline or self.frame
        return owner.channels if owner else None

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def _number(field: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(
            f"{field} must be a number from {low:g} to {high:g} {unit}, not {value!r:.40}.",
            field=field,
        )
    return float(value)


def _choice(field: str, value: Any, *choices: str) -> None:
    if value not in choices:
        allowed = " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{field} must be {allowed}, not {value!r:.40}.", field=field)
