"""The protocol of `/v1/streams`, which feeds many sessions over one socket."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from numpy.typing import ArrayLike

from rope_client.core import entries
from rope_client.core.connection import FIRST_PAUSE
from rope_client.core.feed import Ask, Feed, Job, Packet
from rope_client.core.samples import Message, Reply
from rope_client.core.sending import Requests, Sender
from rope_client.errors import ClientError, Refused, RopeError, Unreachable

Blocks = Mapping[str, tuple[ArrayLike, ArrayLike]]
Result = TypeVar("Result")

SESSION_BUFFER_BYTES = 2**20  # five minutes of three channels at 100 Hz
MESSAGE_BYTES = 2**20  # packets are gathered up to this size; more would only delay the first
_REQUEST_BYTES = entries.ID_BYTES + 8  # for each session that a request names
_GONE = ("deleted", "not_found")


class StreamsSender(Sender):
    """What ends one session leaves the socket open, and that session may be started again."""

    subprotocol = "rope.binary.v2"
    overhead = entries.ID_BYTES

    def send_many(self, blocks: Blocks) -> dict[str, Job | RopeError]:
        self._check_open()
        return {id: _attempt(self.send, id, t, x) for id, (t, x) in blocks.items()}

    def replies(self, jobs: Mapping[str, Job | RopeError]) -> dict[str, Reply | RopeError]:
        return {
            id: _attempt(self.reply, job) if isinstance(job, Job) else job
            for id, job in jobs.items()
        }

    def release(self, session: str) -> list[Job]:
        """Save a session and forget it."""
        feed = self.feeds.get(session)
        if feed and feed.failure:
            del self.feeds[session]
        return [self._submit(session, [], Ask.RELEASE)] if session in self.feeds else []

    def broken(self, error: Exception, now: float) -> float:
        """A long outage fails those who wait, but a backend's one socket must outlive it."""
        try:
            return super().broken(error, now)
        except Unreachable as failure:
            if not self.connections:
                raise
            for feed in [feed for feed in self.feeds.values() if feed.jobs]:
                self.feeds.pop(feed.session).fail(failure)
            self._backoff.reset()
            return FIRST_PAUSE

    def _feed(self, session: str) -> Feed:
        if feed := self.feeds.get(session):
            if feed.failure:  # it came while no caller was waiting
                del self.feeds[session]
                raise feed.failure
            return feed
        if not (isinstance(session, str) and session.isascii() and 0 < len(session) <= 64):
            raise ClientError(f"Expected an id, such as session.id, not {session!r:.40}.")
        return super()._feed(session)

    def _read(self, data: str | bytes) -> Message:
        if isinstance(data, bytes):
            return {"type": "replies", "replies": list(entries.unpack(data))}
        return super()._read(data)

    def _handle(self, message: Message, now: float) -> None:
        for entry in message.get("replies", ()):
            if feed := self.feeds.get(entry.get("session")):
                awaited = bool(feed.jobs)
                self._route(feed, entry, now)
                self._schedule(feed)
                failure = feed.failure
                if feed.released or (failure and (awaited or entry.get("code") in _GONE)):
                    del self.feeds[feed.session]

    def _route(self, feed: Feed, entry: Message, now: float) -> None:
        if feed.failure:
            return
        if entry["type"] == "ready":
            if feed.asked is Ask.POSITION:
                feed.locate(entry["last_seq"], entry["durable_seq"])
        elif entry["type"] == "closed" and feed.asked is Ask.RELEASE:
            feed.release()
        elif entry.get("retry") == "resume":
            feed.postpone(entry, now)
        elif entry.get("code") in _GONE and not any(job.sends for job in feed.jobs):
            feed.fail(Refused(entry), quietly=True)  # there is nothing left to save
        elif entry.get("retry") == "never" or entry["type"] == "closed":
            feed.fail(Refused(entry))
        else:
            self._take(feed, entry, now)

    def _write(self, requests: Requests) -> list[str | bytes]:
        room, most = self._limits["max_message_bytes"], self._limits["max_packets"]
        packets = [
            feed.session.encode() + what.part.packed(what.seq, what.ack)
            for feed, what in requests
            if isinstance(what, Packet)
        ]
        messages: list[str | bytes] = [*_gathered(packets, min(room, MESSAGE_BYTES), most)]
        most = max(1, min(most, room // _REQUEST_BYTES // 2))
        for ask in Ask:
            sessions = [feed.session for feed, what in requests if what is ask]
            messages += [
                json.dumps({"type": ask.value, "sessions": sessions[at : at + most]})
                for at in range(0, len(sessions), most)
            ]
        return messages


def _attempt(step: Callable[..., Result], *arguments: object) -> Result | RopeError:
    try:
        return step(*arguments)
    except RopeError as error:
        return error


def _gathered(packets: list[bytes], room: int, most: int) -> Iterator[bytes]:
    start = size = 0
    for at, packet in enumerate(packets):
        if at > start and (size + len(packet) > room or at - start == most):
            yield b"".join(packets[start:at])
            start, size = at, 0
        size += len(packet)
    if packets:
        yield b"".join(packets[start:])
