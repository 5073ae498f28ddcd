"""The client's exceptions."""

from collections.abc import Mapping
from typing import Any

__all__ = ["ClientError", "InputError", "Refused", "RopeError", "Unreachable"]

try:  # beside the engine, one `except RopeError` covers both
    from rope_engine.errors import InputError, RopeError
except ImportError:

    class RopeError(Exception):  # type: ignore[no-redef]
        """The root of every error that ROPE raises on purpose."""

    class InputError(RopeError, ValueError):  # type: ignore[no-redef]
        """An argument or a sample is not valid. Nothing was sent."""

        def __init__(self, message: str, *, field: str = "", code: str = "invalid_value") -> None:
            super().__init__(message)
            self.field, self.code = field, code


class ClientError(RopeError):
    """The root of the client's exceptions."""


class Unreachable(ClientError):
    """The service did not answer in time."""


class Refused(ClientError):
    """The service refused. `code` is for programs; the text gives the cause and how to fix it."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(problem)
        self.detail: str = problem["detail"]
        self.code: str = problem["code"]
        self.field: str | None = problem.get("field")
        self.status: int | None = problem.get("status")  # over HTTP only

    def __str__(self) -> str:
        return self.detail
