"""The yardstick: the barest FastAPI websocket, on the same uvicorn, event loop and options."""

import sys

import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.get("/readyz")
async def ready() -> None:
    pass


@app.websocket("/echo")
async def echo(socket: WebSocket) -> None:
    await socket.accept()
    async for text in socket.iter_text():
        await socket.send_text(text)


if __name__ == "__main__":
    uvicorn.run(
        app,
        port=int(sys.argv[1]),
        ws_per_message_deflate=False,
        ws_ping_timeout=None,
        log_level="warning",
    )
