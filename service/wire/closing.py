"""Why a socket was closed, and whether to come back."""

from enum import IntEnum


class CloseCode(IntEnum):
    """The 44xx codes mirror HTTP statuses and mean "give up"."""

    NORMAL = 1000
    TOO_LARGE = 1009
    INTERNAL_ERROR = 1011
    RESTARTING = 1012
    TRY_AGAIN = 1013
    BAD_REQUEST = 4400
    UNAUTHORIZED = 4401
    FORBIDDEN = 4403
    NOT_FOUND = 4404
    TAKEN_OVER = 4409
    DELETED = 4410


def should_reconnect(code: int | None) -> bool:
    """Whether connecting again, after a pause, can help. `None` is a socket that just dropped."""
    if code is None:
        return True
    return code not in (CloseCode.NORMAL, CloseCode.TOO_LARGE) and not 4400 <= code < 4500
