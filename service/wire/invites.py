"""Bodies of the routes that let phones in: invites, joining a group, and Sensor Logger."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from service.wire.rest.common import Body, Id, Positive
from service.wire.rest.sessions import TimeUnit
from service.wire.rest.tokens import MAX_TOKEN_SECONDS
from service.wire.stream import Status

InviteScope = Literal["feed", "join", "watch"]

PHONE_CHANNELS = 6  # acceleration, then rotation rate
PHONE_TAU_MAX = 4.0  # seconds: a slow swing of an arm
MAX_NANOSECONDS = 2**62  # the year 2116


class InviteCreate(Body):
    """Give one of `session_id` and `group_id`."""

    session_id: Id | None = None
    group_id: Id | None = None
    scope: InviteScope | None = Field(
        default=None, description="Default: `feed` for a session, `join` for a group."
    )
    expires_in: float = Field(default=4 * 3600, gt=0, le=MAX_TOKEN_SECONDS, description="Seconds.")
    tau_max: Positive | None = Field(
        default=None, description=f"For the sessions of those who join. Default: {PHONE_TAU_MAX:g}."
    )
    tau_min: Positive | None = Field(default=None, description="Likewise.")
    baseline_id: Id | None = Field(
        default=None, description="Likewise, unless the group's phones already use another."
    )


class InviteView(BaseModel):
    token: str
    scope: InviteScope
    expires_at: datetime
    url: str = Field(description="The page to open. The token is in the fragment.")
    qr: str = Field(description="`url` as a QR code: an SVG image in a `data:` URL.")
    sensor_logger_url: str | None = Field(
        description="For scope `feed`: the app's push URL. Turn on Standardise Units & Frames."
    )
    warning: str | None = Field(description="Why the link will not work on a phone, if so.")


class InviteDetails(BaseModel):
    """What the calling token is for."""

    scope: Literal["feed", "join", "watch", "stream"]
    kind: Literal["session", "group"]
    id: str
    name: str | None
    expires_at: datetime
    server_time: float = Field(description="Unix seconds, for a sender to set its clock by.")
    time_unit: TimeUnit | None = Field(default=None, description="A session's.")
    channels: int | None = Field(default=None, description="A session's, once it is fixed.")
    last_seq: int | None = Field(default=None, description="A session's.")


class Join(Body):
    name: str = Field(min_length=1, max_length=200, pattern=r"\S", description="Shown to others.")
    previous_token: str | None = Field(
        default=None,
        max_length=1000,
        description="From an earlier join of this group, even if it has expired: to come back as "
        "the same member.",
    )


class Joined(BaseModel):
    session_id: str
    token: str = Field(description="Of scope `feed`, for the new session.")
    expires_at: datetime
    stream_url: str
    sensor_logger_url: str


class GroupBaseline(Body):
    session_id: Id = Field(description="A tracking member, whose learned loop is captured.")
    zero: Literal["current", "peak"] = "peak"


class GroupTethered(BaseModel):
    baseline_id: str
    tethered: list[str]
    skipped: dict[str, str] = Field(description="Members that could not be tethered, and why.")


class Axes(BaseModel):
    model_config = ConfigDict(strict=True)

    x: float | None = None
    y: float | None = None
    z: float | None = None


class Reading(BaseModel):
    model_config = ConfigDict(strict=True)

    name: str = Field(description="The sensor.")
    time: int = Field(ge=0, le=MAX_NANOSECONDS, strict=False, description="Unix nanoseconds.")
    values: Axes


class Push(BaseModel):
    """The Sensor Logger app's body. Other fields, and unused sensors' readings, are ignored."""

    model_config = ConfigDict(strict=True)

    messageId: int = Field(ge=0, lt=2**53, description="Rises by one with each push.")
    sessionId: str = Field(max_length=200, description="The app's id of its recording.")
    payload: list[Reading] = Field(fail_fast=True)


class PushReply(BaseModel):
    outcome: Literal["applied", "held", "ignored", "no_sensor"] = Field(
        description="`held` waits for an earlier push. `ignored` was a repeat, or came too late."
    )
    detail: str | None = None
    samples: int = Field(description="How many this call applied, held ones included.")
    status: Status
    cycle: int
