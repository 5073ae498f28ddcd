"""Where the service is, and how a client reaches it."""

import ipaddress
import os
import ssl
from functools import cached_property, partial
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from rope_client.core.calls import Call, Pages
from rope_client.core.connection import Connection, Options
from rope_client.core.samples import Message
from rope_client.errors import ClientError, Unreachable
from rope_client.models import Model

Parsed = TypeVar("Parsed", bound=Model)

DEFAULT_URL = "http://127.0.0.1:8000"
CLOSE_SECONDS = 1.0  # to wait for the closing handshake; nothing rests on it
MAX_MESSAGE_BYTES = 64 * 2**20  # several times the largest reply or group report


class Base:
    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 30.0,
        retry_for: float = 60.0,
        verify: str | os.PathLike[str] | ssl.SSLContext | None = None,
    ) -> None:
        """Talk to the service at `url` (default: ROPE_URL, else this machine's port 8000).

        `key` is an API key or a token (default: ROPE_API_KEY). `timeout` is the seconds to wait
        for an answer, and `retry_for` the seconds for which a broken socket is opened again.
        `verify` is a certificate file to trust, such as a self-signed one, or an SSL context.
        """
        address = _address(url or os.environ.get("ROPE_URL") or DEFAULT_URL)
        self.url = str(address).rstrip("/")
        key = (key or os.environ.get("ROPE_API_KEY", "")).strip()
        if not (key.isascii() and key.isprintable()):  # httpx would quote it in its error
            raise ClientError("The key holds characters that no key has.")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._direct = _is_loopback(address.host)  # a proxy cannot reach this machine's loopback
        self._tls = _trusting(verify) if address.scheme == "https" else None
        sockets = f"ws{self.url.removeprefix('http')}/v1/"
        self._options = Options(sockets, timeout, retry_for, self._parse)
        self._connect()

    def _connect(self) -> None:
        raise NotImplementedError

    def _parse(self, model: type[Parsed], data: Message) -> Parsed:
        return model.model_validate(data)

    def _get(self, model: type[Parsed], path: str, /, **query: Any) -> Call[Parsed]:
        return Call("GET", path, partial(self._parse, model), query=query)

    def _post(self, model: type[Parsed], path: str, /, **body: Any) -> Call[Parsed]:
        return Call("POST", path, partial(self._parse, model), body)

    def _patch(self, model: type[Parsed], path: str, /, **body: Any) -> Call[Parsed]:
        return Call("PATCH", path, partial(self._parse, model), body)

    def _delete(self, path: str) -> Call[None]:
        return Call("DELETE", path, lambda _: None)

    def _pages(self, model: type[Parsed], path: str, /, **query: Any) -> Pages[Parsed]:
        return Pages(path, partial(self._parse, model), query)

    def _unreachable(self, error: Exception) -> Unreachable:
        cause = str(error) or type(error).__name__
        return Unreachable(f"No answer from {self.url}: {cause}. Is `rope serve` running there?")

    @cached_property
    def _http_options(self) -> dict[str, Any]:
        return {
            "base_url": self.url,
            "headers": self._headers,
            "timeout": self._options.timeout,
            "trust_env": not self._direct,
            "verify": self._tls or True,
        }

    def _socket_options(self, connection: Connection) -> dict[str, Any]:
        return {
            "additional_headers": self._headers,
            "subprotocols": [connection.subprotocol] if connection.subprotocol else None,
            "proxy": None if self._direct else True,
            "compression": None,
            "open_timeout": self._options.timeout,
            "close_timeout": CLOSE_SECONDS,
            "max_size": MAX_MESSAGE_BYTES,
            "max_queue": connection.max_queue,
            **({"ssl": self._tls} if self._tls else {}),
        }


def path_of(kind: str, id: str, *rest: str) -> str:
    """The path of a session, baseline or group. No id can lead to another route."""
    if not isinstance(id, str) or not id.strip("."):
        raise ClientError(f"Expected an id, such as {kind}.id, not {id!r:.40}.")
    return "/".join([f"{kind}s", quote(id, safe=""), *rest])


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or address.query:
        raise ClientError(f"The service's address must look like {DEFAULT_URL}.")
    return address


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rpartition(".")[2] == "localhost"


def _trusting(verify: str | os.PathLike[str] | ssl.SSLContext | None) -> ssl.SSLContext | None:
    if verify is None or isinstance(verify, ssl.SSLContext):
        return verify
    try:
        return ssl.create_default_context(cafile=os.fspath(verify))
    except (OSError, TypeError) as error:
        raise ClientError(f"verify must name a certificate file in PEM format: {error}") from None
