"""REST routes that fill a group with phones, and give its members one phase zero."""

import time
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import msgspec
from fastapi import Request

from service.api.access.callers import AnyCaller, Owner, Running, left_group, permit, verified
from service.api.access.keys import Grant
from service.api.http.routing import api_router, socket_url
from service.api.routes.invites import MADE_AT, phone_spec, sensor_logger_url
from service.api.routes.tokens import mint
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.catalog import stored
from service.runtime.groups import roster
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
    """Add a session for a phone to the group. Its token expires with the invite's.

    A member that was removed comes back only with an invite that was made after that.
    """
    owner = await permit(runtime, caller, id, "join")
    invite = caller.grant or Grant.lasting(id, "join", InviteCreate().expires_in)
    settings: dict[str, Any] = dict(invite.settings or {}, name=body.name.strip())
    made_at = settings.pop(MADE_AT, 0.0 if caller.grant else time.time())
    if earlier := await _earlier_grant(runtime, request, owner, id, body.previous_token):
        member, group = earlier.id, await _group(runtime, owner, id)
        if roster.removed_since(group, member, made_at):
            raise left_group(set(group["members"]))
        await runtime.sessions.patch(owner, member, {"name": settings["name"]})
        # Starting again with one invite leaves alone what the group's owner has set since.
        if earlier.expires_at != invite.expires_at:
            with suppress(Refusal):  # they don't suit this session, which keeps its own
                changes = await _with_shared_baseline(runtime, owner, id, settings)
                await runtime.sessions.patch(owner, member, changes)
        await runtime.groups.patch(owner, id, GroupPatch(add=[member]))
    else:
        member = await _add_member(runtime, owner, id, settings)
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


async def _earlier_grant(
    runtime: Runtime, request: Request, owner: str, id: str, token: str | None
) -> Grant | None:
    """What this token got by joining this group, if its session is still there.

    It may have expired: the invite lets the phone in, and the token only says who it is.
    """
    try:
        grant = (await verified(request, token, expired_ok=True)).grant
    except Refusal as refusal:
        if refusal.status != HTTPStatus.UNAUTHORIZED:
            raise
        return None
    if grant is None or grant.joined != id:
        return None
    return grant if await stored.find_all(runtime.store, "session", owner, [grant.id]) else None


async def _add_member(runtime: Runtime, owner: str, id: str, settings: dict[str, Any]) -> str:
    settings = await _with_shared_baseline(runtime, owner, id, settings)
    session = await runtime.sessions.create(owner, await phone_spec(runtime, owner, settings))
    try:
        await runtime.groups.patch(owner, id, GroupPatch(add=[session["id"]]))
    except Refusal:
        with suppress(Refusal):  # an unused session also expires by itself
            await runtime.sessions.delete(owner, session["id"])
        raise
    return str(session["id"])


async def _group(runtime: Runtime, owner: str, id: str) -> Any:
    return msgspec.json.decode((await stored.find(runtime.store, "group", owner, id)).doc)


async def _members(runtime: Runtime, owner: str, id: str) -> dict[str, dict[str, Any]]:
    group = await _group(runtime, owner, id)
    found = await stored.find_all(runtime.store, "session", owner, group["members"])
    return {member: msgspec.json.decode(record.doc) for member, record in found.items()}


async def _with_shared_baseline(
    runtime: Runtime, owner: str, id: str, settings: dict[str, Any]
) -> dict[str, Any]:
    """An invite's settings, with the group's phones' baseline or else its own, if that exists."""
    settings = dict(settings)
    invited_with = settings.pop("baseline_id", None)
    members = reversed((await _members(runtime, owner, id)).values())
    in_use = [
        member["baseline_id"]
        for member in members
        if member["mode"] == "tethered" and member["channels"] == PHONE_CHANNELS
    ]
    wanted = list(dict.fromkeys(filter(None, [*in_use, invited_with])))
    found = await stored.find_all(runtime.store, "baseline", owner, wanted)
    existing = [baseline for baseline in wanted if baseline in found]
    return settings | {"baseline_id": existing[0]} if existing else settings
