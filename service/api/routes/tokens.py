"""REST routes that mint and withdraw tokens."""

from contextlib import suppress
from typing import Any

from fastapi import Request

from service.api.access import withdrawals
from service.api.access.callers import AnyCaller, Owner, Running
from service.api.access.keys import Caller, Grant, Keyring
from service.api.http.routing import api_router, socket_url
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.catalog import stored
from service.store.base import Kind
from service.wire import rest
from service.wire.rest.tokens import TokenWithdrawal

router = api_router("tokens")


@router.post("", status_code=201, response_model=rest.TokenView)
async def create_token(
    body: rest.TokenCreate, owner: Owner, caller: AnyCaller, runtime: Running, request: Request
) -> Any:
    """An expiring credential for one session or group, safe to hand to a browser or a device."""
    kind, id = await subject(runtime, owner, body.session_id, body.group_id)
    grant = Grant.lasting(id, body.scope, body.expires_in)
    token = mint(request, caller, grant)
    path = f"/v1/{kind}s/{id}/{body.scope if kind == 'session' else 'watch'}"
    url = f"{socket_url(request, path)}?token={token}"
    return {"token": token, "scope": grant.scope, "expires_at": grant.expires_at, "url": url}


@router.post("/withdraw", status_code=204)
async def withdraw_token(
    body: TokenWithdrawal, owner: Owner, runtime: Running, request: Request
) -> None:
    """End a token or an invite, with the tokens of those who joined by it. Their sockets close."""
    keyring: Keyring = request.app.state.keyring
    token = None
    with suppress(Refusal):
        token = keyring.identify(body.token, expired_ok=True)
    if token is None or token.grant is None or token.owner != owner:
        detail = "This is not a token that one of your present keys has made."
        raise Refusal("unknown_token", detail, field="token")
    await withdrawals.withdraw(runtime, token)


async def subject(
    runtime: Runtime, owner: str, session_id: str | None, group_id: str | None
) -> tuple[Kind, str]:
    """The one session or group that a token is asked for, which must exist."""
    if (id := session_id or group_id) is None or (session_id and group_id):
        raise Refusal("invalid_value", "Give either session_id or group_id.", field="session_id")
    kind: Kind = "session" if session_id else "group"
    await stored.find(runtime.store, kind, owner, id, f"{kind}_id")
    return kind, id


def mint(request: Request, caller: Caller, grant: Grant) -> str:
    keyring: Keyring = request.app.state.keyring
    return keyring.mint(caller, grant)
