"""The client's exceptions."""

from collections.abc import Mapping
from typing import Any

from rope_engine.errors import RopeError


class ClientError(RopeError):
    """The root of the client's exceptions."""


class Unreachable(ClientError):
    """The service did not answer in time."""


class Refused(ClientError):
    """The service said no. `code` is for programs, and the text names the cause and the mend."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(problem)
        self.detail: str = problem["detail"]
        self.code: str = problem["code"]
        self.field: str | None = problem.get("field")
        self.status: int | None = problem.get("status")  # over HTTP only

    def __str__(self) -> str:
        return self.detail
