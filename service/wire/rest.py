"""Bodies of the REST routes."""

from datetime import datetime
from typing import Annotated, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from rope_engine.limits import MAX_CHANNELS
from service.wire.group import GroupReport
from service.wire.stream import Cycle, Phase, Phases, Status, StatusChange

MAX_MEMBERS = 256
MAX_METADATA = 16
MAX_TOKEN_SECONDS = 30 * 86_400
METADATA_KEY = r"[A-Za-z0-9_.-]{1,40}"

Id = Annotated[str, Field(min_length=1, max_length=64)]
Name = Annotated[str, Field(max_length=200, description="A label for people; any text.")]
Metadata = Annotated[
    dict[Annotated[str, Field(pattern=f"^{METADATA_KEY}$")], Annotated[str, Field(max_length=200)]],
    Field(max_length=MAX_METADATA, description="Your own labels. Lists can be filtered by them."),
]
Channels = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=MAX_CHANNELS)]
Positive = Annotated[float, Field(gt=0)]
Rate = Annotated[float, Field(ge=0.001, le=1_000_000)]
Vector = Annotated[list[float], Field(fail_fast=True)]
Matrix = Annotated[list[Vector], Field(fail_fast=True)]
Members = Annotated[list[Id], Field(max_length=MAX_MEMBERS, description="Session ids.")]
Span = Annotated[float, Field(ge=0.1, le=600)]
Mode = Literal["untethered", "tethered"]
Method = Literal["adaptive", "paper"]
TimeUnit = Literal["s", "ms", "us", "ns"]
Clock = Literal["separate", "shared"]


class Body(BaseModel):
    """A request body: a misspelt field or a number in quotes is an error, not a default."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FrameAxes(Body):
    axes: Matrix = Field(description="d × d, with orthonormal rows.")


class FramePoints(Body):
    points: Matrix = Field(min_length=3, max_length=3, description="Three body markers in 3-D.")


FrameSpec = FrameAxes | FramePoints


class SessionCreate(Body):
    model_config = ConfigDict(json_schema_extra={"examples": [{"tau_max": 2.0}]})

    tau_max: Positive = Field(description="The longest cycle to expect, in seconds.")
    tau_min: Positive | None = Field(default=None, description="The shortest cycle to expect.")
    name: Name | None = None
    metadata: Metadata = {}
    history: bool = Field(default=True, description="Whether to store the session's events.")
    mode: Mode | None = Field(default=None, description="Default: tethered if there is a baseline.")
    baseline_id: Id | None = None
    frame: FrameSpec | None = Field(default=None, description="The sender's frame, when tethered.")
    method: Method = "adaptive"
    rate: Rate | None = Field(default=None, description="Hz, for packets with one stamp.")
    stamp: Literal["last", "first"] = Field(
        default="last", description="The sample that a packet's one stamp belongs to."
    )
    time_unit: TimeUnit = "s"
    channels: int | None = Field(
        default=None, ge=1, description="Default: as many as the first sample has."
    )
    reference: Channels | None = Field(
        default=None, description="Channels, counted from 0, that measure a disturbance."
    )
    repair: bool = Field(default=True, description="Whether to repair common device faults.")
    lead: float = Field(default=0.0, ge=0, description="Report the phase this many seconds ahead.")
    zero: Literal["start", "peak"] = Field(
        default="start", description="Untethered phase zero: where it locked, or the main peak."
    )
    window: Vector | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="Paper method: search only [behind, ahead] of the last match.",
    )
    elapsed_time: bool = Field(default=False, description="Paper method: its elapsed-time term.")


class SessionPatch(Body):
    """Fields left out keep their value; `null` puts one back to its default."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"tau_max": 3.0}]})

    tau_max: Positive | None = None
    tau_min: Positive | None = None
    name: Name | None = None
    metadata: Metadata | None = None
    history: bool | None = None
    mode: Mode | None = None
    baseline_id: Id | None = None
    frame: FrameSpec | None = None
    method: Method | None = None
    rate: Rate | None = None
    stamp: Literal["last", "first"] | None = None
    time_unit: TimeUnit | None = None
    reference: Channels | None = None
    repair: bool | None = None
    lead: float | None = Field(default=None, ge=0)
    zero: Literal["start", "peak"] | None = None
    window: Vector | None = Field(default=None, min_length=2, max_length=2)
    elapsed_time: bool | None = None


class Alignment(BaseModel):
    fit: float = Field(description="How well the learned loop fits the baseline, in [0, 1].")
    verdict: Literal["aligned", "ambiguous", "mismatch"]


class SessionView(SessionCreate):
    """A session's settings and where it stands."""

    model_config = ConfigDict(extra="ignore", strict=False, json_schema_extra=None)

    id: str
    stream_url: str = Field(description="The websocket that feeds the session.")
    watch_url: str
    created_at: datetime
    active_at: datetime
    connected: bool = Field(description="Whether a sender's socket is open.")
    heard_at: datetime | None = Field(default=None, description="When samples last arrived.")
    idle: bool = Field(default=False, description="Samples have stopped, so there is no phase.")
    status: Status
    reason: str | None = Field(description="Why there is no phase; `null` while tracking.")
    detail: str | None = Field(description="The reason in words, with the likely fix.")
    phase: float | None
    uncertainty: float | None = Field(default=None, description="Of the phase, in radians.")
    cycle: int
    period: float | None
    confidence: float
    alignment: Alignment | None = Field(description="Only when tethered and tracking.")
    sample_rate: float | None = Field(description="Hz, as seen.")
    samples: int
    stale: int = Field(description="Samples that were answered but too old to be used.")
    clock_jumps: int
    repairs: dict[str, int] = Field(default={}, description="What was repaired, by kind.")
    last_seq: int
    durable_seq: int


class PatchedSession(SessionView):
    listening_again: bool = Field(description="Whether the change cost the session its lock.")


class _Announcements(BaseModel):
    events: list[StatusChange | Cycle] = Field(
        default=[], description="What a socket would announce after this reply; absent if nothing."
    )


class PhaseOverHttp(Phase, _Announcements):
    """The reply to one sample."""


class PhasesOverHttp(Phases, _Announcements):
    """The reply to a batch or a packet: one entry a sample."""


class BaselineFromPositions(Body):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "positions": [
                        [2, 0],
                        [1, 1],
                        [0, 2],
                        [-1, 1],
                        [-2, 0],
                        [-1, -1],
                        [0, -2],
                        [1, -1],
                    ]
                }
            ]
        }
    )

    positions: Matrix | Vector = Field(description="One loop; its first row is phase zero.")
    frame: FrameSpec | None = None
    period: Positive | None = Field(default=None, description="Its usual duration, in seconds.")
    name: Name | None = None


class BaselineFromSession(Body):
    session_id: Id = Field(description="A tracking session, whose learned loop is captured.")
    zero: Literal["current", "peak"] | float = Field(
        default="current",
        description="Keep the session's zero, use the main peak, or use this phase, in radians.",
    )
    name: Name | None = None


class BaselineSummary(BaseModel):
    id: str
    name: str | None
    created_at: datetime
    points: int
    channels: int


class BaselineView(BaselineSummary):
    positions: list[list[float]]
    frame: FrameAxes | None
    period: float | None = Field(default=None, description="Seconds, if given or captured.")


class GroupCreate(Body):
    members: Members = []
    name: Name | None = None
    metadata: Metadata = {}
    clock: Clock = Field(
        default="separate", description="`shared` if all members' stamps come from one clock."
    )
    window: Span = Field(default=10.0, description="Seconds over which locking is measured.")
    silence: Span = Field(default=3.0, description="Seconds without a sample that mean silent.")


class GroupPatch(Body):
    """`members` replaces the list; `add` and `remove` change it, safely beside other callers."""

    members: Members | None = None
    add: Members = []
    remove: Members = []
    name: Name | None = None
    metadata: Metadata | None = None
    clock: Clock | None = None
    window: Span | None = None
    silence: Span | None = None


class GroupView(BaseModel):
    id: str
    name: str | None
    metadata: dict[str, str] = {}
    members: list[str]
    clock: Clock
    window: float
    silence: float
    created_at: datetime
    watch_url: str


class GroupDetail(GroupView):
    report: GroupReport = Field(
        description="The figures now. Asking starts the measuring, which goes on for a while."
    )


class TokenCreate(Body):
    """Give one of `session_id` and `group_id`."""

    session_id: Id | None = None
    group_id: Id | None = None
    scope: Literal["watch", "stream"] = Field(
        default="watch", description="`stream` may also watch; on a group it covers the members."
    )
    expires_in: float = Field(default=3600, gt=0, le=MAX_TOKEN_SECONDS, description="Seconds.")


class TokenView(BaseModel):
    token: str = Field(description="Send as `?token=` or as a bearer credential.")
    scope: Literal["watch", "stream"]
    expires_at: datetime
    url: str = Field(description="The socket's address, with the token in it.")


Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item] = Field(description="Newest first.")
    next: str | None = Field(description="Pass as `cursor` for the next page; `null` on the last.")


class Probe(BaseModel):
    status: Literal["ok"] = "ok"


class Problem(BaseModel):
    """RFC 9457."""

    type: str
    title: str
    status: int
    code: str = Field(description="The cause, for programs.")
    detail: str = Field(description="The cause and the fix, for people.")
    field: str | None = None
