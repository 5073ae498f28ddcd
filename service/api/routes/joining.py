"""REST routes that fill a group with phones, and give its members one phase zero."""

from contextlib import suppress
from typing import Any

import msgspec
from fastapi import Request

from service.api.access.callers import AnyCaller, Owner, Running, permit
from service.api.access.keys import Grant, Keyring
from service.api.http.routing import api_router, socket_url
from service.api.routes.invites import phone_spec, sensor_logger_url
from service.api.routes.tokens import mint
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.catalog import stored
from service.wire.invites import (
    PHONE_CHANNELS,
    GroupBaseline,
    GroupTethered,
    InviteCreate,
    Join,
    Joined,
)
from service.wire.rest.baselines import BaselineFromSession
from service.wire.rest.groups import GroupPatch

router = api_router("groups")


@router.post("/{id}/join", status_code=201, response_model=Joined)
async def join_group(
    id: str, body: Join, caller: AnyCaller, runtime: Running, request: Request
) -> Any:
    """Add a session for a phone to the group. Its token expires with the invite's."""
    owner = await permit(runtime, caller, id, "join")
    invite = caller.grant or Grant.lasting(id, "join", InviteCreate().expires_in)
    name = body.name.strip()
    if member := await _earlier_member(runtime, request, owner, id, body.previous_token):
        await runtime.sessions.patch(owner, member, {"name": name})
        await runtime.groups.patch(owner, id, GroupPatch(add=[member]))
    else:
        member = await _add_member(runtime, owner, id, dict(invite.settings or {}, name=name))
    token = mint(request, caller, Grant(member, "feed", invite.expires_at, {"group": id}))
    return {
        "session_id": member,
        "token": token,
        "expires_at": invite.expires_at,
        "stream_url": socket_url(request, f"/v1/sessions/{member}/stream"),
        "sensor_logger_url": sensor_logger_url(request, member, token),
    }


@router.post("/{id}/baseline", status_code=201, response_model=GroupTethered)
async def tether_group(id: str, body: GroupBaseline, owner: Owner, runtime: Running) -> Any:
    """Capture one member's loop as a baseline, and tether every member to it."""
    members = await _members(runtime, owner, id)
    if body.session_id not in members:
        detail = "session_id must be one of the group's members."
        raise Refusal("invalid_value", detail, field="session_id")
    name = members[body.session_id]["name"]
    capture = BaselineFromSession(session_id=body.session_id, zero=body.zero, name=name)
    baseline_id = (await runtime.sessions.capture(owner, capture))["id"]
    skipped = {}
    for member in members:
        try:
            await runtime.sessions.patch(owner, member, {"baseline_id": baseline_id})
        except Refusal as refusal:
            skipped[member] = refusal.detail
    tethered = [member for member in members if member not in skipped]
    return {"baseline_id": baseline_id, "tethered": tethered, "skipped": skipped}


async def _earlier_member(
    runtime: Runtime, request: Request, owner: str, id: str, token: str | None
) -> str | None:
    """The session that this token got by joining this group, if both are still good."""
    keyring: Keyring = request.app.state.keyring
    try:
        grant = keyring.identify(token).grant
    except Refusal:
        return None
    if grant is None or grant.settings != {"group": id}:
        return None
    return next(iter(await stored.find_all(runtime.store, "session", owner, [grant.id])), None)


async def _add_member(runtime: Runtime, owner: str, id: str, settings: dict[str, Any]) -> str:
    invited_with = settings.pop("baseline_id", None)
    if baseline_id := await _shared_baseline(runtime, owner, id, invited_with):
        settings["baseline_id"] = baseline_id
    session = await runtime.sessions.create(owner, await phone_spec(runtime, owner, settings))
    try:
        await runtime.groups.patch(owner, id, GroupPatch(add=[session["id"]]))
    except Refusal:
        with suppress(Refusal):  # an unused session also expires by itself
            await runtime.sessions.delete(owner, session["id"])
        raise
    return str(session["id"])


async def _members(runtime: Runtime, owner: str, id: str) -> dict[str, dict[str, Any]]:
    group = msgspec.json.decode((await stored.find(runtime.store, "group", owner, id)).doc)
    found = await stored.find_all(runtime.store, "session", owner, group["members"])
    return {member: msgspec.json.decode(record.doc) for member, record in found.items()}


async def _shared_baseline(
    runtime: Runtime, owner: str, id: str, invited_with: str | None
) -> str | None:
    """The baseline of the group's phones, or else the invite's, if it still exists."""
    members = reversed((await _members(runtime, owner, id)).values())
    in_use = [
        member["baseline_id"]
        for member in members
        if member["mode"] == "tethered" and member["channels"] == PHONE_CHANNELS
    ]
    wanted = list(dict.fromkeys(filter(None, [*in_use, invited_with])))
    found = await stored.find_all(runtime.store, "baseline", owner, wanted)
    return next((baseline for baseline in wanted if baseline in found), None)
