"""A REST request as a value, and how a method that returns one becomes blocking or async."""

import functools
import json
from collections.abc import (
    AsyncGenerator,
    AsyncIterator,
    Callable,
    Coroutine,
    Generator,
    Iterator,
    Mapping,
)
from dataclasses import dataclass, field
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, cast, overload

import httpx
import numpy as np

from rope_client.core.watching import Watch
from rope_client.errors import ClientError, Refused, Unreachable
from rope_client.keywords import HasAxes

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Plan = TypeVar("Plan")


@dataclass
class Call(Generic[Result]):
    method: str
    path: str
    parse: Callable[[Any], Result]
    body: Mapping[str, Any] | None = None
    query: dict[str, Any] = field(default_factory=dict)
    accept: str = "application/json"

    def request(self, http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
        content = None if self.body is None else json.dumps(self.body, default=_plain)
        headers = {"Content-Type": "application/json"} if content else {}
        query = {name: value for name, value in self.query.items() if value is not None}
        return http.build_request(
            self.method, f"/v1/{self.path}", content=content, params=query, headers=headers
        )

    def read(self, response: httpx.Response) -> Result:
        kind = response.headers.get("Content-Type", "")
        if response.status_code == httpx.codes.NO_CONTENT:
            return self.parse(None)
        if response.is_success and kind.startswith(self.accept):
            return self.parse(response.json() if "json" in self.accept else response.text)
        if kind.startswith("application/problem+json"):
            raise Refused(response.json())
        failure = Unreachable if response.is_server_error else ClientError
        where = response.url.copy_with(query=None, userinfo=b"")
        raise failure(f"{where} gave HTTP {response.status_code}, and not as ROPE would.")


class Pages(Generic[Result]):
    """A list that is fetched page by page: make `call` and pass on its result, while it is set."""

    def __init__(self, path: str, parse: Callable[[Any], Result], query: dict[str, Any]) -> None:
        self.call: Call[Any] | None = Call("GET", path, dict, query=query)
        self._parse = parse

    def read(self, page: Mapping[str, Any]) -> Iterator[Result]:
        if self.call and page["next"] is not None:
            self.call.query["cursor"] = page["next"]
        else:
            self.call = None
        return map(self._parse, page["items"])


class Blocking(Protocol):
    def __enter__(self) -> Any: ...


class Asynchronous(Protocol):
    async def __aenter__(self) -> Any: ...


class Route(Generic[Arguments, Plan]):
    """For type checkers: what a route's method returns on each kind of client."""

    @overload
    def __get__(
        self: "Route[Arguments, Call[Result]]", client: Blocking, owner: type
    ) -> Callable[Arguments, Result]: ...
    @overload
    def __get__(
        self: "Route[Arguments, Call[Result]]", client: Asynchronous, owner: type
    ) -> Callable[Arguments, Coroutine[Any, Any, Result]]: ...
    @overload
    def __get__(
        self: "Route[Arguments, Pages[Result]]", client: Blocking, owner: type
    ) -> Callable[Arguments, Iterator[Result]]: ...
    @overload
    def __get__(
        self: "Route[Arguments, Pages[Result]]", client: Asynchronous, owner: type
    ) -> Callable[Arguments, AsyncIterator[Result]]: ...
    @overload
    def __get__(
        self: "Route[Arguments, Watch[Result]]", client: Blocking, owner: type
    ) -> Callable[Arguments, Generator[Result, None, None]]: ...
    @overload
    def __get__(
        self: "Route[Arguments, Watch[Result]]", client: Asynchronous, owner: type
    ) -> Callable[Arguments, AsyncGenerator[Result, None]]: ...
    def __get__(self, client: object, owner: type) -> Any:
        raise NotImplementedError


def route(describe: Callable[Concatenate[Any, Arguments], Plan]) -> Route[Arguments, Plan]:
    """Turn a method that describes a request into one that has its client perform it."""

    @functools.wraps(describe)
    def method(client: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        plan = describe(client, *args, **kwargs)
        if isinstance(plan, Call):
            return client._call(plan)
        return client._list(plan) if isinstance(plan, Pages) else client._watch(plan)

    return cast("Route[Arguments, Plan]", method)


def _plain(value: object) -> object:
    if isinstance(value, HasAxes):
        return {"axes": value.axes}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"A {type(value).__name__} cannot be sent to the service.")
