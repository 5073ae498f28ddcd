"""The stream socket's messages, over HTTP."""

from functools import partial

from fastapi import Request, Response

from service.api.access.callers import AnyCaller, Running, permit
from service.api.access.keys import Caller
from service.api.http.routing import REPEATED, api_router
from service.api.sockets.peers import poll_sockets
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.sessions.intake import is_from_a_sender
from service.runtime.sessions.ownership import Presence
from service.session.incoming.decode import Message, Numbered, decode
from service.session.outgoing import encode
from service.wire import rest
from service.wire.stream import End, EndedOverHttp, Flush, Mark, Marked

router = api_router("sessions")

_SAMPLES = {"application/json": {"schema": {"$ref": "#/components/schemas/Samples"}}}


@router.post(
    "/{id}/samples",
    response_model=rest.PhaseOverHttp | rest.PhasesOverHttp,
    openapi_extra={"requestBody": {"required": True, "content": _SAMPLES}},
)
async def post_samples(id: str, caller: AnyCaller, runtime: Running, request: Request) -> Response:
    """The stream socket's message and reply. It takes over from an open socket, and is durable."""
    body = await request.body()
    message = await runtime.intake.read(partial(decode, body, packed=False), len(body))
    if isinstance(message, Flush):
        raise Refusal("invalid_message", "Over HTTP there is nothing to flush.", field="type")
    return await _apply(id, caller, runtime, request, message)


@router.post("/{id}/end", response_model=EndedOverHttp)
async def end_recording(
    id: str, caller: AnyCaller, runtime: Running, request: Request, body: End | None = None
) -> Response:
    """Say that the recording has ended, and get the final count. More samples may follow.

    A sender's socket stays open, unless this has a `seq`, which makes its caller the sender.
    """
    return await _apply(id, caller, runtime, request, body or End())


@router.post("/{id}/marks", response_model=Marked)
async def post_mark(
    id: str, caller: AnyCaller, runtime: Running, request: Request, body: Mark
) -> Response:
    """Say that phase zero belongs at a recent instant, such as a heel strike.

    A sender's socket stays open, unless this has a `seq`, which makes its caller the sender.
    """
    return await _apply(id, caller, runtime, request, body)


def presence(request: Request) -> Presence:
    """For a request whose body has been read."""

    async def present() -> bool:
        await poll_sockets()
        return not await request.is_disconnected()

    return present


async def _apply(
    id: str, caller: Caller, runtime: Runtime, request: Request, message: Numbered
) -> Response:
    owner = await permit(runtime, caller, id, "stream")
    tried = False

    async def may_displace() -> bool:
        nonlocal tried
        if not tried and isinstance(message, Message):
            tried = True
            await runtime.sessions.try_out(owner, id, message)
        return await presence(request)()

    if isinstance(message, Message) or is_from_a_sender(message):
        (reply, *events), seq = await runtime.intake.post(owner, id, message, may_displace)
    else:
        (reply, *events), seq = await runtime.sessions.submit(owner, id, message)
    if reply.endswith('"duplicate":true}'):
        request.scope[REPEATED] = True
    reply = encode.with_durable_seq(reply, seq)
    if events:
        reply = encode.with_field(reply, "events", f"[{','.join(events)}]")
    return Response(reply, media_type="application/json")
