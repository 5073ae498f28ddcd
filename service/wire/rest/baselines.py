"""Bodies of the routes of baselines."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from service.wire.rest.common import (
    Body,
    FrameAxes,
    FrameSpec,
    Id,
    Matrix,
    Name,
    Positive,
    Vector,
)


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


class BaselinePatch(Body):
    name: Name | None = Field(description="A baseline's loop never changes.")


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
