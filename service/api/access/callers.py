"""Who is calling, and whether they may."""

from http import HTTPStatus
from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec
from fastapi import Depends, Request
from starlette.requests import HTTPConnection

from service.api.access import withdrawals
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


async def identify(connection: HTTPConnection) -> Caller:
    state = connection.app.state
    if state.keyring.is_open:
        _check_local(connection, state.settings)
    scheme, _, credential = connection.headers.get("authorization", "").partition(" ")
    bearer = credential.strip() if scheme.lower() == "bearer" else None
    return await verified(connection, bearer or connection.query_params.get("token"))


async def verified(
    connection: HTTPConnection, credential: str | None, expired_ok: bool = False
) -> Caller:
    """Whose key or token this is. Raises Refusal if it is nobody's, or has been withdrawn."""
    state = connection.app.state
    keyring: Keyring = state.keyring
    caller = keyring.identify(credential, expired_ok)
    if caller.grant and await withdrawals.among(state.runtime.store, withdrawals.ids_of(caller)):
        raise withdrawals.token_withdrawn()
    return caller


async def permit(runtime: Runtime, caller: Caller, id: str, action: Action) -> str:
    """Check that a token covers this session or group. Return the owner to act as."""
    if (grant := caller.grant) is None:
        return caller.owner
    if action in _ALLOWED[grant.scope]:
        if grant.id == id and not grant.joined:
            return caller.owner
        if grant.group and (grant.id == id or not grant.joined):
            members = await members_of(runtime, caller.owner, grant.group)
            if members and id in members:
                return caller.owner
            if grant.joined:
                await stored.find(runtime.store, "session", caller.owner, id)
                raise left_group(members)
    raise _forbidden("forbidden", f"This token may only {grant.scope} {grant.id}.")


async def members_of(runtime: Runtime, owner: str, group: str) -> set[str] | None:
    """None if the group has been deleted."""
    found = await stored.find_all(runtime.store, "group", owner, [group])
    return set(msgspec.json.decode(found[group].doc)["members"]) if found else None


def left_group(members: set[str] | None) -> Refusal:
    """For a session that is no longer among `members_of` its token's group."""
    if members is None:
        return _forbidden("group_deleted", "The group has been deleted.")
    return _forbidden("removed_from_group", "This member has been removed from the group.")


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
