"""The REST route that mints tokens."""

import time
from typing import Any

from fastapi import Request

from service.api.access import AnyCaller, Owner, Running
from service.api.keys import Grant
from service.api.routing import api_router, socket_url
from service.errors import Refusal
from service.runtime.catalog import stored
from service.store.base import Kind
from service.wire import rest

router = api_router("tokens")


@router.post("", status_code=201, response_model=rest.TokenView)
async def create_token(
    body: rest.TokenCreate, owner: Owner, caller: AnyCaller, runtime: Running, request: Request
) -> Any:
    """An expiring credential for one session or group, safe to hand to a browser or a device."""
    if (id := body.session_id or body.group_id) is None or (body.session_id and body.group_id):
        detail = "Give either session_id or group_id."
        raise Refusal("invalid_value", detail, field="session_id")
    kind: Kind = "session" if body.session_id else "group"
    await stored.find(runtime.store, kind, owner, id, f"{kind}_id")
    grant = Grant(id, body.scope, round(time.time() + body.expires_in, 3))
    token = request.app.state.keyring.mint(caller, grant)
    path = f"/v1/{kind}s/{id}/{body.scope if body.session_id else 'watch'}"
    url = f"{socket_url(request, path)}?token={token}"
    return {"token": token, "scope": grant.scope, "expires_at": grant.expires_at, "url": url}
