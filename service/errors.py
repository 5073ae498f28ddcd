"""The ways the service says no."""

from http import HTTPStatus

from service.wire.closing import CloseCode


class ServiceError(Exception):
    """Root of the service's exceptions."""


class StartupError(ServiceError):
    """The service cannot start as it is set up. The message says what to change."""


class Refusal(ServiceError):
    """A request or message that was turned down and changed nothing.

    `code` is for programs; `detail` names the cause and the mend.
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
    def close_code(self) -> CloseCode:
        """How a socket that is refused for this reason is closed."""
        if self.status == HTTPStatus.TOO_MANY_REQUESTS or self.status >= 500:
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
    """A passing condition: the same request may succeed in a moment."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail, status=HTTPStatus.SERVICE_UNAVAILABLE)


class StoreUnavailable(Unavailable):
    def __init__(self) -> None:
        super().__init__("store_unavailable", "The store cannot be reached. Try again shortly.")


def deleted(kind: str) -> Refusal:
    return Refusal("deleted", f"The {kind} was deleted, or has expired.", status=HTTPStatus.GONE)
