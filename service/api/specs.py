"""The OpenAPI and AsyncAPI documents, made from the routes and models.

`python openapi/generate.py` writes both to files.
"""

import inspect
import json
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from service.wire import binary, group, history, invites, packed, rest, stream, streams, watch
from service.wire.closing import CloseCode, should_reconnect

router = APIRouter(include_in_schema=False)

Models = list[type[BaseModel]]

_INFO = {
    "title": "ROPE",
    "version": version("rope-phase"),
    "description": "Live phase of any repeating signal. The websockets are in /asyncapi.json.",
}
_ID_PARAMETER = {"id": {"description": "The session's or group's id."}}
_EVERY_SOCKET: Models = [stream.Heartbeat, stream.Error]
_ANNOUNCEMENTS: Models = [stream.StatusChange, stream.Cycle, stream.Cue]
_REPLIES: Models = [stream.Phase, stream.Phases, stream.Ended, stream.Marked, stream.Durable]
_HISTORY: Models = [history.CycleEvent, history.StatusEvent, history.ConnectionEvent]
# name: its format's module, its channel, and what the server does with it
_PACKED = {
    "PackedSamples": (binary, "stream", "receive"),
    "PackedPackets": (packed, "streams", "receive"),
    "PackedReplies": (packed, "streams", "send"),
}
# name: address, query parameters, what the server receives, what it sends
CHANNELS: dict[str, tuple[str, type[BaseModel], Models, Models]] = {
    "stream": (
        "/v1/sessions/{id}/stream",
        stream.StreamOptions,
        [stream.Samples, stream.End, stream.Mark, stream.Flush],
        [stream.Ready, *_REPLIES, stream.Throttled, *_ANNOUNCEMENTS, *_EVERY_SOCKET],
    ),
    "streams": (
        "/v1/streams",
        stream.ReplyOptions,
        [streams.Packets, streams.SessionsRequest],
        [streams.StreamsReady, streams.Replies, stream.Throttled, *_EVERY_SOCKET],
    ),
    "events": (
        "/v1/events",
        history.EventsOptions,
        [],
        [history.EventsReady, *_HISTORY, history.Dropped, *_EVERY_SOCKET],
    ),
    "sessionWatch": (
        "/v1/sessions/{id}/watch",
        watch.WatchOptions,
        [],
        [watch.WatchReady, watch.SessionState, watch.Signal, *_ANNOUNCEMENTS, *_EVERY_SOCKET],
    ),
    "groupWatch": (
        "/v1/groups/{id}/watch",
        watch.GroupWatchOptions,
        [],
        [watch.WatchReady, group.GroupReport, *_EVERY_SOCKET],
    ),
}


def openapi(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        title, release, description = _INFO.values()
        document = get_openapi(
            title=title, version=release, description=description, routes=app.routes
        )
        document["components"]["schemas"] |= _schemas([rest.Problem, stream.Samples, invites.Push])
        for operations in document["paths"].values():
            for operation in operations.values():
                operation.get("security", []).append({})  # no key is needed on loopback
        app.openapi_schema = document
    return app.openapi_schema


@cache
def asyncapi() -> dict[str, Any]:
    models = [*dict.fromkeys(m for _, _, taken, sent in CHANNELS.values() for m in taken + sent)]
    messages: dict[str, Any] = {
        m.__name__: {
            "summary": inspect.cleandoc(m.__doc__ or m.__name__),
            "payload": _ref("components/schemas", m.__name__),
        }
        for m in models
    }
    for name, (module, _, _) in _PACKED.items():
        messages[name] = {
            "summary": f"A binary message, with the subprotocol {module.SUBPROTOCOL}.",
            "description": inspect.getdoc(module),
            "contentType": "application/octet-stream",
            "payload": {"type": "string", "format": "binary"},
        }
    channels, operations = {}, {}
    for name, (address, options, taken, sent) in CHANNELS.items():
        names = {"receive": [m.__name__ for m in taken], "send": [m.__name__ for m in sent]}
        for message, (_, channel, action) in _PACKED.items():
            names[action] += [message] if channel == name else []
        query = options.model_json_schema()
        query["properties"]["token"] = {"type": "string", "description": "A token or an API key."}
        channels[name] = {
            "address": address,
            "parameters": _ID_PARAMETER if "{id}" in address else {},
            "messages": {
                m: _ref("components/messages", m) for m in names["receive"] + names["send"]
            },
            "bindings": {"ws": {"method": "GET", "query": query}},
        }
        for action, members in names.items():
            if members:
                operations[f"{name}{action.title()}"] = {
                    "action": action,
                    "channel": _ref("channels", name),
                    "messages": [_ref(f"channels/{name}/messages", m) for m in members],
                }
    codes = ", ".join(
        f"{code.value} {code.name.lower()} ({'reconnect' if should_reconnect(code) else 'give up'})"
        for code in CloseCode
    )
    return {
        "asyncapi": "3.0.0",
        "info": _INFO
        | {"description": f"Skip message types you do not know. Close codes: {codes}."},
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:8000", "protocol": "ws"}},
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": _schemas(models)},
    }


@router.get("/asyncapi.json")
async def asyncapi_document() -> dict[str, Any]:
    return asyncapi()


def files(app: FastAPI) -> dict[str, str]:
    documents = {"openapi.json": openapi(app), "asyncapi.json": asyncapi()}
    return {
        name: json.dumps(d, indent=1, ensure_ascii=False) + "\n" for name, d in documents.items()
    }


def _schemas(models: Models) -> dict[str, Any]:
    template = "#/components/schemas/{model}"
    _, schemas = models_json_schema([(m, "validation") for m in models], ref_template=template)
    return dict(schemas["$defs"])


def _ref(section: str, name: str) -> dict[str, str]:
    return {"$ref": f"#/{section}/{name}"}
