"""REST routes of invites: links and QR codes that carry a token."""

import time
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import msgspec
import segno
from fastapi import Request

from service import addresses
from service.api.access.callers import AnyCaller, Owner, Running
from service.api.access.keys import Grant
from service.api.http.routing import api_router
from service.api.routes.tokens import mint, subject
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.catalog import stored
from service.session.session import Session
from service.session.spec import settled
from service.settings import Settings, is_loopback
from service.wire.invites import (
    PHONE_CHANNELS,
    PHONE_TAU_MAX,
    InviteCreate,
    InviteDetails,
    InviteScope,
    InviteView,
)
from service.wire.rest.sessions import SessionCreate

router = api_router("invites")

MADE_AT = "made_at"  # among a `join` grant's settings
_SESSION_SETTINGS = {"tau_max", "tau_min", "baseline_id"}
_HOW = "Start the service with --host 0.0.0.0 --https, or set ROPE_PUBLIC_URL."


@router.post("", status_code=201, response_model=InviteView)
async def create_invite(
    body: InviteCreate, owner: Owner, caller: AnyCaller, runtime: Running, request: Request
) -> Any:
    """A link that lets a phone feed a session, join a group, or watch either, and nothing else."""
    kind, id = await subject(runtime, owner, body.session_id, body.group_id)
    sending: InviteScope = "feed" if kind == "session" else "join"
    if (scope := body.scope or sending) not in (sending, "watch"):
        detail = f"The scope of an invite to a {kind} is {sending} or watch."
        raise Refusal("invalid_value", detail, field="scope")
    settings = body.model_dump(include=_SESSION_SETTINGS, exclude_none=True)
    if scope == "join":
        await phone_spec(runtime, owner, settings)
        settings[MADE_AT] = round(time.time(), 6)
    elif settings:
        field = next(iter(settings))
        raise Refusal("invalid_value", f"{field} is only for the scope join.", field=field)
    grant = Grant.lasting(id, scope, body.expires_in, settings or None)
    token, base = mint(request, caller, grant), _outside_url(request)
    url = f"{base}/#/{kind}s/{id}?token={token}" if scope == "watch" else f"{base}/phone#{token}"
    return {
        "token": token,
        "scope": scope,
        "expires_at": grant.expires_at,
        "url": url,
        "qr": segno.make_qr(url).svg_data_uri(light="#fff", omitsize=True),
        "sensor_logger_url": sensor_logger_url(request, id, token) if scope == "feed" else None,
        "warning": _warning(request, base, needs_sensors=scope != "watch"),
    }


@router.get("/self", response_model=InviteDetails)
async def describe_invite(caller: AnyCaller, runtime: Running) -> Any:
    """What the calling token is for, and what a sender needs to know to use it."""
    if (grant := caller.grant) is None:
        detail = "Call this with an invite's token. POST /v1/invites makes one."
        raise Refusal("not_found", detail, status=HTTPStatus.NOT_FOUND)
    if grant.kind == "session":
        doc = await sender_view(runtime, caller.owner, grant.id)
    else:
        group = await stored.find(runtime.store, "group", caller.owner, grant.id)
        doc = msgspec.json.decode(group.doc)
    about = {"scope": grant.scope, "kind": grant.kind, "expires_at": grant.expires_at}
    return doc | about | {"server_time": time.time()}


async def sender_view(runtime: Runtime, owner: str, id: str) -> dict[str, Any]:
    """A session as last saved, with the `channels` that it will take, if that is fixed."""
    record = await stored.find(runtime.store, "session", owner, id)
    view: dict[str, Any] = msgspec.json.decode(record.doc)
    ids = [view["baseline_id"]] if view["mode"] == "tethered" else view.get("baseline_ids")
    if view["channels"] is None and ids:
        baseline = await runtime.baselines.load(owner, ids[0])
        view["channels"] = baseline and baseline.channels
    return view


async def phone_spec(runtime: Runtime, owner: str, settings: dict[str, Any]) -> SessionCreate:
    """The settings of a phone's session, checked as they would be on creating it."""
    baseline = await runtime.baselines.load(owner, settings.get("baseline_id"))
    if "baseline_id" in settings and baseline is None:
        raise stored.unknown("baseline", "baseline_id")
    channels = baseline.channels if baseline else PHONE_CHANNELS
    if channels not in (3, PHONE_CHANNELS):
        detail = f"A phone sends 3 or {PHONE_CHANNELS} channels, but the baseline has {channels}."
        raise Refusal("wrong_channels", detail, field="baseline_id")
    fields = {"tau_max": PHONE_TAU_MAX, "channels": channels} | settings
    spec = settled(SessionCreate.model_validate(fields))
    Session.start(spec, baseline, runtime.settings)
    return spec


def sensor_logger_url(request: Request, session_id: str, token: str) -> str:
    return f"{_outside_url(request)}/v1/sessions/{session_id}/sensor-logger?token={token}"


def _outside_url(request: Request) -> str:
    """The service's address for another device, although the caller may have used localhost."""
    settings: Settings = request.app.state.settings
    if settings.public_url:
        return settings.public_url.rstrip("/")
    base, host = request.base_url, request.base_url.hostname or ""
    local = is_loopback(host) or host in addresses.WILDCARDS
    if local and settings.host in addresses.WILDCARDS:
        base = base.replace(hostname=next(iter(addresses.network_addresses()), "localhost"))
    return str(base).rstrip("/")


def _warning(request: Request, base: str, needs_sensors: bool) -> str | None:
    parts = urlsplit(base)
    if is_loopback(parts.hostname or ""):
        return f"This link works only on this machine. {_HOW}"
    guessed = not request.app.state.settings.public_url and parts.hostname != request.url.hostname
    if guessed and addresses.is_virtual(parts.hostname or ""):
        return (
            f"A phone probably cannot reach {parts.hostname}: it belongs to a container, a virtual "
            "machine or a VPN. Set ROPE_PUBLIC_URL to the service's HTTPS address on the phones' "
            "network, or open this page at that address."
        )
    if needs_sensors and parts.scheme != "https":
        return f"A phone's browser gives motion data only to HTTPS pages. {_HOW}"
    return None
