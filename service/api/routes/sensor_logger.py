"""The REST route that the Sensor Logger app pushes to."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from fastapi import Query, Request

from service.api.access.callers import AnyCaller, Running, permit
from service.api.http.routing import api_router
from service.api.routes.invites import sender_view
from service.api.routes.samples import presence
from service.errors import Refusal
from service.runtime import Runtime
from service.session.sensor_logger import pushes
from service.session.sensor_logger.readings import AXES, read_push
from service.session.session import Session
from service.wire.invites import PushReply

router = api_router("sessions")

HOLD_SECONDS = 5.0  # that a push waits for an earlier one, if no later ones end the wait
DEFAULT_SENSORS = ["accelerometer", "gyroscope"]
_NAME = "[A-Za-z][A-Za-z0-9_ ]{0,39}"

Sensors = Annotated[
    str | None,
    Query(
        pattern=rf"^{_NAME}(,{_NAME}){{0,7}}$",
        description="Up to 8 sensors with x, y and z, by the app's names, separated by commas. "
        "Default: accelerometer,gyroscope; for a session of 3 channels, accelerometer.",
    ),
]
_NO_SENSOR = {
    "type": "object",
    "properties": {"payload": {"type": "array"}},
    "description": "Anything with no reading of a chosen sensor, such as the connection test.",
}
_SCHEMA = {"anyOf": [{"$ref": "#/components/schemas/Push"}, _NO_SENSOR]}
_BODY = {"requestBody": {"content": {"application/json": {"schema": _SCHEMA}}}}
_DETAILS = {
    "applied": None,
    "held": "It waits a few seconds for a push with a lower messageId.",
    "ignored": "It was a repeat, or later pushes have been applied already.",
}


@router.post("/{id}/sensor-logger", response_model=PushReply, openapi_extra=_BODY)
async def push_sensor_logger(
    id: str, caller: AnyCaller, runtime: Running, request: Request, sensors: Sensors = None
) -> Any:
    """The Sensor Logger app's HTTP push. Each `messageId` is applied once, in order."""
    owner = await permit(runtime, caller, id, "stream")
    view = await sender_view(runtime, owner, id)
    usual = DEFAULT_SENSORS[:1] if view["channels"] == len(AXES) else DEFAULT_SENSORS
    names = sensors.split(",") if sensors else usual
    body = await request.body()
    block = await runtime.intake.read(partial(read_push, body, names), len(body))
    if block is None:
        detail = f"Connected, but this push has no reading of: {', '.join(names)}."
        return view | {"outcome": "no_sensor", "detail": detail, "samples": 0}

    def work(session: Session) -> dict[str, Any]:
        before = session.samples
        outcome = pushes.apply_push(session, block, runtime.settings.max_batch, time.monotonic())
        applied = session.samples - before
        return session.view() | {
            "outcome": outcome,
            "detail": _DETAILS[outcome],
            "samples": applied,
        }

    reply = await runtime.intake.transact(owner, id, work, presence(request))
    if reply["outcome"] == "held":
        runtime.tasks.spawn(_release_later(runtime, owner, id, block.number))
    return reply


async def _release_later(runtime: Runtime, owner: str, id: str, number: int) -> None:
    await asyncio.sleep(HOLD_SECONDS)
    live = runtime.ownership.live.get(id)
    # If the session has moved on, to a socket or another replica, its next push settles this.
    if live and live.writer is None and pushes.is_held(live.session, number):
        with suppress(Refusal):
            await runtime.intake.transact(
                owner, id, lambda session: pushes.release_held(session, number, time.monotonic())
            )
