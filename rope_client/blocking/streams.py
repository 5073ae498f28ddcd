"""Feeding sessions with calls that block."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Self, TypeVar

from numpy.typing import ArrayLike

from rope_client.blocking.link import Link
from rope_client.blocking.timer import CueTimer
from rope_client.core.feed import Job
from rope_client.core.multiplexing import Blocks, StreamsSender
from rope_client.core.samples import Reply
from rope_client.core.sending import Sender, SessionSender
from rope_client.errors import RopeError
from rope_client.models import Ended

Speaker = TypeVar("Speaker", bound=Sender)


class _Socket(Generic[Speaker]):
    def __init__(self, sender: Speaker, options: dict[str, Any]) -> None:
        self._sender, self._link = sender, Link(sender, options)
        self._on_event, on_cue, _ = sender.listeners
        self._timer = CueTimer(on_cue) if on_cue else None
        with self._talking():
            self._link.run(lambda: sender.ready)

    @property
    def reconnects(self) -> int:
        """How often the connection was made again."""
        return self._sender.connections - 1

    @property
    def buffered_bytes(self) -> int:
        """What is kept for sending again."""
        return self._sender.buffered_bytes

    def flush(self) -> None:
        """Wait until everything sent would survive a crash of the service."""
        self._complete(*self._sender.flush())

    def close(self) -> None:
        """Flush, then close the socket. Sessions stay."""
        try:
            if not self._sender.closed:
                self.flush()
        finally:
            self._abandon()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:  # Ctrl-C must not wait for a service that is away
            self._abandon()
        self.close()

    def _send(self, session: str, t: ArrayLike, x: ArrayLike) -> Reply:
        self._complete(job := self._sender.send(session, t, x))
        return self._sender.reply(job)

    def _finish(self, session: str) -> Ended:
        self._complete(job := self._sender.finish(session))
        return self._sender.ending(job)

    def _complete(self, *jobs: Job) -> None:
        self._wait(jobs)
        for job in jobs:
            job.result()

    def _wait(self, jobs: Iterable[Job]) -> None:
        with self._talking():
            self._link.poll()  # the service may have closed a session since the last call
            for job in jobs:
                self._link.run(job.is_done)
            self._link.run(lambda: not self._sender.cues_to_come)
            self._link.poll()
        while self._timer and self._sender.cues:
            self._timer.add(self._sender.cues.popleft())
        while self._on_event and self._sender.events:
            self._on_event(*self._sender.events.popleft())

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._abandon()  # the last message may or may not have been applied
            raise

    def _abandon(self) -> None:
        self._sender.close()
        self._link.close()
        if self._timer:
            self._timer.stop()


class Stream(_Socket[SessionSender]):
    """Feeds one session. Made by `Client.stream`; it serves one thread at a time."""

    def send(self, t: ArrayLike, x: ArrayLike) -> Reply:
        """Send a block, one sample, or a packet with one stamp, and wait for its phases.

        Bad input raises `InputError` or `Refused`, and the stream carries on.
        """
        return self._send(SessionSender.SESSION, t, x)

    def mark(self, t: float) -> None:
        """Say that phase zero belongs at a recent stamp, up to which samples have been sent."""
        self._complete(self._sender.mark(SessionSender.SESSION, t))

    def finish(self) -> Ended:
        """Say that the recording has ended, and get its final count. Samples may still follow."""
        return self._finish(SessionSender.SESSION)


class Streams(_Socket[StreamsSender]):
    """Feeds many sessions. Made by `Client.streams`; it serves one thread at a time."""

    def send(self, session_id: str, t: ArrayLike, x: ArrayLike) -> Reply:
        """As `Stream.send`. An error concerns this session only."""
        return self._send(session_id, t, x)

    def send_many(self, blocks: Blocks) -> dict[str, Reply | RopeError]:
        """Send each session's `(t, x)` at once. Return each one's reply, or its error."""
        jobs = self._sender.send_many(blocks)
        self._wait(job for job in jobs.values() if isinstance(job, Job))
        return self._sender.replies(jobs)

    def mark(self, session_id: str, t: float) -> None:
        """As `Stream.mark`."""
        self._complete(self._sender.mark(session_id, t))

    def finish(self, session_id: str) -> Ended:
        """As `Stream.finish`."""
        return self._finish(session_id)

    def release(self, session_id: str) -> None:
        """Save a session and forget it, as when its device has left."""
        self._complete(*self._sender.release(session_id))
