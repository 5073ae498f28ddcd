"""The keyword arguments that become request bodies. The service's /docs page explains each."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypedDict, runtime_checkable

from numpy.typing import ArrayLike


@runtime_checkable
class HasAxes(Protocol):
    """Such as `rope_engine.Frame`."""

    @property
    def axes(self) -> Any: ...


@runtime_checkable
class HasPositions(Protocol):
    """Such as `rope_engine.Baseline`. Its `frame` and `period` are used too."""

    @property
    def positions(self) -> Any: ...


FrameLike = HasAxes | Mapping[str, ArrayLike]  # {"axes": ...} or {"points": ...}


class _SessionSettings(TypedDict, total=False):
    name: str | None
    metadata: Mapping[str, str] | None
    mode: Literal["untethered", "tethered"] | None
    baseline_id: str | None
    frame: FrameLike | None
    method: Literal["adaptive", "paper"]
    tau_min: float | None
    reference: Sequence[int] | None
    repair: bool
    history: bool
    rate: float | None
    stamp: Literal["last", "first"]
    time_unit: Literal["s", "ms", "us", "ns"]
    lead: float
    zero: Literal["start", "peak", "rest"]
    window: tuple[float, float] | None
    elapsed_time: bool
    measure: Sequence[int] | None
    baseline_ids: Sequence[str]
    cues: Sequence[float]
    cue_ahead: float


class SessionOptions(_SessionSettings, total=False):
    channels: int | None


class SessionChanges(_SessionSettings, total=False):
    tau_max: float


class InviteOptions(TypedDict, total=False):
    session_id: str
    group_id: str
    scope: Literal["feed", "join", "watch"]
    expires_in: float
    tau_max: float
    tau_min: float
    baseline_id: str


class GroupOptions(TypedDict, total=False):
    name: str | None
    metadata: Mapping[str, str] | None
    clock: Literal["separate", "shared"]
    window: float
    silence: float


class GroupChanges(GroupOptions, total=False):
    members: Sequence[str]
    add: Sequence[str]
    remove: Sequence[str]
