"""Python clients for the ROPE service. They need neither the server nor the engine."""

from rope_client import models
from rope_client.aio.client import AsyncClient
from rope_client.aio.streams import AsyncStream, AsyncStreams
from rope_client.blocking.client import Client
from rope_client.blocking.streams import Stream, Streams
from rope_client.core.samples import Reply
from rope_client.core.sending import Event
from rope_client.errors import ClientError, InputError, Refused, RopeError, Unreachable

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "AsyncStreams",
    "Client",
    "ClientError",
    "Event",
    "InputError",
    "Refused",
    "Reply",
    "RopeError",
    "Stream",
    "Streams",
    "Unreachable",
    "models",
]
