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


class ConnectionEvent(Model):
    session: str
    number: int
    at: datetime
    cursor: str | None = None
    type: Literal["connection"] = "connection"
    state: Literal["opened", "closed", "idle", "resumed", "ended"]
    reason: str | None = None
    cycle: int
    heard_at: datetime | None = None


class Cue(Model):
    type: Literal["cue"] = "cue"
    t: int | float
    phase: float
    cycle: int
    due: float
    ahead: float
    uncertainty: float


class Curves(Model):
    channels: list[int]
    cycles: int
    percent: list[float]
    mean: list[list[float | None]]
    sd: list[list[float | None]]


class Cycle(Model):
    type: Literal["cycle"] = "cycle"
    t: int | float
    cycle: int
    duration: float | None = None
    match: float | None = None
    fit: float | None = None
    start: float | None = None
    end: float | None = None
    turn: float | None = None
    hold: float | None = None
    size: float | None = None
    low: list[float | None] | None = None
    high: list[float | None] | None = None
    regular: bool | None = None
    movement: str | None = None


class CycleSet(Model):
    start: float
    end: float
    started_at: datetime
    ended_at: datetime
    first_cycle: int
    count: int
    period: float | None = None
    rate: float | None = None
    variability: float | None = None
    match: float | None = None
    fit: float | None = None
    movement: str | None = None
    size: float | None = None
    time_out: float | None = None
    hold: float | None = None
    time_back: float | None = None
    channels: list[int] = []
    range: list[float | None] = []
    range_change: list[float | None] = []
    size_change: float | None = None
    tempo_change: float | None = None
    sdnn: float | None = None
    rmssd: float | None = None
    left_out: int = 0


class Dropped(Model):
    type: Literal["dropped"] = "dropped"
    session: str | None = None
    count: int | None = None
    detail: str
    cursor: str


class Ended(Model):
    seq: int | None = None
    durable_seq: int | None = None
    seq_gap: tuple[int, int] | None = None
    duplicate: bool = False
    type: Literal["ended"] = "ended"
    t: int | float | None = None
    cycle: int
    status: Literal["listening", "tracking", "lost"]


class StatusChange(Model):
    type: Literal["status"] = "status"
    t: int | float
    status: Literal["listening", "tracking", "lost"]
    reason: str | None = None
    detail: str | None = None
    zero_moved: bool = False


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


class MemberHistory(Model):
    id: str
    name: str | None = None
    number: int = 0
    phase: list[float | None]
    lag: list[float | None]
    lag_ms: list[float | None] = []


class PairHistory(Model):
    a: str
    b: str
    plv: list[float | None]
    lag: list[float | None]
    lag_ms: list[float | None] = []


class GroupTethered(Model):
    baseline_id: str
    tethered: list[str]
    skipped: dict[str, str]


class InviteView(Model):
    token: str
    scope: Literal["feed", "join", "watch"]
    expires_at: datetime
    url: str
    qr: str
    sensor_logger_url: str | None = None
    warning: str | None = None


class Joined(Model):
    session_id: str
    token: str
    expires_at: datetime
    stream_url: str
    sensor_logger_url: str


class Marked(Model):
    seq: int | None = None
    durable_seq: int | None = None
    seq_gap: tuple[int, int] | None = None
    duplicate: bool = False
    type: Literal["marked"] = "marked"
    t: int | float


class FramePoints(Model):
    points: list[list[float]]


class Alignment(Model):
    fit: float
    verdict: Literal["aligned", "ambiguous", "mismatch"]
    hint: str | None = None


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


class TokenView(Model):
    token: str
    scope: Literal["watch", "stream"]
    expires_at: datetime
    url: str


class Pairs(Model):
    plv: list[list[float | None]]
    lag: list[list[float | None]]
    lag_ms: list[list[float | None]] = []


class Ratio(Model):
    a: str
    b: str
    n: int
    m: int
    plv: float | None = None
    lag: float | None = None
    lag_ms: float | None = None


class MemberClock(Model):
    offset: float | None = None
    drift: float | None = None
    uncertainty: float | None = None


class BaselineView(BaselineSummary):
    positions: list[list[float]]
    frame: FrameAxes | None = None
    period: float | None = None


class CycleEvent(Cycle):
    session: str
    number: int
    at: datetime
    cursor: str | None = None


class EndedOverHttp(Ended):
    events: list[StatusChange | Cycle | Cue] = []


class PhaseOverHttp(Model):
    events: list[StatusChange | Cycle | Cue] = []
    seq: int | None = None
    durable_seq: int | None = None
    seq_gap: tuple[int, int] | None = None
    duplicate: bool = False
    type: Literal["phase"] = "phase"
    stale: int = 0
    ignored: list[str] = []
    hint: str | None = None
    cues: int = 0
    t: int | float
    phase: float | None = None
    cycle: int
    period: float | None = None
    confidence: float
    uncertainty: float | None = None
    status: Literal["listening", "tracking", "lost"]


class PhasesOverHttp(Model):
    events: list[StatusChange | Cycle | Cue] = []
    seq: int | None = None
    durable_seq: int | None = None
    seq_gap: tuple[int, int] | None = None
    duplicate: bool = False
    type: Literal["phase"] = "phase"
    stale: int = 0
    ignored: list[str] = []
    hint: str | None = None
    cues: int = 0
    t: list[int | float]
    phase: list[float | None]
    cycle: list[int]
    period: list[float | None]
    confidence: list[float]
    uncertainty: list[float | None] = []
    status: list[Literal["listening", "tracking", "lost"]]


class StatusEvent(StatusChange):
    session: str
    number: int
    at: datetime
    cursor: str | None = None


class GroupHistory(Model):
    clock: Literal["separate", "shared"]
    step: float
    t: list[float]
    order: list[float | None]
    mean_phase: list[float | None]
    lags_meaningful: list[bool]
    half_cycle_ambiguous: list[bool] = []
    members: list[MemberHistory]
    pairs: list[PairHistory]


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
    zero: Literal["start", "peak", "rest"] = "start"
    window: list[float] | None = None
    elapsed_time: bool = False
    measure: list[int] | None = None
    baseline_ids: list[str] = []
    cues: list[float] = []
    cue_ahead: float = 0.1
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
    marked: bool = False
    measured: list[int] = []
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
    number: int = 0
    status: Literal["tracking", "listening", "lost", "silent", "out_of_time"]
    phase: float | None = None
    frequency: float | None = None
    lag: float | None = None
    lag_ms: float | None = None
    clock: MemberClock


class PatchedSession(SessionView):
    listening_again: bool


class SessionState(Model):
    type: Literal["session"] = "session"
    session: SessionView
    loop: list[list[float | None]] | None = None


class GroupReport(Model):
    type: Literal["group"] = "group"
    name: str | None = None
    clock: Literal["separate", "shared"] | None = None
    t: float | None = None
    members: list[Member]
    order: float | None = None
    mean_phase: float | None = None
    lags_meaningful: bool
    half_cycle_ambiguous: bool = False
    pairs: Pairs | None = None
    ratios: list[Ratio]


class GroupDetail(GroupView):
    report: GroupReport
