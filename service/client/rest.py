"""The client's front door: the REST routes, and the way to the sockets."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import Any, Literal, Self, TypeVar, Unpack
from urllib.parse import quote

import httpx
from numpy.typing import ArrayLike
from pydantic import BaseModel

from rope_engine.arrays import as_finite
from rope_engine.geometry import Baseline, Frame
from service.client.errors import ClientError, Refused, Unreachable
from service.client.keywords import (
    GroupChanges,
    GroupOptions,
    SessionChanges,
    SessionOptions,
    as_json,
)
from service.client.link import Link
from service.client.stream import Event, Stream
from service.settings import is_loopback
from service.wire import binary, rest
from service.wire.group import GroupReport
from service.wire.stream import Cycle, StatusChange
from service.wire.watch import SessionState, Signal

Model = TypeVar("Model", bound=BaseModel)
SessionUpdate = SessionState | Signal | StatusChange | Cycle

DEFAULT_URL = "http://127.0.0.1:8000"
BUFFER_BYTES = 16 * 2**20  # over an hour of three channels at 100 Hz


class Client:
    """Talks to the service at `url` (default: ROPE_URL, else this machine's port 8000).

    `key` is an API key or a token (default: ROPE_API_KEY). `timeout` is the seconds to wait for
    an answer, and `retry_for` the seconds for which a broken socket is dialled again.
    Threads may share a client.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 30.0,
        retry_for: float = 60.0,
    ) -> None:
        address = _address(url or os.environ.get("ROPE_URL") or DEFAULT_URL)
        self.url = str(address).rstrip("/")
        key = (key or os.environ.get("ROPE_API_KEY", "")).strip()
        if not (key.isascii() and key.isprintable()):  # httpx would quote it in its error
            raise ClientError("The key holds characters that no key has.")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._timeout, self._retry_for = timeout, retry_for
        self._direct = is_loopback(address.host)  # a proxy cannot reach this machine's loopback
        self._http = httpx.Client(
            base_url=self.url, headers=self._headers, timeout=timeout, trust_env=not self._direct
        )

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def create_session(self, tau_max: float, **options: Unpack[SessionOptions]) -> rest.SessionView:
        """Start a session. `tau_max` is the longest cycle to expect, in seconds."""
        return self._call(rest.SessionView, "POST", "sessions", tau_max=tau_max, **options)

    def session(self, id: str) -> rest.SessionView:
        return self._call(rest.SessionView, "GET", _path("sessions", id))

    def sessions(self) -> Iterator[rest.SessionView]:
        return self._list(rest.SessionView, "sessions")

    def update_session(self, id: str, **changes: Unpack[SessionChanges]) -> rest.PatchedSession:
        """Change a session, even while it streams. None puts a setting back to its default."""
        return self._call(rest.PatchedSession, "PATCH", _path("sessions", id), **changes)

    def delete_session(self, id: str) -> None:
        self._request("DELETE", _path("sessions", id))

    def create_baseline(
        self, loop: Baseline | ArrayLike, *, frame: Frame | None = None, name: str | None = None
    ) -> rest.BaselineView:
        """Store one loop, whose first row is phase zero."""
        if isinstance(loop, Baseline):
            frame, loop = frame or loop.frame, loop.positions
        body = {"positions": as_finite(loop, "positions"), "frame": frame, "name": name}
        return self._call(rest.BaselineView, "POST", "baselines", **body)

    def capture_baseline(
        self,
        session_id: str,
        *,
        zero: Literal["current", "peak"] | float = "current",
        name: str | None = None,
    ) -> rest.BaselineView:
        """Store the loop that a tracking session has learned."""
        body = {"session_id": session_id, "zero": zero, "name": name}
        return self._call(rest.BaselineView, "POST", "baselines", **body)

    def baseline(self, id: str) -> rest.BaselineView:
        return self._call(rest.BaselineView, "GET", _path("baselines", id))

    def baselines(self) -> Iterator[rest.BaselineSummary]:
        return self._list(rest.BaselineSummary, "baselines")

    def delete_baseline(self, id: str) -> None:
        self._request("DELETE", _path("baselines", id))

    def create_group(
        self, members: Sequence[str] = (), **options: Unpack[GroupOptions]
    ) -> rest.GroupView:
        return self._call(rest.GroupView, "POST", "groups", members=members, **options)

    def group(self, id: str) -> rest.GroupDetail:
        """Return a group with its figures as they are now."""
        return self._call(rest.GroupDetail, "GET", _path("groups", id))

    def groups(self) -> Iterator[rest.GroupView]:
        return self._list(rest.GroupView, "groups")

    def update_group(self, id: str, **changes: Unpack[GroupChanges]) -> rest.GroupView:
        return self._call(rest.GroupView, "PATCH", _path("groups", id), **changes)

    def delete_group(self, id: str) -> None:
        self._request("DELETE", _path("groups", id))

    def create_token(
        self,
        *,
        session_id: str | None = None,
        group_id: str | None = None,
        scope: Literal["watch", "stream"] = "watch",
        expires_in: float = 3600,
    ) -> rest.TokenView:
        """Mint a credential for one session or group, to hand to a browser or a device."""
        body = {"session_id": session_id, "group_id": group_id, "expires_in": expires_in}
        return self._call(rest.TokenView, "POST", "tokens", scope=scope, **body)

    def stream(
        self,
        session_id: str,
        *,
        on_event: Callable[[Event], object] | None = None,
        buffer_bytes: int = BUFFER_BYTES,
    ) -> Stream:
        """Open the socket that feeds a session. `on_event` gets status changes and cycles."""
        path = _path("sessions", session_id) + "/stream"
        link = self._link(path, {"events": on_event is not None}, binary.SUBPROTOCOL)
        return Stream(link, buffer_bytes, on_event)

    def watch_session(self, id: str, *, rate: float = 10) -> Generator[SessionUpdate, None, None]:
        """Yield a session's state, signal and events, without end."""
        link = self._link(_path("sessions", id) + "/watch", {"rate": rate})
        return _watch(link, SessionState, Signal, StatusChange, Cycle)

    def watch_group(
        self,
        id: str,
        *,
        rate: float = 10,
        pairs: bool | None = None,
        ratios: Sequence[tuple[str, str] | tuple[str, str, int, int]] = (),
    ) -> Generator[GroupReport, None, None]:
        """Yield `rate` reports a second. A ratio is two members, with n and m if they are known."""
        query: dict[str, Any] = {"rate": rate, "ratio": [":".join(map(str, r)) for r in ratios]}
        if pairs is not None:
            query["pairs"] = pairs
        return _watch(self._link(_path("groups", id) + "/watch", query), GroupReport)

    def _link(self, path: str, query: dict[str, Any], subprotocol: str | None = None) -> Link:
        return Link(
            f"ws{self.url.removeprefix('http')}/v1/{path}?{httpx.QueryParams(query)}",
            self._headers,
            timeout=self._timeout,
            retry_for=self._retry_for,
            direct=self._direct,
            subprotocol=subprotocol,
        )

    def _call(self, model: type[Model], method: str, path: str, /, **body: Any) -> Model:
        content = None if method == "GET" else as_json(body)
        headers = {"Content-Type": "application/json"}
        return model.model_validate(self._request(method, path, content=content, headers=headers))

    def _list(self, model: type[Model], path: str) -> Iterator[Model]:
        query: dict[str, str] = {}
        while True:
            page = self._request("GET", path, params=query)
            yield from map(model.model_validate, page["items"])
            if page["next"] is None:
                return
            query = {"cursor": page["next"]}

    def _request(self, method: str, path: str, **options: Any) -> Any:
        try:
            response = self._http.request(method, f"/v1/{path}", **options)
        except httpx.TransportError as error:
            hint = "Is `rope serve` running there?"
            raise Unreachable(f"No answer from {self.url}: {error}. {hint}") from error
        kind = response.headers.get("Content-Type", "")
        if response.status_code == httpx.codes.NO_CONTENT:
            return None
        if response.is_success and kind.startswith("application/json"):
            return response.json()
        if kind.startswith("application/problem+json"):
            raise Refused(response.json())
        failure = Unreachable if response.is_server_error else ClientError
        raise failure(f"{self.url} gave HTTP {response.status_code}, and not as ROPE would.")


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or address.query:
        raise ClientError(f"The service's address must look like {DEFAULT_URL}.")
    return address


def _path(kind: str, id: str) -> str:
    if not isinstance(id, str) or not id.strip("."):
        raise ClientError(f"Expected an id, such as {kind[:-1]}.id, not {id!r:.40}.")
    return f"{kind}/{quote(id, safe='')}"


def _watch(link: Link, *models: type[BaseModel]) -> Generator[Any, None, None]:
    known = {model.model_fields["type"].default: model for model in models}
    with closing(link):
        while True:
            message = link.persist(link.receive)
            if model := known.get(message["type"]):
                yield model.model_validate(message)
