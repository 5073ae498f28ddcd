"""Messages of `/v1/streams`, the socket that feeds many sessions."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from service.wire import stream

MAX_PACKETS = 5000  # in one message; also the sessions in one request
MAX_ID_LENGTH = 64

Id = Annotated[str, Field(max_length=MAX_ID_LENGTH)]
Retry = Literal["resume", "never"]


class _OfSession(BaseModel):
    session: Id


class SamplesPacket(stream.Samples, _OfSession):
    """Samples of one session."""


class EndPacket(stream.End, _OfSession):
    """The end of one session's recording."""


class MarkPacket(stream.Mark, _OfSession):
    """A mark of one session."""


class Packets(BaseModel):
    """Each packet gets one `phase`, `ended`, `marked` or `error` in `replies`, then its events."""

    packets: list[SamplesPacket | EndPacket | MarkPacket] = Field(max_length=MAX_PACKETS)


class SessionsRequest(BaseModel):
    """`resume` opens sessions and is answered by a `ready` for each, `flush` by `durable`, and
    `release`, which saves and closes them, by `closed`."""

    model_config = ConfigDict(strict=True)

    type: Literal["resume", "flush", "release"]
    sessions: list[Id] = Field(max_length=MAX_PACKETS, fail_fast=True)
    received: dict[Id, Annotated[int, Field(ge=0)] | None] = Field(
        default={},
        max_length=MAX_PACKETS,
        description="For `resume`: the last `seq` whose reply arrived; later ones are resent.",
    )


class StreamsLimits(stream.Limits):
    max_packets: int = Field(description="Packets in one message, and sessions in one request.")


class StreamsReady(BaseModel):
    """The first message."""

    type: Literal["ready"] = "ready"
    limits: StreamsLimits


class SessionReady(_OfSession):
    """Where a session stands. Send everything after `last_seq`."""

    type: Literal["ready"] = "ready"
    last_seq: int
    durable_seq: int
    replay_from: int | None


class SessionClosed(_OfSession):
    """The session is not open on this socket, or no longer."""

    type: Literal["closed"] = "closed"
    code: str
    detail: str
    retry: Retry = Field(description="Whether `resume`, after a pause, can help.")
    durable_seq: int | None = Field(default=None, description="With the code `released`.")


class SessionError(stream.Error, _OfSession):
    """A packet was refused and changed nothing."""

    session: str | None  # type: ignore[assignment]  # null for a packet that names none
    retry: Retry | None = Field(default=None, description="Absent if the packet itself was bad.")


class SessionPhase(stream.Phase, _OfSession):
    pass


class SessionPhases(stream.Phases, _OfSession):
    pass


class SessionEnded(stream.Ended, _OfSession):
    pass


class SessionMarked(stream.Marked, _OfSession):
    pass


class SessionCue(stream.Cue, _OfSession):
    pass


class SessionStatus(stream.StatusChange, _OfSession):
    pass


class SessionCycle(stream.Cycle, _OfSession):
    pass


class SessionDurable(stream.Durable, _OfSession):
    pass


class Replies(BaseModel):
    """Each session's entries are in order. One that has to wait is answered in a later message."""

    type: Literal["replies"] = "replies"
    replies: list[
        SessionPhase
        | SessionPhases
        | SessionEnded
        | SessionMarked
        | SessionStatus
        | SessionCycle
        | SessionCue
        | SessionError
        | SessionReady
        | SessionDurable
        | SessionClosed
    ]
