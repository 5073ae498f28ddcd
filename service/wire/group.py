"""What a group's watchers get."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

AUTO_PAIRS = 16  # members; larger groups get the figures of pairs on request only
MAX_RATIOS = 16

MemberNumber = Annotated[
    int, Field(description="From 0. It stays the same when others leave, so it can pick a colour.")
]


class MemberClock(BaseModel):
    """The server's time is the member's stamp plus `offset`, which includes any constant delay."""

    offset: float | None = Field(description="Seconds.")
    drift: float | None = Field(description="Seconds a second.")
    uncertainty: float | None = Field(description="Seconds; `null` for the first few.")


class Member(BaseModel):
    """Only a tracking member has figures, and counts in the group's."""

    id: str
    name: str | None
    number: MemberNumber = 0
    status: Literal["tracking", "listening", "lost", "silent", "out_of_time"]
    phase: float | None = Field(description="Radians, carried to the report's instant.")
    frequency: float | None = Field(description="Hz.")
    lag: float | None = Field(description="Radians ahead of `mean_phase`, from −π to π.")
    lag_ms: float | None = Field(
        default=None, description="`lag` in milliseconds, at the members' mean frequency."
    )
    clock: MemberClock


class Pairs(BaseModel):
    """Rows and columns follow `members`. `null` until a pair has half a window in common."""

    plv: list[list[float | None]] = Field(description="Phase-locking values, in [0, 1].")
    lag: list[list[float | None]] = Field(description="Mean of the row's phase less the column's.")
    lag_ms: list[list[float | None]] = Field(
        default=[], description="`lag` in milliseconds, at the pair's mean frequency."
    )


class Ratio(BaseModel):
    """Locking of `n` cycles of member `a` to `m` cycles of member `b`."""

    a: str
    b: str
    n: int
    m: int
    plv: float | None
    lag: float | None = Field(description="The mean of m·a − n·b, in radians.")
    lag_ms: float | None = Field(default=None, description="Milliseconds by which a is ahead.")


class GroupReport(BaseModel):
    type: Literal["group"] = "group"
    name: str | None = None
    clock: Literal["separate", "shared"] | None = None
    t: float | None = Field(description="The common instant: Unix time, or the shared clock's.")
    members: list[Member]
    order: float | None = Field(description="The Kuramoto order parameter, in [0, 1].")
    mean_phase: float | None
    lags_meaningful: bool = Field(
        description="True if all who count have a fixed phase zero, as a baseline gives. If not, "
        "frequencies and locking values hold, but lags and `order` are arbitrary."
    )
    half_cycle_ambiguous: bool = Field(
        default=False,
        description="True if lags are meaningful, but a member's zero comes from a baseline with "
        "no `frame` given. If it faces the other way, its lag can be half a cycle off.",
    )
    pairs: Pairs | None
    ratios: list[Ratio]
