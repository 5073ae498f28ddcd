"""An app's backend that relays its devices to ROPE over one socket, and counts their repetitions.

Start `rope serve`, then `uvicorn examples.relay:app --port 8080`. A device connects to
`/devices/NAME` and sends `{"t": [...], "x": [...]}`, or `{"type": "end"}` when its set is over.
A real backend would authenticate its devices first.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from fastapi import FastAPI, HTTPException, Request, WebSocket, WebSocketDisconnect

from rope_client import AsyncClient, AsyncStreams, InputError, RopeError
from rope_client.models import CycleSet

TAU_MAX = 4.0  # seconds: the slowest repetition to expect


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
    async with (
        AsyncClient() as client,  # reads ROPE_URL and ROPE_API_KEY
        client.streams(fields=["cycle", "status"], latest=True) as streams,
    ):
        yield {"client": client, "streams": streams}


app = FastAPI(lifespan=lifespan)


@app.websocket("/devices/{name}")
async def relay(device: WebSocket, name: str) -> None:
    client: AsyncClient = device.state.client
    streams: AsyncStreams = device.state.streams
    session = await anext(client.sessions(name=name), None)
    session = session or await client.create_session(TAU_MAX, name=name)
    await device.accept()
    try:
        with suppress(WebSocketDisconnect):
            while True:
                try:
                    answer = await forward(streams, session.id, await device.receive_json())
                except (RopeError, ValueError) as error:  # it concerns this device only
                    answer = {"error": str(error)}
                await device.send_json(answer)
    finally:
        await streams.release(session.id)


async def forward(streams: AsyncStreams, session_id: str, message: object) -> dict[str, Any]:
    match message:
        case {"type": "end"}:
            ended = await streams.finish(session_id)
            return {"count": ended.cycle, "status": "ended"}
        case {"t": [_, *_] as t, "x": x}:
            reply = await streams.send(session_id, t, x)
            return {"count": int(reply.cycle[-1]), "status": str(reply.status[-1])}
    raise InputError('Send {"t": [...], "x": [...]} or {"type": "end"}.')


@app.get("/devices/{name}/sets")
async def sets(request: Request, name: str) -> list[CycleSet]:
    """The device's past sets, from ROPE's history."""
    client: AsyncClient = request.state.client
    if session := await anext(client.sessions(name=name), None):
        return await client.session_sets(session.id)
    raise HTTPException(404, "There is no such device.")
