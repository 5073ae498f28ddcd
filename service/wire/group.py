"""What a group's watchers get."""

from typing import Literal

from pydantic import BaseModel, Field

AUTO_PAIRS = 16  # members; larger groups get the figures of pairs on request only
MAX_RATIOS = 16


class MemberClock(BaseModel):
    """The server's time is the member's stamp plus `offset`, which includes any constant delay."""

    offset: float | None = Field(description="Seconds.")
    drift: float | None = Field(description="Seconds a second.")
    uncertainty: float | None = Field(description="Seconds; `null` for the first few.")


class Member(BaseModel):
    """Only a tracking member has figures, and counts in the group's."""

    id: str
    name: str | None
    status: Literal["tracking", "listening", "lost", "silent", "out_of_time"]
    phase: float | None = Field(description="Radians, carried to the report's instant.")
    frequency: float | None = Field(description="Hz.")
    lag: float | None = Field(description="Radians ahead of `mean_phase`, from −π to π.")
    clock: MemberClock


class Pairs(BaseModel):
    """Rows and columns follow `members`. `null` until a pair has half a window in common."""

    plv: list[list[float | None]] = Field(description="Phase-locking values, in [0, 1].")
    lag: list[list[float | None]] = Field(description="Mean of the row's phase less the column's.")


class Ratio(BaseModel):
    """Locking of `n` cycles of member `a` to `m` cycles of member `b`."""

    a: str
    b: str
    n: int
    m: int
    plv: float | None
    lag: float | None


class GroupReport(BaseModel):
    type: Literal["group"] = "group"
    t: float | None = Field(description="The common instant: Unix time, or the shared clock's.")
    members: list[Member]
    order: float | None = Field(description="The Kuramoto order parameter, in [0, 1].")
    mean_phase: float | None
    lags_meaningful: bool = Field(
        description="True if all who count are aligned to one baseline. If not, frequencies and "
        "locking values hold, but lags and `order` depend on each member's arbitrary zero."
    )
    pairs: Pairs | None
    ratios: list[Ratio]
