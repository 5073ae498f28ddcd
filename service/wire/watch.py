"""Messages of the read-only `watch` sockets. Both also carry `heartbeat` and `error`."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from service.wire.group import AUTO_PAIRS, MAX_RATIOS
from service.wire.rest.sessions import SessionView
from service.wire.stream import Status

MAX_RATE = 60.0  # messages a second; screens show no more


class WatchOptions(BaseModel):
    """The socket's query parameters."""

    rate: float = Field(default=10.0, ge=0.1, le=MAX_RATE, description="Messages a second.")


class GroupWatchOptions(WatchOptions):
    """The socket's query parameters."""

    pairs: bool | None = Field(
        default=None, description=f"Whether to send `pairs`. Default: up to {AUTO_PAIRS} members."
    )
    ratio: list[Annotated[str, Field(pattern=r"^\w+:\w+(:[0-9]{1,3}:[0-9]{1,3})?$")]] = Field(
        default=[],
        max_length=MAX_RATIOS,
        description="`a:b` to have two members' n:m ratio found, or `a:b:n:m` to give it.",
    )


class WatchReady(BaseModel):
    """The first message."""

    type: Literal["ready"] = "ready"
    rate: float = Field(description="The most `signal` or `group` messages a second.")


class SessionState(BaseModel):
    """Sent after `ready`, then about once a second while the session is in use, and on a change."""

    type: Literal["session"] = "session"
    session: SessionView
    loop: list[list[float | None]] | None = Field(
        description="The learned loop (points × channels, thinned like `x`); row 0 is phase zero."
    )


class Signal(BaseModel):
    """The newest samples, thinned, with the figures at the last of them."""

    type: Literal["signal"] = "signal"
    t: list[float] = Field(description="Seconds on the sender's clock.")
    x: list[list[float | None]] = Field(description="One row a sample; the first 16 channels.")
    phase: list[float | None]
    cycle: int
    period: float | None
    confidence: float
    uncertainty: float | None = None
    status: Status
