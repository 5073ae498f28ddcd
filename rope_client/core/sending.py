"""The protocol of the sockets that feed sessions."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from numpy.typing import ArrayLike

from rope_client.core import samples
from rope_client.core.connection import Connection, Options
from rope_client.core.cues import Clock, TimedCue
from rope_client.core.feed import Ask, Feed, Job, Packet
from rope_client.core.samples import END, Field, Message, Part, Reply
from rope_client.errors import ClientError
from rope_client.models import Cue, Cycle, Ended, Model, StatusChange

Event = StatusChange | Cycle | Cue
Requests = list[tuple[Feed, Ask | Packet]]

BUFFER_BYTES = 16 * 2**20  # over an hour of three channels at 100 Hz
MAX_EVENTS = 100_000  # that wait for the user's callback
_EVENTS: dict[str, type[Model]] = {"status": StatusChange, "cycle": Cycle, "cue": Cue}


class Listeners(NamedTuple):
    """The user's callbacks. Each takes a session's id first."""

    on_event: Callable[[str, Event], object] | None = None
    on_cue: Callable[[str, Cue], object] | None = None
    clock: Clock | None = None

    @classmethod
    def of_one(
        cls,
        on_event: Callable[[Event], object] | None,
        on_cue: Callable[[Cue], object] | None,
        clock: Clock | None,
    ) -> Self:
        """For callbacks that take no id."""
        return cls(
            (lambda _, event: on_event(event)) if on_event else None,
            (lambda _, cue: on_cue(cue)) if on_cue else None,
            clock,
        )


class Sender(Connection):
    """Schedules the requests of any number of feeds. Subclasses write and read the messages."""

    max_queue = None  # what is unread is bounded by what was asked
    overhead = 0  # bytes that a message needs beside one part

    def __init__(
        self,
        options: Options,
        path: str,
        buffer_bytes: int,
        listeners: Listeners,
        fields: Sequence[Field] | None,
        latest: bool,
    ) -> None:
        chosen = None if fields is None else ",".join(fields)
        self._listens = events = bool(listeners.on_event or listeners.on_cue)
        super().__init__(options, path, events=events, fields=chosen, latest=latest or None)
        self._latest = latest
        self.feeds: dict[str, Feed] = {}
        self.events: deque[tuple[str, Event]] = deque()
        self.cues: deque[TimedCue] = deque()
        self.cues_to_come = 0  # that the latest reply promised
        self.closed = False
        self._unreported: Exception | None = None  # what ended it while no caller was waiting
        self._lost = False  # whether anything was then not yet durable
        self._buffer_bytes, self.listeners = buffer_bytes, listeners
        self._limits: dict[str, Any] = {}
        self._busy: dict[Feed, None] = {}  # those with an open request
        self._due: dict[Feed, None] = {}  # those that may have one to make

    @property
    def awaited(self) -> bool:
        return not self.connections or any(feed.jobs for feed in self.feeds.values())

    @property
    def buffered_bytes(self) -> int:
        return sum(feed.kept_bytes for feed in self.feeds.values())

    def send(self, session: str, t: ArrayLike, x: ArrayLike) -> Job:
        self._check_open()
        room = min(self._limits["max_message_bytes"] - self.overhead, self._buffer_bytes)
        return self._submit(session, samples.split(t, x, room, self._limits["max_batch"]))

    def reply(self, job: Job) -> Reply:
        return samples.join(job.result(), self._latest)

    def mark(self, session: str, t: float) -> Job:
        self._check_open()
        return self._submit(session, [samples.mark(t)])

    def finish(self, session: str) -> Job:
        """The checkpoint saves the final count, and its answer follows the last events."""
        self._check_open()
        return self._submit(session, [END], Ask.CHECKPOINT)

    def ending(self, job: Job) -> Ended:
        ended: Ended = self.options.parse(Ended, job.result()[0])
        return ended

    def flush(self) -> list[Job]:
        """Ask for a checkpoint of every session that needs one."""
        if self._lost and self._unreported:
            self._check_open()
        waiting = [feed for feed in self.feeds.values() if feed.kept_bytes or feed.jobs]
        return [self._submit(feed.session, [], Ask.CHECKPOINT) for feed in waiting]

    def close(self, error: Exception | None = None) -> None:
        """End every open job, with `error` if there is one."""
        self.closed = True
        if error and not self.awaited:
            self._unreported, self._lost = error, self.buffered_bytes > 0
        for feed in self.feeds.values():
            feed.fail(error or _closed())

    def outgoing(self, now: float) -> list[str | bytes]:
        if not self._busy:
            self._heard_at = now
        elif now - self._heard_at >= self.options.timeout:
            raise TimeoutError(f"nothing came for {self.options.timeout:g} s")
        requests: Requests = []
        for feed in [feed for feed in self._due if feed.not_before <= now]:
            del self._due[feed]
            if request := feed.request():
                self._busy[feed], feed.asked_at = None, now
                requests.append((feed, request))
        return self._write(requests) if requests else []

    def patience(self, now: float) -> float | None:
        times = [feed.not_before for feed in self._due]
        if self._busy:
            times.append(self._heard_at + self.options.timeout)
        return max(0.0, min(times) - now) if times else None

    def _submit(self, session: str, parts: list[Part], then: Ask | None = None) -> Job:
        feed = self._feed(session)
        self._due[feed] = None
        return Job(feed.jobs, parts, then)

    def _feed(self, session: str) -> Feed:
        if session not in self.feeds:
            self.feeds[session] = Feed(session, self._buffer_bytes, self.options.retry_for)
        return self.feeds[session]

    def _check_open(self) -> None:
        if self.closed:
            error, self._unreported = self._unreported, None
            raise error or _closed()
        if not self.connections:
            raise ClientError("The stream is not open yet. Use `async with` or `await` on it.")

    def _greeted(self, ready: Message, now: float) -> None:
        self._limits, self.cues_to_come = ready["limits"], 0
        self._busy.clear()
        self._due = dict.fromkeys(self.feeds.values())
        for feed in self._due:
            feed.interrupt()
        if not any(feed.jobs or feed.kept_bytes for feed in self._due):
            self._backoff.reset()

    def _take(self, feed: Feed, message: Message, now: float) -> None:
        """Pass a session's message to its feed."""
        kind = message["type"]
        if kind == "durable":
            feed.checkpoint(message["durable_seq"], now)
        elif model := _EVENTS.get(kind):
            if kind == "cue":
                self.cues_to_come = max(0, self.cues_to_come - 1)
            if self._listens and not feed.repeating:
                self._announce(feed, self.options.parse(model, message), now)
        elif "seq" in message:
            self.cues_to_come = message.get("cues", 0) if self._listens else 0
            feed.answer(message)
        if kind in ("phase", "ended", "marked", "durable") and not (feed.repeating and feed.jobs):
            self._backoff.reset()  # not before: a message that breaks each socket must end it

    def _announce(self, feed: Feed, event: Event, now: float) -> None:
        on_event, on_cue, clock = self.listeners
        if on_cue and event.type == "cue":
            sent_at = feed.answered_sent_at
            at = now + event.due - clock() if clock else feed.offset.local(event, sent_at)
            self.cues.append(TimedCue(at, feed.session, event))
        elif on_event:
            if len(self.events) >= MAX_EVENTS:
                raise ClientError(f"on_event is too slow: {MAX_EVENTS:,} events wait for it.")
            self.events.append((feed.session, event))

    def _schedule(self, feed: Feed) -> None:
        """If a feed has no open request, let it make the next."""
        if feed.asked is None:
            self._busy.pop(feed, None)
            self._due[feed] = None

    def _write(self, requests: Requests) -> list[str | bytes]:
        raise NotImplementedError


class SessionSender(Sender):
    """`/v1/sessions/{id}/stream`. What ends its session ends the socket."""

    subprotocol = "rope.binary.v1"
    SESSION = "the session"  # the key of its one feed

    def _greeted(self, ready: Message, now: float) -> None:
        super()._greeted(ready, now)
        feed = self._feed(self.SESSION)
        feed.locate(ready["last_seq"], ready["durable_seq"])
        if feed.failure:
            raise feed.failure

    def _handle(self, message: Message, now: float) -> None:
        feed = self.feeds[self.SESSION]
        self._take(feed, message, now)
        self._schedule(feed)
        if feed.failure:
            raise feed.failure

    def _write(self, requests: Requests) -> list[str | bytes]:
        [(_, what)] = requests
        if isinstance(what, Ask):
            return [json.dumps({"type": what.value})]
        if request := what.part.request():
            return [json.dumps(request | {"seq": what.seq})]
        return [what.part.packed(what.seq, what.ack)]


def _closed() -> ClientError:
    return ClientError("The stream is closed. Open another with the client's stream method.")
