"""Bodies of the routes of tokens."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from service.wire.rest.common import (
    Body,
    Id,
)

MAX_TOKEN_SECONDS = 30 * 86_400


class TokenCreate(Body):
    """Give one of `session_id` and `group_id`."""

    session_id: Id | None = None
    group_id: Id | None = None
    scope: Literal["watch", "stream"] = Field(
        default="watch", description="`stream` may also watch; on a group it covers the members."
    )
    expires_in: float = Field(default=3600, gt=0, le=MAX_TOKEN_SECONDS, description="Seconds.")


class TokenWithdrawal(Body):
    token: str = Field(max_length=4096, description="A token, or the `token` of an invite.")


class TokenView(BaseModel):
    token: str = Field(description="Send as `?token=` or as a bearer credential.")
    scope: Literal["watch", "stream"]
    expires_at: datetime
    url: str = Field(description="The socket's address, with the token in it.")
