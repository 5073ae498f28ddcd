"""The REST route that the Sensor Logger app pushes to."""

from typing import Annotated, Any

from fastapi import Query, Request, Response

from service.api.access.callers import AnyCaller, Running, permit
from service.api.http.problems import SHOWN, as_shown_text
from service.api.http.routing import api_router
from service.api.routes.invites import sender_view
from service.api.routes.samples import presence
from service.runtime.sessions.intake import INLINE_BYTES
from service.session.sensor_logger.readings import AXES, read_push
from service.wire.invites import PushReply

router = api_router("sessions")

DEFAULT_SENSORS = ["accelerometer", "gyroscope"]
_NAME = "[A-Za-z][A-Za-z0-9_ ]{0,39}"

Sensors = Annotated[
    str | None,
    Query(
        pattern=rf"^{_NAME}(,{_NAME}){{0,7}}$",
        description="Up to 8 sensors with x, y and z, by the app's names in any case, with commas."
        " Default: accelerometer,gyroscope; for a session of 3 channels, accelerometer.",
    ),
]
_NO_SENSOR = {
    "type": "object",
    "properties": {"payload": {"type": "array"}},
    "description": "Anything with no reading of a chosen sensor, such as the connection test.",
}
_SCHEMA = {"anyOf": [{"$ref": "#/components/schemas/Push"}, _NO_SENSOR]}
_BODY = {"requestBody": {"content": {"application/json": {"schema": _SCHEMA}}}}


@router.post("/{id}/sensor-logger", response_model=PushReply, openapi_extra=_BODY, responses=SHOWN)
@as_shown_text
async def push_sensor_logger(
    id: str, caller: AnyCaller, runtime: Running, request: Request, sensors: Sensors = None
) -> Any:
    """The Sensor Logger app's HTTP push. Each `messageId` is applied once, in order."""
    owner = await permit(runtime, caller, id, "stream")
    view = await sender_view(runtime, owner, id)
    usual = DEFAULT_SENSORS[:1] if view["channels"] == len(AXES) else DEFAULT_SENSORS
    names = sensors.split(",") if sensors else usual
    body = await request.body()
    push = await runtime.intake.work_through(read_push(body, names), len(body) <= INLINE_BYTES)
    if push is None:
        detail = f"Connected, but this push has no reading of: {', '.join(names)}."
        return view | {"outcome": "no_sensor", "detail": detail, "samples": 0}
    (reply,), _ = await runtime.intake.post(owner, id, push, presence(request))
    return Response(reply, media_type="application/json")
