"""What the history routes and `/v1/events` send."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from service.wire.group import MemberNumber
from service.wire.stream import Cycle, StatusChange

EVENTS_CURSOR = r"^(oldest|\d{1,15}-\d{1,9}-\d{1,18})$"

EventType = Literal["cycle", "status", "connection"]
Series = list[float | None]


class _Stored(BaseModel):
    session: str = Field(description="The session's id.")
    number: int = Field(description="The event's place in its session's history: 1, 2, 3, ...")
    at: datetime = Field(description="The server's time.")
    cursor: str | None = Field(
        default=None, description="Only on `/v1/events`: connect with it to resume after this."
    )


class CycleEvent(_Stored, Cycle):
    """A cycle was completed."""


class StatusEvent(_Stored, StatusChange):
    """The status, or the reason for having no phase, changed."""


class ConnectionEvent(_Stored):
    """A socket opened or closed, samples stopped or resumed, or the recording ended."""

    type: Literal["connection"] = "connection"
    state: Literal["opened", "closed", "idle", "resumed", "ended"]
    reason: str | None = Field(description="Why a socket was closed, if the server closed it.")
    cycle: int = Field(description="Completed cycles at that time.")
    heard_at: datetime | None = Field(description="When the last samples had arrived.")


class EventPage(BaseModel):
    items: list[Annotated[CycleEvent | StatusEvent | ConnectionEvent, Field(discriminator="type")]]
    next: str | None = Field(description="Pass as `cursor` for the next page; `null` on the last.")


class CycleSet(BaseModel):
    """Cycles of one movement that followed each other without a pause.

    A change is from the first cycle to the last, on a line through the medians of the first and
    last third, as a share of the first: -0.2 is a fifth smaller, or slower.
    """

    start: float = Field(description="Seconds on the sender's clock.")
    end: float
    started_at: datetime = Field(description="The server's time.")
    ended_at: datetime
    first_cycle: int
    count: int
    period: float | None = Field(description="The mean duration, in seconds.")
    rate: float | None = Field(description="Cycles a minute.")
    variability: float | None = Field(description="Standard deviation of durations ÷ their mean.")
    match: float | None = Field(description="The mean of the cycles' `match`.")
    fit: float | None = Field(description="The mean of the cycles' `fit`.")
    movement: str | None = None
    size: float | None = Field(default=None, description="The mean of the cycles' `size`.")
    time_out: float | None = Field(default=None, description="Mean seconds from start to turn.")
    hold: float | None = Field(default=None, description="The mean of the cycles' `hold`.")
    time_back: float | None = Field(
        default=None, description="Mean seconds from turn to end, less the hold."
    )
    channels: list[int] = Field(default=[], description="Those that were measured.")
    range: Series = Field(default=[], description="The mean of `high` less `low`, for each.")
    range_change: Series = []
    size_change: float | None = None
    tempo_change: float | None = None
    sdnn: float | None = Field(
        default=None, description="Seconds: the standard deviation of the regular cycles' lengths."
    )
    rmssd: float | None = Field(
        default=None, description="Seconds: the root mean square of their successive differences."
    )
    left_out: int = Field(default=0, description="Cycles that were not regular, so not in those.")


class SetList(BaseModel):
    items: list[CycleSet] = Field(description="Oldest first.")


class MemberHistory(BaseModel):
    id: str
    name: str | None
    number: MemberNumber = 0
    phase: Series = Field(description="Radians.")
    lag: Series = Field(description="Radians ahead of `mean_phase`, from −π to π.")
    lag_ms: Series = Field(default=[], description="`lag` in milliseconds.")


class PairHistory(BaseModel):
    a: str
    b: str
    plv: Series = Field(description="The phase-locking value over the window that ends at `t`.")
    lag: Series = Field(description="The mean of a's phase less b's over that window.")
    lag_ms: Series = Field(default=[], description="`lag` in milliseconds.")


class GroupHistory(BaseModel):
    """A group's past. Every series has one value for each `t`."""

    clock: Literal["separate", "shared"]
    step: float = Field(description="Seconds between rows. Times with no phase at all have no row.")
    t: list[float] = Field(description="Unix time, or seconds on the shared clock.")
    order: Series
    mean_phase: Series
    lags_meaningful: list[bool]
    half_cycle_ambiguous: list[bool] = Field(default=[], description="As in a live report.")
    members: list[MemberHistory]
    pairs: list[PairHistory]


class EventsOptions(BaseModel):
    """The socket's query parameters."""

    cursor: str | None = Field(
        default=None,
        pattern=EVENTS_CURSOR,
        description="Resume after the message that had this cursor, or start at `oldest`. "
        "Default: only new events.",
    )
    type: list[EventType] = Field(default=[], max_length=3, description="Default: all types.")


class EventsReady(BaseModel):
    """The first message."""

    type: Literal["ready"] = "ready"
    cursor: str = Field(description="Where this socket starts.")


class Dropped(BaseModel):
    """Some events after the cursor are no longer stored. Those that remain follow."""

    type: Literal["dropped"] = "dropped"
    session: str | None = Field(description="Whose events they were, if that is known.")
    count: int | None = Field(description="How many, if that is known.")
    detail: str
    cursor: str
