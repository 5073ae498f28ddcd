"""Who is calling, and whether they may."""

from http import HTTPStatus
from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec
from fastapi import Depends, Request
from starlette.requests import HTTPConnection

from service.api.access.keys import Caller, Keyring, Scope
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.catalog import stored
from service.settings import Settings, is_loopback

Action = Literal["watch", "stream", "join"]

_ALLOWED: dict[Scope, tuple[Action, ...]] = {
    "watch": ("watch",),
    "stream": ("watch", "stream"),
    "feed": ("stream",),
    "join": ("join",),
}


def identify(connection: HTTPConnection) -> Caller:
    state = connection.app.state
    keyring: Keyring = state.keyring
    if keyring.is_open:
        _check_local(connection, state.settings)
    scheme, _, credential = connection.headers.get("authorization", "").partition(" ")
    bearer = credential.strip() if scheme.lower() == "bearer" else None
    return keyring.identify(bearer or connection.query_params.get("token"))


async def permit(runtime: Runtime, caller: Caller, id: str, action: Action) -> str:
    """Check that a token covers this session or group. Return the owner to act as."""
    if (grant := caller.grant) is None:
        return caller.owner
    if action in _ALLOWED[grant.scope]:
        if grant.id == id:
            return caller.owner
        groups = await stored.find_all(runtime.store, "group", caller.owner, [grant.id])
        if groups and id in msgspec.json.decode(groups[grant.id].doc)["members"]:
            return caller.owner
    raise _forbidden("forbidden", f"This token may only {grant.scope} {grant.id}.")


def _check_local(connection: HTTPConnection, settings: Settings) -> None:
    """With no key, keep out other machines, and web pages open in a browser on this one."""
    address = (connection.scope.get("server") or ("localhost",))[0]
    host = _hostname("//" + connection.headers.get("host", ""))
    # An ASGI test client has a name for an address; a socket always has a number.
    by_number = address.replace(".", "").isdigit() or ":" in address
    if by_number and not is_loopback(address):
        raise _forbidden("key_required", "Set ROPE_API_KEYS to be reached from other machines.")
    if not (is_loopback(host) or host == address or host in settings.allowed_hosts):
        detail = "With no API key, the Host must be localhost or one of ROPE_ALLOWED_HOSTS."
        raise _forbidden("forbidden_host", detail)
    origin = connection.headers.get("origin")
    if origin is None or {origin, "*"} & set(settings.cors_origins):
        return
    if not (is_loopback(_hostname(origin)) or _hostname(origin) == host):
        detail = "With no API key, a page on another site must be one of ROPE_CORS_ORIGINS."
        raise _forbidden("forbidden_origin", detail)


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _forbidden(code: str, detail: str) -> Refusal:
    return Refusal(code, detail, status=HTTPStatus.FORBIDDEN)


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _caller(request: Request) -> Caller:
    caller: Caller = request.scope["rope.caller"]
    return caller


async def _owner(caller: Annotated[Caller, Depends(_caller)]) -> str:
    if caller.grant:
        raise _forbidden("forbidden", "This needs an API key; a token is not enough.")
    return caller.owner


Running = Annotated[Runtime, Depends(_runtime)]
AnyCaller = Annotated[Caller, Depends(_caller)]
Owner = Annotated[str, Depends(_owner)]
