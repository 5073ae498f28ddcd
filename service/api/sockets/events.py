"""The socket that follows the events of all of a caller's sessions."""

from http import HTTPStatus

from fastapi import APIRouter, WebSocket

from service.api.access.passes import Pass
from service.api.sockets.peers import Peer
from service.errors import Refusal, Unavailable
from service.history.follow import Followers
from service.session.outgoing import encode
from service.wire.history import EventsOptions, EventsReady

router = APIRouter()


@router.websocket("/v1/events")
async def events(socket: WebSocket) -> None:
    await socket.app.state.peers.serve(socket, "events", _serve)


async def _serve(peer: Peer, access: Pass) -> None:
    if (caller := access.caller).grant:
        detail = "This needs an API key; a token covers only one session or group."
        raise Refusal("forbidden", detail, status=HTTPStatus.FORBIDDEN)
    if not peer.runtime.settings.history:
        detail = "This server stores no events, since ROPE_HISTORY is off."
        raise Refusal("history_off", detail, status=HTTPStatus.FORBIDDEN)
    options = peer.options(EventsOptions, type=peer.socket.query_params.getlist("type"))
    followers: Followers = peer.socket.app.state.history.followers
    cursor = await followers.start(caller.owner, options.cursor)
    await peer.send(EventsReady(cursor=str(cursor)).model_dump_json())

    async def send_events() -> None:
        try:
            async for item in followers.follow(caller.owner, cursor):
                if not options.type or item["type"] in (*options.type, "dropped"):
                    await peer.send(encode.text(item))
        except Refusal as refusal:
            peer.dismiss(refusal)
        except Exception:  # or the follower would wait for ever, and get only heartbeats
            peer.dismiss(Unavailable("internal_error", "Reading events failed. Connect again."))
            raise

    await peer.speak(send_events())
