"""Every HTTP error as an RFC 9457 problem document."""

import re
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from service.errors import OverLimit, Refusal
from service.wire.rest.common import Problem

Endpoint = TypeVar("Endpoint")

MEDIA_TYPE = "application/problem+json"
_FORM = re.compile(r"[A-Z\[]|^float$")
_METHODS = ("GET", "HEAD", "POST", "PATCH", "DELETE")
_PROBLEMS = {
    400: "The body is not JSON.",
    401: "A valid key or token is needed.",
    403: "The token, Host or Origin does not allow this.",
    404: "It does not exist, or belongs to another key.",
    409: "Not in its present state.",
    413: "Too large.",
    422: "A field is wrong.",
    429: "A quota is used up.",
    503: "Try again shortly.",
}


SHOWN_STATUS = 499
SHOWN: dict[int | str, dict[str, Any]] = {
    SHOWN_STATUS: {
        "description": "Any refusal below 500, as text, if `User-Agent` is a phone app's. With "
        f"`Authorization`, or `{MEDIA_TYPE}` in `Accept`, it is the usual problem document.",
        "content": {"text/plain": {"schema": {"type": "string"}}},
    }
}
# The app's own name, or the HTTP libraries of iOS and Android.
_PHONE_APP = re.compile(r"sensor(%20|.)?logger|cfnetwork|okhttp|dalvik", re.IGNORECASE)
_shown_as_text: set[object] = set()


def as_shown_text(endpoint: Endpoint) -> Endpoint:
    """Mark a route whose refusals take the one form that Sensor Logger shows to its user."""
    _shown_as_text.add(endpoint)
    return endpoint


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI description of these errors, or of all."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": _PROBLEMS[s], "content": content} for s in statuses or _PROBLEMS}


def install(app: FastAPI) -> None:
    for kind in (Refusal, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _respond)


def invalid(error: RequestValidationError | ValidationError) -> Refusal:
    """Name the field and what is wrong with it, but never echo its value."""
    problems: list[Any] = [*error.errors()]
    # A union reports once for each of its forms; the deepest comes from the one that was meant.
    worst = max(problems, key=lambda p: (len(_path(p)), p["type"] != "extra_forbidden"))
    field = ".".join(_path(worst))[:100]
    if worst["type"] == "extra_forbidden":
        return Refusal("unknown_field", f"{field} is not a field here; see /docs.", field=field)
    if not field:
        return Refusal("invalid_value", "The body must be a JSON object; see /docs for its fields.")
    return Refusal("invalid_value", f"{field}: {worst['msg']}.", field=field)


def _path(problem: Any) -> list[str]:
    parts = [str(part) for part in problem["loc"]]
    if parts and parts[0] in ("body", "query", "path"):
        del parts[0]
    # Leave out pydantic's names for the forms of a union, but keep what the caller wrote.
    own = parts[-1:] if problem["type"] == "extra_forbidden" else []
    parts = parts[: len(parts) - len(own)]
    return [part for part in parts if not _FORM.search(part)] + own


async def _respond(request: Request, error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, Refusal):
        refusal = error
    elif isinstance(error, RequestValidationError):
        refusal = invalid(error)
    elif isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        refusal = Refusal(status.name.lower(), f"{error.detail}; see /docs.", status=status)
    else:
        detail = "Something failed in the service; its log says where."
        refusal = Refusal("internal_error", detail, status=HTTPStatus.INTERNAL_SERVER_ERROR)
    status = HTTPStatus(refusal.status)
    if status is HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    elif status is HTTPStatus.SERVICE_UNAVAILABLE or isinstance(refusal, OverLimit):
        headers["Retry-After"] = "1"
    elif status is HTTPStatus.METHOD_NOT_ALLOWED:
        headers["Allow"] = ", ".join(method for method in _METHODS if _serves(request, method))
    request.app.state.metrics.refusals[refusal.code] += 1
    if status < 500 and "Allow" not in headers and _is_from_the_app(request):
        return Response(refusal.detail, SHOWN_STATUS, media_type="text/plain")
    problem = Problem(
        type=f"urn:rope:problem:{refusal.code}",
        title=status.phrase,
        status=status,
        code=refusal.code,
        detail=refusal.detail,
        field=refusal.field,
    )
    return Response(problem.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)


def _is_from_the_app(request: Request) -> bool:
    """It runs on a phone, has its token in its URL, and does not ask for problem documents."""
    headers = request.headers
    if request.scope.get("endpoint") not in _shown_as_text or "authorization" in headers:
        return False
    on_a_phone = _PHONE_APP.search(headers.get("user-agent", ""))
    return bool(on_a_phone) and MEDIA_TYPE not in headers.get("accept", "")


def _serves(request: Request, method: str) -> bool:
    scope = {**request.scope, "method": method}
    return any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)
