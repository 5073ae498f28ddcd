"""Bodies of the routes of groups."""
# ruff: noqa: RUF012  (pydantic copies defaults)

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from service.wire.group import GroupReport
from service.wire.rest.common import (
    Body,
    Id,
    Metadata,
    Name,
)

MAX_MEMBERS = 256
Members = Annotated[list[Id], Field(max_length=MAX_MEMBERS, description="Session ids.")]
Span = Annotated[float, Field(ge=0.1, le=600)]
Clock = Literal["separate", "shared"]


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
