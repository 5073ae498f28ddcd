"""Feeding one session so that no sample is lost or counted twice."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from websockets.exceptions import WebSocketException

from rope_engine.arrays import as_floats
from rope_engine.errors import InputError
from rope_engine.limits import MAX_MAGNITUDE
from service.client.errors import ClientError, Refused, Unreachable
from service.client.link import Link, Message, Result, logger
from service.wire import binary
from service.wire.stream import Cycle, Flush, Limits, StatusChange

Event = StatusChange | Cycle

MAX_PART = 10_000  # samples a message: the reply stays under 1 MB, and other streams get a turn
FLUSH_PAUSE = 0.25  # seconds between requests to a store that is away
_FLUSH = Flush().model_dump_json()
_EVENTS: dict[str, type[Event]] = {"status": StatusChange, "cycle": Cycle}
_COLUMNS = {"phase": float, "cycle": np.int64, "period": float, "confidence": float, "status": str}


@dataclass(frozen=True, eq=False)
class Reply:
    """One element for each sample sent. No phase or period is NaN."""

    t: NDArray[Any]
    phase: NDArray[np.float64]
    cycle: NDArray[np.int64]
    period: NDArray[np.float64]
    confidence: NDArray[np.float64]
    status: NDArray[np.str_]
    stale: int  # samples that were too old to be used


class Stream:
    """Made by `Client.stream`. It serves one thread at a time.

    Each message is kept until the service has both answered it and made it durable, and after a
    break whatever the service lacks is sent again.
    """

    def __init__(
        self, link: Link, buffer_bytes: int, on_event: Callable[[Event], object] | None
    ) -> None:
        self._link, self._buffer_bytes, self._on_event = link, buffer_bytes, on_event
        self._kept: deque[bytes] = deque()  # frames, numbered up to `_newest`
        self._kept_bytes = 0
        self._newest = self._answered = 0
        self._applied = 0  # on this connection, the service has everything up to here
        self._events: list[Event] = []
        self._repeating = False  # whether the latest reply had been received before
        self._closed = False
        self._persist(lambda: None)

    @property
    def reconnects(self) -> int:
        """How often the connection was made again."""
        return self._link.connections - 1

    @property
    def buffered_bytes(self) -> int:
        """What is kept for sending again."""
        return self._kept_bytes

    def send(self, t: ArrayLike, x: ArrayLike) -> Reply:
        """Send a block, one sample, or a packet with one stamp, and wait for its phases.

        Bad input raises `InputError` or `Refused`, and the stream carries on.
        """
        if self._closed:
            raise ClientError("The stream is closed. Open another with Client.stream.")
        replies = [self._exchange(*part) for part in self._parts(*_as_block(t, x))]
        self._announce()
        columns = {
            name: np.array([value for reply in replies for value in reply[name]], kind)
            for name, kind in {"t": None, **_COLUMNS}.items()
        }
        return Reply(**columns, stale=sum(reply.get("stale", 0) for reply in replies))

    def flush(self) -> None:
        """Wait until everything sent would survive a crash of the service."""
        deadline = time.monotonic() + self._link.retry_for
        while self._kept:
            self._persist(self._ask_for_checkpoint)
            if self._kept:
                if time.monotonic() > deadline:
                    raise Unreachable("The service answers, but cannot reach its store.")
                time.sleep(FLUSH_PAUSE)

    def close(self) -> None:
        """Flush, then close the socket. The session stays."""
        try:
            if not self._closed:
                self.flush()
                self._announce()
        finally:
            self._abandon()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:  # Ctrl-C must not wait for a service that is away
            self._abandon()
        self.close()

    def _abandon(self) -> None:
        self._closed = True
        self._link.close()

    def _parts(self, t: NDArray[Any], x: NDArray[Any]) -> Iterator[tuple[NDArray[Any], ...]]:
        room = min(self._limits.max_message_bytes, self._buffer_bytes) - binary.HEADER.size
        size = min(MAX_PART, self._limits.max_batch, room // (8 + x.itemsize * x.shape[1]))
        if size < (1 if t.ndim else len(x)):
            raise InputError("One packet or sample does not fit in a message.", field="x")
        # If a later part were refused, the earlier ones would stay applied.
        if len(x) > size and (
            (np.abs(x) > MAX_MAGNITUDE).any() or not (abs(t) <= MAX_MAGNITUDE).all()
        ):
            raise InputError(f"t and x must be within ±{MAX_MAGNITUDE:g}; x may be NaN.")
        for start in range(0, len(x), size):
            yield t[start : start + size] if t.ndim else t, x[start : start + size]

    def _exchange(self, t: NDArray[Any], x: NDArray[Any]) -> Message:
        frame = binary.pack(t, x, self._newest + 1, self._answered)
        if self._kept_bytes + len(frame) > self._buffer_bytes:
            self.flush()
        self._kept.append(frame)
        self._kept_bytes += len(frame)
        self._newest += 1
        reply = self._persist(self._catch_up)
        if reply["type"] == "error":
            self._kept_bytes -= len(self._kept.pop())
            self._newest -= 1
            raise Refused(reply)
        return reply

    def _persist(self, step: Callable[[], Result]) -> Result:
        try:
            return self._link.persist(step, self._resume)
        except BaseException:
            self._abandon()  # the last message may or may not have been applied
            raise

    def _resume(self, ready: Message) -> None:
        self._limits, last = Limits.model_validate(ready["limits"]), ready["last_seq"]
        if self._link.connections == 1:
            self._newest = self._answered = last
        elif last > self._newest:
            raise Refused({"code": "taken_over", "detail": "Another sender has fed this session."})
        elif last < (forgotten := self._newest - len(self._kept)):
            logger.warning("the service lost durable messages %d to %d", last + 1, forgotten)
        # An unanswered message goes again even if it was applied: that fetches its reply.
        self._applied = max(min(last, self._answered), self._newest - len(self._kept))
        self._forget(ready["durable_seq"])

    def _catch_up(self) -> Message:
        """Send what the service lacks, one message at a time, and return the last answer."""
        reply: Message = {}
        while self._applied < self._newest:
            seq = self._applied + 1
            self._link.send(self._kept[seq - self._newest - 1])
            while (reply := self._receive()).get("seq") != seq:
                pass
            if reply["type"] == "error":
                if seq > self._answered and reply["code"] != "duplicate":
                    break  # bad input, which changed nothing
                raise Refused(reply)
            self._repeating = seq <= self._answered
            self._applied, self._answered = seq, max(seq, self._answered)
            self._forget(reply["durable_seq"])
        return reply

    def _ask_for_checkpoint(self) -> None:
        self._catch_up()
        self._link.send(_FLUSH)
        while (message := self._receive())["type"] != "durable":
            pass
        self._forget(message["durable_seq"])

    def _forget(self, durable: int) -> None:
        while self._kept and self._newest - len(self._kept) < min(durable, self._answered):
            self._kept_bytes -= len(self._kept.popleft())

    def _receive(self, timeout: float | None = None) -> Message:
        message = self._link.receive(timeout)
        if self._on_event and not self._repeating and (model := _EVENTS.get(message["type"])):
            self._events.append(model.model_validate(message))
        return message

    def _announce(self) -> None:
        """Hand over the events that have come. The callback's errors must not look like ours."""
        if self._on_event:
            with suppress(OSError, WebSocketException):  # the next exchange meets a break again
                while True:
                    self._receive(timeout=0)
            while self._events:
                self._on_event(self._events.pop(0))


def _as_block(t: ArrayLike, x: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the stamps, whole numbers kept exact, and the values as (samples, channels)."""
    stamps = as_floats(t, "t")
    if (exact := np.asarray(t)).dtype.kind in "iu" and not (stamps >= 2.0**63).any():
        stamps = exact.astype(np.int64)
    values: NDArray[Any] = as_floats(x, "x")
    if getattr(x, "dtype", None) == np.float32:
        values = values.astype(np.float32)
    if stamps.ndim == 0 and values.ndim < 2:
        stamps, values = stamps.reshape(1), values.reshape(1, values.size)
    elif values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or stamps.shape not in ((), values.shape[:1]) or not values.shape[1]:
        shapes = f"{np.shape(t)} and {np.shape(x)}"
        message = f"t must have shape (samples,) and x (samples, channels), not {shapes}."
        raise InputError(message, field="x", code="wrong_shape")
    return stamps, values
