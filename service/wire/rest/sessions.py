"""Bodies of the routes of sessions."""
# ruff: noqa: RUF012  (pydantic copies defaults)

import math
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from rope_engine.cues import MAX_CUES
from rope_engine.limits import MAX_BASELINES, MAX_CHANNELS, MAX_LEAD, MAX_MEASURED
from service.wire.rest.common import (
    Body,
    FrameSpec,
    Id,
    Metadata,
    Name,
    Positive,
    Vector,
)
from service.wire.stream import Announcement, Phase, Phases, Status
from service.wire.stream import TimeUnit as TimeUnit

Channels = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=MAX_CHANNELS)]
Rate = Annotated[float, Field(ge=0.001, le=1_000_000)]
Mode = Literal["untethered", "tethered"]
Method = Literal["adaptive", "paper"]
Zero = Literal["start", "peak", "rest"]
Measure = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=MAX_MEASURED)]
BaselineIds = Annotated[list[Id], Field(max_length=MAX_BASELINES)]
Cues = Annotated[list[Annotated[float, Field(ge=0, lt=math.tau)]], Field(max_length=MAX_CUES)]
CueAhead = Annotated[float, Field(ge=0, le=MAX_LEAD)]


class SessionCreate(Body):
    model_config = ConfigDict(json_schema_extra={"examples": [{"tau_max": 2.0}]})

    tau_max: Positive = Field(description="The longest cycle to expect, in seconds.")
    tau_min: Positive | None = Field(default=None, description="The shortest cycle to expect.")
    name: Name | None = None
    metadata: Metadata = {}
    history: bool = Field(default=True, description="Whether to store the session's events.")
    mode: Mode | None = Field(default=None, description="Default: tethered if there is a baseline.")
    baseline_id: Id | None = None
    frame: FrameSpec | None = Field(default=None, description="The sender's own axes.")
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
    zero: Zero = Field(
        default="start",
        description="Untethered phase zero: where it locked, the main peak, or where the body "
        "rests between repetitions. Marks override it.",
    )
    window: Vector | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="Paper method: search only [behind, ahead] of the last match.",
    )
    elapsed_time: bool = Field(default=False, description="Paper method: its elapsed-time term.")
    measure: Measure | None = Field(
        default=None,
        description="Channels whose range and curve are reported. Default: all, if 8 or fewer.",
    )
    baseline_ids: BaselineIds = Field(
        default=[], description="Baselines, with distinct names, that name each cycle's `movement`."
    )
    cues: Cues = Field(default=[], description="Phases that a `cue` foretells, once a cycle each.")
    cue_ahead: CueAhead = Field(default=0.1, description="The least warning, in seconds.")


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
    zero: Zero | None = None
    window: Vector | None = Field(default=None, min_length=2, max_length=2)
    elapsed_time: bool | None = None
    measure: Measure | None = None
    baseline_ids: BaselineIds | None = None
    cues: Cues | None = None
    cue_ahead: CueAhead | None = None


class Alignment(BaseModel):
    fit: float = Field(description="How well the learned loop fits the baseline, in [0, 1].")
    verdict: Literal["aligned", "ambiguous", "mismatch"]
    hint: str | None = Field(default=None, description="A likely cause of a poor fit.")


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
    marked: bool = Field(default=False, description="Whether phase zero comes from marks.")
    measured: list[int] = Field(default=[], description="The channels of `low`, `high` and curves.")
    sample_rate: float | None = Field(description="Hz, as seen.")
    samples: int
    stale: int = Field(description="Samples that were answered but too old to be used.")
    clock_jumps: int
    repairs: dict[str, int] = Field(default={}, description="What was repaired, by kind.")
    last_seq: int
    durable_seq: int


class PatchedSession(SessionView):
    listening_again: bool = Field(description="Whether the change cost the session its lock.")


class Curves(BaseModel):
    """The measured channels over the regular cycles. Before the first, the series are empty."""

    channels: list[int]
    cycles: int = Field(description="How many were averaged.")
    percent: list[float] = Field(description="Of the time from a cycle's start to its end.")
    mean: list[list[float | None]] = Field(description="One row a point, one column a channel.")
    sd: list[list[float | None]]


class _Announcements(BaseModel):
    events: list[Announcement] = Field(
        default=[], description="What a socket would announce after this reply; absent if nothing."
    )


class PhaseOverHttp(Phase, _Announcements):
    """The reply to one sample."""


class PhasesOverHttp(Phases, _Announcements):
    """The reply to a batch or a packet: one entry a sample."""
