"""What the bodies of the REST routes share."""

from typing import Annotated, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

MAX_METADATA = 16
METADATA_KEY = r"[A-Za-z0-9_.-]{1,40}"

Id = Annotated[str, Field(min_length=1, max_length=64)]
Name = Annotated[str, Field(max_length=200, description="A label for people; any text.")]
Metadata = Annotated[
    dict[Annotated[str, Field(pattern=f"^{METADATA_KEY}$")], Annotated[str, Field(max_length=200)]],
    Field(max_length=MAX_METADATA, description="Your own labels. Lists can be filtered by them."),
]
Positive = Annotated[float, Field(gt=0)]
Vector = Annotated[list[float], Field(fail_fast=True)]
Matrix = Annotated[list[Vector], Field(fail_fast=True)]


class Body(BaseModel):
    """A request body: a misspelt field or a number in quotes is an error, not a default."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FrameAxes(Body):
    axes: Matrix = Field(description="d × d, with orthonormal rows.")


class FramePoints(Body):
    points: Matrix = Field(min_length=3, max_length=3, description="Three body markers in 3-D.")


FrameSpec = FrameAxes | FramePoints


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
