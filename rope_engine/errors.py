"""The exceptions ROPE raises."""


class RopeError(Exception):
    """The root of every error that ROPE raises on purpose."""


class InputError(RopeError, ValueError):
    """An argument or a sample was refused. Nothing has changed."""

    def __init__(self, message: str, *, field: str = "", code: str = "invalid_value") -> None:
        super().__init__(message)
        self.field = field
        self.code = code


class SnapshotError(RopeError, ValueError):
    """A snapshot is damaged, or was written by a newer release."""
