"""Connections to Redis: checking the URL, naming failures, and following a failover."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as Disconnected
from redis.exceptions import RedisError, ResponseError

from service.errors import StartupError, StoreRefused, StoreUnavailable

T = TypeVar("T")

TIMEOUT_SECONDS = 3.0  # Redis answers in well under a millisecond; this long means it is gone
RECONNECT_SECONDS = 0.5  # at least, between two replacements of all connections
MAX_CONNECTIONS = 32
FAILURES = (RedisError, OSError)

_READ_ONLY = "Redis is a read-only replica. ROPE_REDIS_URL must lead to the primary."
# By Redis's text, since the library does not classify errors that come from inside a script.
_REFUSALS = {
    "read.?only|MASTERDOWN|link with MASTER": _READ_ONLY,
    "maxmemory": "Redis is full. Raise its maxmemory, or delete sessions.",
    "(permission|can't access).*channel|can't publish": (
        "The Redis user has no permission for ROPE's channels. Grant it &rope:*."
    ),
    "permission|can't (access|run)": (
        "The Redis user has no permission for a key or command that ROPE needs; the log says which."
    ),
    "password|authentic": "Redis did not accept the user and password in ROPE_REDIS_URL.",
    "MISCONF": "Redis cannot write to its disk.",
    "NOREPLICAS": "Redis has fewer replicas than its min-replicas-to-write.",
    "loading the dataset": "Redis is loading its data. Try again shortly.",
    "max number of clients": "Redis is at its limit of clients (maxclients).",
}


class Connections:
    def __init__(self, url: str) -> None:
        self.on_failure: Callable[[StoreUnavailable, str], None] = lambda failure, cause: None
        self._url = url
        self._client = self.new_client()
        self._replaced_at = -RECONNECT_SECONDS
        self._retired: set[asyncio.Task[None]] = set()
        self.database = self._client.connection_pool.connection_kwargs.get("db", 0)

    def new_client(self) -> Any:
        try:
            pool = BlockingConnectionPool.from_url(
                self._url,
                max_connections=MAX_CONNECTIONS,
                timeout=TIMEOUT_SECONDS,
                socket_timeout=TIMEOUT_SECONDS,
                socket_connect_timeout=TIMEOUT_SECONDS,
                # Once, at once: a pooled connection may date from before a restart.
                retry=Retry(NoBackoff(), 1, (Disconnected,)),
            )
            pool.make_connection()  # type: ignore[no-untyped-call]  # checks the options; no I/O
        except (ValueError, TypeError, AttributeError, RedisError) as error:
            raise StartupError(_wrong_url(error)) from None
        if pool.connection_kwargs.get("decode_responses"):
            raise StartupError("ROPE_REDIS_URL cannot have decode_responses: the data is binary.")
        return Redis.from_pool(pool)

    async def run(self, command: Callable[[Any], Awaitable[T]]) -> T:
        """After a failover, open connections still lead to the old primary: replace them."""
        client = self._client
        try:
            try:
                return await command(client)
            except ResponseError as error:
                if _explain(error).detail != _READ_ONLY:
                    raise
                if client is self._client:
                    if time.monotonic() < self._replaced_at + RECONNECT_SECONDS:
                        raise
                    self.replace_client()
            return await command(self._client)
        except FAILURES as error:
            raise self.report(error) from error

    def report(self, error: Exception) -> StoreUnavailable:
        self.on_failure(failure := _explain(error), _text(error))
        return failure

    async def close(self) -> None:
        await asyncio.sleep(0)  # a task that is cancelled before it starts closes nothing
        for task in self._retired:
            task.cancel()
        await asyncio.gather(*self._retired, close(self._client), return_exceptions=True)

    def replace_client(self) -> None:
        task = asyncio.create_task(_close_when_done(self._client))
        self._retired.add(task)
        task.add_done_callback(self._retired.discard)
        self._client, self._replaced_at = self.new_client(), time.monotonic()


async def close(client: Any) -> None:
    with suppress(*FAILURES):
        await client.aclose()


async def _close_when_done(client: Any) -> None:
    try:
        await asyncio.sleep(3 * TIMEOUT_SECONDS)  # waiting for a connection, connecting, reading
    finally:
        await close(client)


def _explain(error: Exception) -> StoreUnavailable:
    text = _text(error)
    if not isinstance(error, OSError) and not text.startswith("Error "):  # from the socket
        for pattern, detail in _REFUSALS.items():
            if re.search(pattern, text, re.IGNORECASE):
                return StoreRefused(detail)
    if isinstance(error, ResponseError):
        return StoreUnavailable("Redis answered with an error; the service's log has it.")
    kind = StoreRefused if "connecting to" in text else StoreUnavailable
    return kind("Redis cannot be reached. Try again shortly.")


def _text(error: Exception) -> str:
    """Without the command, whose arguments are users' data, or the script's name."""
    text = str(error).rpartition("of pipeline caused error: ")[2]
    return text.removeprefix("Error running script")[:300] or type(error).__name__


def _wrong_url(error: Exception) -> str:
    """Never the URL itself: it may hold a password."""
    if unknown := re.search(r"keyword argument '(\w+)'", str(error)):
        tls = " For TLS, start it with rediss://." if unknown[1].startswith(("ssl", "tls")) else ""
        return f"ROPE_REDIS_URL has an option that cannot be used: {unknown[1]}.{tls}"
    return "ROPE_REDIS_URL must look like redis://host:6379/0, with valid values for any options."
