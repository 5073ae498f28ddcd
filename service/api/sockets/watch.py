"""The read-only sockets. A watcher that falls behind misses updates, and nobody else notices."""

import asyncio
import time
from collections import deque
from collections.abc import Coroutine
from functools import partial
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, WebSocket

from rope_engine.groups.synchrony import MAX_RATIO_TERM
from service.api.access.passes import Pass
from service.api.http.routing import with_session_urls
from service.api.sockets.peers import Peer
from service.errors import Refusal, deleted
from service.runtime.bus import Body
from service.runtime.groups.monitors import Monitor, Question
from service.runtime.watching.subscriptions import Key
from service.session.outgoing import encode
from service.session.thinning import MAX_POINTS
from service.wire.watch import GroupWatchOptions, SessionState, WatchOptions, WatchReady

router = APIRouter()

MAX_ANNOUNCEMENTS = 256  # waiting for one watcher


@router.websocket("/v1/sessions/{id}/watch")
async def watch_session(socket: WebSocket, id: str) -> None:
    await socket.app.state.peers.serve(socket, "watch", partial(_watch_session, id))


@router.websocket("/v1/groups/{id}/watch")
async def watch_group(socket: WebSocket, id: str) -> None:
    await socket.app.state.peers.serve(socket, "watch", partial(_watch_group, id))


@router.websocket("/{path:path}")
async def no_such_socket(socket: WebSocket) -> None:
    async def refuse(peer: Peer, access: Pass) -> None:
        detail = "There is no socket here. Use a session's stream_url or a watch_url."
        raise Refusal("not_found", detail, status=HTTPStatus.NOT_FOUND)

    await socket.app.state.peers.serve(socket, "watch", refuse)


async def _watch_session(id: str, peer: Peer, access: Pass) -> None:
    runtime, rate = peer.runtime, peer.options(WatchOptions).rate
    owner = await access.permit(id, "watch")
    state = await runtime.sessions.inspect(owner, id, with_loop=True)
    backlog = _Backlog(peer, state)
    keys: list[Key] = [(id, "signal")]
    runtime.subscriptions.subscribe(keys, backlog.add)
    try:
        await _speak(peer, rate, backlog.send(rate))
    finally:
        runtime.subscriptions.unsubscribe(keys, backlog.add)


async def _watch_group(id: str, peer: Peer, access: Pass) -> None:
    runtime = peer.runtime
    options = peer.options(GroupWatchOptions, ratio=peer.socket.query_params.getlist("ratio"))
    monitor = await runtime.monitors.open(await access.permit(id, "watch"), id)
    question = Question(options.pairs, tuple(_ratio(text, monitor) for text in options.ratio))
    monitor.watchers += 1
    try:
        await _speak(peer, options.rate, _send_reports(peer, monitor, question, options.rate))
    finally:
        monitor.watchers -= 1


async def _speak(peer: Peer, rate: float, speech: Coroutine[Any, Any, None]) -> None:
    await peer.send(WatchReady(rate=rate).model_dump_json())
    await peer.speak(speech)


async def _send_reports(peer: Peer, monitor: Monitor, question: Question, rate: float) -> None:
    while not monitor.deleted:
        start = time.monotonic()
        await peer.send(await monitor.report(question, max_age=0.5 / rate))
        await asyncio.sleep(start + 1 / rate - time.monotonic())
    peer.dismiss(deleted("group"))


def _ratio(text: str, monitor: Monitor) -> tuple[str, str, tuple[int, int] | None]:
    a, b, *terms = text.split(":")
    if not {a, b} <= set(monitor.doc["members"]):
        raise Refusal("invalid_value", "A ratio is between two of the members.", field="ratio")
    if any(not 1 <= int(term) <= MAX_RATIO_TERM for term in terms):
        raise Refusal("invalid_value", f"n and m go from 1 to {MAX_RATIO_TERM}.", field="ratio")
    return a, b, (int(terms[0]), int(terms[1])) if terms else None


class _Backlog:
    """What one session's watcher has yet to be sent. When it is full, the oldest goes."""

    def __init__(self, peer: Peer, state: Body) -> None:
        self._peer = peer
        self._state: Body | None = state
        self._signal: Body | None = None
        self._announcements: deque[str] = deque(maxlen=MAX_ANNOUNCEMENTS)
        self._waiting = asyncio.Event()

    def add(self, _: str, update: Body) -> None:
        if update.get("deleted"):
            return self._peer.dismiss(deleted("session"))
        self._state = update.get("state", self._state)
        if signal := update.get("signal"):
            if old := self._signal:
                signal = signal | {
                    k: (old[k] + signal[k])[-MAX_POINTS:] for k in ("t", "x", "phase")
                }
            self._signal = signal
        self._announcements.extend(update.get("announcements", ()))
        self._waiting.set()

    async def send(self, rate: float) -> None:
        while True:
            self._waiting.clear()
            texts = [encode.text({"type": "signal", **self._signal})] if self._signal else []
            texts += self._announcements
            if state := self._state:
                view = with_session_urls(self._peer.socket, state["session"])
                texts.append(
                    SessionState.model_validate(state | {"session": view}).model_dump_json()
                )
            self._signal = self._state = None
            self._announcements.clear()
            for text in texts:
                await self._peer.send(text)
            await asyncio.sleep(1 / rate)
            await self._waiting.wait()
