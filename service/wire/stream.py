"""Messages of `/v1/sessions/{id}/stream`."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Status = Literal["listening", "tracking", "lost"]
TimeUnit = Literal["s", "ms", "us", "ns"]

MAX_SEQ = 2**53 - 1  # JavaScript counts exactly up to here
FIELDS = ("t", "phase", "cycle", "period", "confidence", "uncertainty", "status")

Stamp = int | float
# A larger whole number is read as a float.
_Stamp = float | Annotated[int, Field(ge=-(2**63), lt=2**64)]
_Count = Annotated[int, Field(ge=0, le=MAX_SEQ)] | None
Row = Annotated[list[float | None], Field(fail_fast=True)]


class ReplyOptions(BaseModel):
    """The query parameters of both sockets that take samples."""

    events: bool = Field(default=True, description="Whether to send `status`, `cycle` and `cue`.")
    fields: str = Field(
        default=",".join(FIELDS), description="The fields of a `phase` reply, separated by commas."
    )
    latest: bool = Field(
        default=False, description="Reply with numbers for the last sample only, not with lists."
    )

    @field_validator("fields")
    @classmethod
    def _known(cls, names: str) -> str:
        if not set(names.split(",")) <= set(FIELDS):
            raise ValueError(f"choose among {', '.join(FIELDS)}, separated by commas")
        return names


class StreamOptions(ReplyOptions):
    """The socket's query parameters."""

    received: int | None = Field(
        default=None, ge=0, description="The last `seq` whose reply arrived; later ones are resent."
    )


class Samples(BaseModel):
    """One sample, a batch, or a packet that carries one stamp. Other fields are not used."""

    model_config = ConfigDict(
        strict=True, json_schema_extra={"examples": [{"t": 12.3, "x": [0.1, 9.8, 0.4]}]}
    )

    t: _Stamp | Annotated[list[_Stamp], Field(fail_fast=True)] = Field(
        description="The sender's clock, in the session's `time_unit`: one stamp, or one a sample."
    )
    x: Row | Annotated[list[Row], Field(fail_fast=True)] | float | None = Field(
        union_mode="left_to_right",
        description="One sample's channels, or one row a sample. `null` or NaN is a missing value.",
    )
    seq: int | None = Field(
        default=None, ge=0, le=MAX_SEQ, description="1, 2, 3, ... to be able to resume."
    )
    ack: int | None = Field(
        default=None,
        ge=0,
        le=MAX_SEQ,
        description="Replies up to this `seq` have arrived, so the server need not keep them.",
    )


class Flush(BaseModel):
    """Ask for a checkpoint now. Answered by `durable`."""

    type: Literal["flush"] = "flush"


class End(BaseModel):
    """Say that the recording has ended. Answered by `ended`. More samples may follow."""

    model_config = ConfigDict(strict=True)

    type: Literal["end"] = "end"
    seq: _Count = Field(default=None, description="Counts on from the samples' `seq`.")
    ack: _Count = None


class Mark(BaseModel):
    """Say that phase zero belongs at a recent instant. Answered by `marked`."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    type: Literal["mark"] = "mark"
    t: _Stamp = Field(
        description="In the session's `time_unit`: not after the last sample, nor more than 3 × "
        "`tau_max` before it. Marks are averaged."
    )
    seq: _Count = Field(default=None, description="Counts on from the samples' `seq`.")
    ack: _Count = None


class Limits(BaseModel):
    max_message_bytes: int
    max_batch: int = Field(description="Samples in one message.")
    max_channels: int
    max_messages_per_second: int
    max_replay_bytes: int = Field(description="Of recent replies, kept for a sender that resumes.")
    heartbeat_seconds: float


class Ready(BaseModel):
    """The first message. Send everything after `last_seq`."""

    type: Literal["ready"] = "ready"
    session_id: str
    last_seq: int = Field(description="The last message applied; 0 if none was numbered.")
    durable_seq: int = Field(description="The last message that would survive a crash.")
    replay_from: int | None = Field(description="The oldest `seq` whose reply is still kept.")
    limits: Limits


class _Numbered(BaseModel):
    seq: int | None = Field(default=None, description="Present if the message had one.")
    durable_seq: int | None = Field(
        default=None, description="With `seq`: messages up to this one may be forgotten."
    )
    seq_gap: tuple[int, int] | None = Field(
        default=None, description="The first and last `seq` skipped just before this message."
    )
    duplicate: bool = Field(default=False, description="This is an earlier reply, sent again.")


class _Reply(_Numbered):
    type: Literal["phase"] = "phase"
    stale: int = Field(default=0, description="Samples here that were too old to be used.")
    ignored: list[str] = Field(
        default=[], description="Fields of the message that are not used; each is named once."
    )
    hint: str | None = Field(default=None, description="With `ignored`: how to send several axes.")
    cues: int = Field(default=0, description="How many `cue` messages follow, with `events` on.")


class Phase(_Reply):
    """The reply to one sample, or with `latest`. `fields` can leave any of its figures out."""

    t: Stamp
    phase: float | None = Field(description="Radians, in [0, 2π).")
    cycle: int = Field(description="Completed cycles.")
    period: float | None = Field(description="Seconds.")
    confidence: float = Field(description="In [0, 1].")
    uncertainty: float | None = Field(
        default=None, description="Radians; the phase's error is within it nine times in ten."
    )
    status: Status


class Phases(_Reply):
    """The reply to a batch or a packet: one entry a sample. `fields` can leave any list out."""

    t: list[Stamp]
    phase: list[float | None]
    cycle: list[int]
    period: list[float | None]
    confidence: list[float]
    uncertainty: list[float | None] = []
    status: list[Status]


class Ended(_Numbered):
    """The reply to `end`."""

    type: Literal["ended"] = "ended"
    t: Stamp | None = Field(description="The last sample's stamp; `null` if there was none.")
    cycle: int = Field(description="The final count.")
    status: Status


class Marked(_Numbered):
    """The reply to `mark`. It takes effect now or, with no lock yet, at the lock."""

    type: Literal["marked"] = "marked"
    t: Stamp


class StatusChange(BaseModel):
    """The status, or the reason for having no phase, changed. Follows its `phase` reply."""

    type: Literal["status"] = "status"
    t: Stamp
    status: Status
    reason: str | None = Field(description="Why there is no phase; `null` while tracking.")
    detail: str | None = Field(description="The reason in words, with the likely fix.")
    zero_moved: bool = Field(
        default=False, description="On `tracking`: phase zero is not where it was before."
    )


class Cycle(BaseModel):
    """A cycle was completed. Follows its `phase` reply."""

    type: Literal["cycle"] = "cycle"
    t: Stamp = Field(description="Of the sample at which it was counted.")
    cycle: int
    duration: float | None = Field(description="Seconds.")
    match: float | None = Field(description="How like the learned loop it was, in [0, 1].")
    fit: float | None = Field(
        default=None, description="How like the baseline it was, in [0, 1]; `null` without one."
    )
    # The record: attributes of the engine's `Event`. It is stored in this order, so add at the end.
    start: float | None = Field(
        default=None, description="Seconds on the sender's clock, whatever its `time_unit`."
    )
    end: float | None = Field(default=None, description="A rest belongs to neither cycle.")
    turn: float | None = Field(
        default=None, description="When the body was farthest from where it began."
    )
    hold: float | None = Field(default=None, description="Seconds for which it stood still.")
    size: float | None = Field(
        default=None, description="1 is the baseline's size or, with none, the learned loop's."
    )
    low: list[float | None] | None = Field(
        default=None, description="The least value of each `measured` channel."
    )
    high: list[float | None] | None = Field(default=None, description="The greatest.")
    regular: bool | None = Field(
        default=None, description="False if it was early, late, of another shape or partly unseen."
    )
    movement: str | None = Field(
        default=None, description="The name, or else the id, of the one of `baseline_ids` it was."
    )


_CYCLE_FIELDS = tuple(Cycle.model_fields)
RECORD = _CYCLE_FIELDS[_CYCLE_FIELDS.index("start") :]
INSTANTS = ("start", "end", "turn")


class Cue(BaseModel):
    """One of the session's `cues` is coming. Follows a `phase` reply, and is not stored."""

    type: Literal["cue"] = "cue"
    t: Stamp = Field(description="Of the latest sample.")
    phase: float
    cycle: int = Field(description="Completed cycles by then; phase 0 completes one.")
    due: float = Field(description="Seconds on the sender's clock, whatever its `time_unit`.")
    ahead: float = Field(description="Seconds from `t` to `due`: `cue_ahead` or more.")
    uncertainty: float = Field(description="Seconds; the error is within it nine times in ten.")


Announcement = StatusChange | Cycle | Cue


class EndedOverHttp(Ended):
    events: list[Announcement] = Field(
        default=[], description="What a socket would send after this reply; absent if nothing."
    )


class Durable(BaseModel):
    """The answer to `flush`."""

    type: Literal["durable"] = "durable"
    durable_seq: int


class Throttled(BaseModel):
    """Messages come faster than the limit, so they are read more slowly. None is dropped."""

    type: Literal["throttled"] = "throttled"
    detail: str


class Heartbeat(BaseModel):
    """Sent on a socket that has been quiet for `heartbeat_seconds`."""

    type: Literal["heartbeat"] = "heartbeat"


class Error(BaseModel):
    """A message was refused and changed nothing, or the socket is about to be closed."""

    type: Literal["error"] = "error"
    seq: int | None = None
    code: str
    detail: str
    field: str | None = None
