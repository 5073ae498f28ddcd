"""What the `/v1` routes have in common: a caller, a bounded body, paging and addresses."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect, HTTPConnection

from service.api.access.callers import identify
from service.api.http.problems import documented
from service.api.http.unread import Unread
from service.bounds import MAX_PAGE
from service.errors import Refusal
from service.runtime.catalog.stored import ID_PATTERN
from service.session.incoming.decode import parse_json, too_large

REPEATED = "rope.repeated"  # in the scope of a request that only asked for a kept reply

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Cursor = Annotated[str | None, Query(pattern=ID_PATTERN, description="`next` of the page before.")]


def api_router(tag: str) -> APIRouter:
    bearer = HTTPBearer(auto_error=False, description="An API key or a token, if keys are set.")
    return APIRouter(
        prefix=f"/v1/{tag}",
        tags=[tag],
        route_class=_GuardedRoute,
        dependencies=[Depends(bearer)],
        responses=documented(),
        generate_unique_id_function=lambda route: route.name,
    )


def socket_url(connection: HTTPConnection, path: str) -> str:
    base = str(connection.app.state.settings.public_url or connection.base_url)
    return base.rstrip("/").replace("http", "ws", base.startswith("http")) + path


def with_session_urls(connection: HTTPConnection, view: dict[str, Any]) -> dict[str, Any]:
    url = socket_url(connection, f"/v1/sessions/{view['id']}")
    return view | {"stream_url": f"{url}/stream", "watch_url": f"{url}/watch"}


class _ReadRequest(Request):
    """A request whose body has been read. It is JSON, whatever its Content-Type says."""

    def __init__(self, request: Request, body: bytes, document: Any) -> None:
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._content, self._document = body, document

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._document


class _GuardedRoute(APIRoute):
    """Checks the caller before it reads a byte of the body."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request.scope["rope.caller"] = caller = await identify(request)
            unread: Unread = request.app.state.unread
            unread.check(caller.credential)
            body = await _read(request, request.app.state.settings.max_message_bytes)
            document = parse_json(body) if body and self.body_field else None
            response = await handler(_ReadRequest(request, body, document))
            repeatable = request.method == "GET" or REPEATED in request.scope
            return unread.paced(response, caller.credential, repeatable)

        return guarded


async def _read(request: Request, limit: int) -> bytes:
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise too_large(limit)
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large(limit)
    except ClientDisconnect:
        raise Refusal("incomplete_body", "The body was cut short.", status=400) from None
    return bytes(body)
