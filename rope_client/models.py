"""What the service returns. Its page at /docs explains every field."""

# Generated from openapi/ by scripts/generate_clients.py. Do not edit.
# fmt: off

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class Model(BaseModel):
    """Fields that a newer service adds are kept as attributes."""

    model_config = ConfigDict(extra="allow", defer_build=True)


class BaselineSummary(Model):
    id: str
    name: str | None = None
    created_at: datetime
    points: int
    channels: int


class FrameAxes(Model):
    axes: list[list[float]]


class Cycle(Model):
    type: Literal["cycle"] = "cycle"
    t: int | float
    cycle: int
    duration: float | None = None
    match: float | None = None
    fit: float | None = None


class GroupView(Model):
    id: str
    name: str | None = None
    metadata: dict[str, str] = {}
    members: list[str]
    clock: Literal["separate", "shared"]
    window: float
    silence: float
    created_at: datetime
    watch_url: str


class Limits(Model):
    max_message_bytes: int
    max_batch: int
    max_channels: int
    max_messages_per_second: int
    max_replay_bytes: int
    heartbeat_seconds: float


class FramePoints(Model):
    points: list[list[float]]


class Alignment(Model):
    fit: float
    verdict: Literal["aligned", "ambiguous", "mismatch"]


class Signal(Model):
    type: Literal["signal"] = "signal"
    t: list[float]
    x: list[list[float | None]]
    phase: list[float | None]
    cycle: int
    period: float | None = None
    confidence: float
    uncertainty: float | None = None
    status: Literal["listening", "tracking", "lost"]


class StatusChange(Model):
    type: Literal["status"] = "status"
    t: int | float
    status: Literal["listening", "tracking", "lost"]
    reason: str | None = None
    detail: str | None = None
    zero_moved: bool = False


class TokenView(Model):
    token: str
    scope: Literal["watch", "stream"]
    expires_at: datetime
    url: str


class Pairs(Model):
    plv: list[list[float | None]]
    lag: list[list[float | None]]


class Ratio(Model):
    a: str
    b: str
    n: int
    m: int
    plv: float | None = None
    lag: float | None = None


class MemberClock(Model):
    offset: float | None = None
    drift: float | None = None
    uncertainty: float | None = None


class BaselineView(BaselineSummary):
    positions: list[list[float]]
    frame: FrameAxes | None = None
    period: float | None = None


class SessionView(Model):
    tau_max: float
    tau_min: float | None = None
    name: str | None = None
    metadata: dict[str, str] = {}
    history: bool = True
    mode: Literal["untethered", "tethered"] | None = None
    baseline_id: str | None = None
    frame: FrameAxes | FramePoints | None = None
    method: Literal["adaptive", "paper"] = "adaptive"
    rate: float | None = None
    stamp: Literal["last", "first"] = "last"
    time_unit: Literal["s", "ms", "us", "ns"] = "s"
    channels: int | None = None
    reference: list[int] | None = None
    repair: bool = True
    lead: float = 0.0
    zero: Literal["start", "peak"] = "start"
    window: list[float] | None = None
    elapsed_time: bool = False
    id: str
    stream_url: str
    watch_url: str
    created_at: datetime
    active_at: datetime
    connected: bool
    heard_at: datetime | None = None
    idle: bool = False
    status: Literal["listening", "tracking", "lost"]
    reason: str | None = None
    detail: str | None = None
    phase: float | None = None
    uncertainty: float | None = None
    cycle: int
    period: float | None = None
    confidence: float
    alignment: Alignment | None = None
    sample_rate: float | None = None
    samples: int
    stale: int
    clock_jumps: int
    repairs: dict[str, int] = {}
    last_seq: int
    durable_seq: int


class Member(Model):
    id: str
    name: str | None = None
    status: Literal["tracking", "listening", "lost", "silent", "out_of_time"]
    phase: float | None = None
    frequency: float | None = None
    lag: float | None = None
    clock: MemberClock


class PatchedSession(SessionView):
    listening_again: bool


class SessionState(Model):
    type: Literal["session"] = "session"
    session: SessionView
    loop: list[list[float | None]] | None = None


class GroupReport(Model):
    type: Literal["group"] = "group"
    t: float | None = None
    members: list[Member]
    order: float | None = None
    mean_phase: float | None = None
    lags_meaningful: bool
    pairs: Pairs | None = None
    ratios: list[Ratio]


class GroupDetail(GroupView):
    report: GroupReport
