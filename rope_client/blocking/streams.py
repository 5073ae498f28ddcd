"""Feeding sessions with calls that block."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, Self, TypeVar

from numpy.typing import ArrayLike

from rope_client.blocking.link import Link
from rope_client.core.feed import Job
from rope_client.core.samples import Reply
from rope_client.core.sending import Event, Sender, SessionSender

Speaker = TypeVar("Speaker", bound=Sender)


class _Socket(Generic[Speaker]):
    def __init__(
        self,
        sender: Speaker,
        options: dict[str, Any],
        on_event: Callable[[str, Event], object] | None,
    ) -> None:
        self._sender, self._link, self._on_event = sender, Link(sender, options), on_event
        self._run(lambda: sender.ready)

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
        for job in self._complete(self._sender.flush()):
            job.result()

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

    def _complete(self, jobs: Iterable[Job]) -> list[Job]:
        jobs = list(jobs)
        for job in jobs:
            self._run(lambda: job.done)  # noqa: B023 (called at once)
        if self._on_event:
            self._link.poll()
            while self._sender.events:
                self._on_event(*self._sender.events.popleft())
        return jobs

    def _run(self, until: Callable[[], object]) -> None:
        try:
            self._link.run(until)
        except BaseException:
            self._abandon()  # the last message may or may not have been applied
            raise

    def _abandon(self) -> None:
        self._sender.close()
        self._link.close()


class Stream(_Socket[SessionSender]):
    """Feeds one session. Made by `Client.stream`; it serves one thread at a time."""

    def send(self, t: ArrayLike, x: ArrayLike) -> Reply:
        """Send a block, one sample, or a packet with one stamp, and wait for its phases.

        Bad input raises `InputError` or `Refused`, and the stream carries on.
        """
        return self._complete([self._sender.send(SessionSender.SESSION, t, x)])[0].result()
