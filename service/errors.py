"""The service's exceptions."""

from http import HTTPStatus

from service.wire.closing import CloseCode


class ServiceError(Exception):
    """Root of the service's exceptions."""


class StartupError(ServiceError):
    """The service cannot start as it is set up. The message says what to change."""


class Refusal(ServiceError):
    """A request or message that was turned down and changed nothing.

    `code` is for programs; `detail` names the cause and the fix.
    """

    def __init__(
        self,
        code: str,
        detail: str,
        *,
        field: str | None = None,
        status: int = HTTPStatus.UNPROCESSABLE_ENTITY,
        seq: int | None = None,
    ) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.field = field
        self.status = int(status)
        self.seq = seq

    @property
    def is_temporary(self) -> bool:
        return self.status == HTTPStatus.TOO_MANY_REQUESTS or self.status >= 500

    @property
    def close_code(self) -> CloseCode:
        """How a socket that is refused for this reason is closed."""
        if self.is_temporary:
            return CloseCode.TRY_AGAIN
        try:
            return CloseCode(4000 + self.status)
        except ValueError:
            return CloseCode.BAD_REQUEST


class NotFound(Refusal):
    def __init__(self, kind: str) -> None:
        detail = f"There is no such {kind}; it may have been deleted. GET /v1/{kind}s lists yours."
        super().__init__("not_found", detail, field="id", status=HTTPStatus.NOT_FOUND)


class Unavailable(Refusal):
    """A temporary condition: the same request may succeed in a moment."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail, status=HTTPStatus.SERVICE_UNAVAILABLE)


class StoreUnavailable(Unavailable):
    """The store did not answer, so a write may or may not have been made."""

    def __init__(self, detail: str = "The store cannot be reached. Try again shortly.") -> None:
        super().__init__("store_unavailable", detail)


class StoreRefused(StoreUnavailable):
    """The store turned a command down, or never got it, so nothing was written."""


class NewerCheckpoint(Unavailable):
    def __init__(self) -> None:
        detail = "A newer release saved this session, so this server leaves it alone. Upgrade it."
        super().__init__("newer_checkpoint", detail)


class OverLimit(Refusal):
    """The caller has used up something of its own."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail, status=HTTPStatus.TOO_MANY_REQUESTS)


def deleted(kind: str) -> Refusal:
    return Refusal("deleted", f"The {kind} was deleted, or has expired.", status=HTTPStatus.GONE)
