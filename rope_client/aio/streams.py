"""Feeding sessions from asyncio."""

import asyncio
import inspect
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, Generic, Self, TypeVar

from numpy.typing import ArrayLike

from rope_client.aio.link import Link
from rope_client.core.connection import logger
from rope_client.core.cues import LATE_SECONDS, TimedCue
from rope_client.core.feed import Job
from rope_client.core.multiplexing import Blocks, StreamsSender
from rope_client.core.samples import Reply
from rope_client.core.sending import Event, Sender, SessionSender
from rope_client.errors import RopeError
from rope_client.models import Cue, Ended

Speaker = TypeVar("Speaker", bound=Sender)


async def _call(name: str, callback: Callable[..., object], *arguments: object) -> None:
    try:
        if inspect.isawaitable(result := callback(*arguments)):
            await result
    except Exception:  # one device's failure must not end the others' streams
        logger.exception("%s failed", name)


async def _call_when_due(on_cue: Callable[[str, Cue], object], due: TimedCue) -> None:
    await asyncio.sleep(due.at - time.monotonic())
    if time.monotonic() <= due.at + LATE_SECONDS:
        await _call("on_cue", on_cue, due.session, due.cue)


class _Socket(Generic[Speaker]):
    """Opened by `async with` or `await`. It then reads, and reconnects, in the background."""

    def __init__(self, sender: Speaker, link: Link) -> None:
        self._sender, self._link = sender, link
        self._on_event, self._on_cue, _ = sender.listeners
        self._timers: set[asyncio.Task[None]] = set()
        self._reader: asyncio.Task[None] | None = None
        self._announcer: asyncio.Task[None] | None = None

    @property
    def reconnects(self) -> int:
        """How often the connection was made again."""
        return max(0, self._sender.connections - 1)

    @property
    def buffered_bytes(self) -> int:
        """What is kept for sending again."""
        return self._sender.buffered_bytes

    async def flush(self) -> None:
        """Wait until everything sent would survive a crash of the service."""
        await self._complete(*self._sender.flush())

    async def close(self) -> None:
        """Flush, wait for `on_event` to catch up, and close the socket. Sessions stay."""
        try:
            await self.flush()
            if self._announcer and self._announcer is not asyncio.current_task():
                await self._announcer
        finally:
            await self._abandon()

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        if self._reader is None:
            try:
                await self._link.run(lambda: self._sender.ready)
            except BaseException:
                await self._abandon()
                raise
            self._reader = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        # A cancellation must not wait for a service that is away.
        await (self._abandon() if failure else self.close())

    async def _send(self, session: str, t: ArrayLike, x: ArrayLike) -> Reply:
        await self._wait([job := self._sender.send(session, t, x)])
        return self._sender.reply(job)

    async def _finish(self, session: str) -> Ended:
        await self._wait([job := self._sender.finish(session)])
        return self._sender.ending(job)

    async def _complete(self, *jobs: Job) -> None:
        await self._wait(jobs)
        for job in jobs:
            job.result()

    async def _wait(self, jobs: Sequence[Job]) -> None:
        self._link.wake()
        try:
            for job in jobs:
                if not job.is_done():
                    job.on_done = (done := asyncio.Event()).set
                    await done.wait()
        except asyncio.CancelledError:
            for job in jobs:
                job.cancel()
            raise

    async def _read(self) -> None:
        try:
            await self._link.run(self._start_announcing)
        except Exception as error:
            self._sender.close(error)
            await self._link.close()

    def _start_announcing(self) -> None:
        """Beside the reader, so that a callback may itself await the stream."""
        if self._on_event and self._sender.events and not self._announcer:
            self._announcer = asyncio.create_task(self._announce(self._on_event))
        while self._on_cue and self._sender.cues:
            timer = asyncio.create_task(_call_when_due(self._on_cue, self._sender.cues.popleft()))
            self._timers.add(timer)
            timer.add_done_callback(self._timers.discard)

    async def _announce(self, on_event: Callable[[str, Event], object]) -> None:
        while self._sender.events:
            await _call("on_event", on_event, *self._sender.events.popleft())
        self._announcer = None

    async def _abandon(self) -> None:
        self._sender.close()
        tasks = {self._reader, self._announcer, *self._timers} - {asyncio.current_task()}
        if running := [task for task in tasks if task and task.cancel()]:
            await asyncio.wait(running)
        self._announcer = None
        await self._link.close()


class AsyncStream(_Socket[SessionSender]):
    """Feeds one session. Made by `AsyncClient.stream`."""

    async def send(self, t: ArrayLike, x: ArrayLike) -> Reply:
        """Send a block, one sample, or a packet with one stamp, and wait for its phases.

        Bad input raises `InputError` or `Refused`, and the stream carries on.
        """
        return await self._send(SessionSender.SESSION, t, x)

    async def mark(self, t: float) -> None:
        """As `Stream.mark`."""
        await self._complete(self._sender.mark(SessionSender.SESSION, t))

    async def finish(self) -> Ended:
        """Say that the recording has ended, and get its final count. Samples may still follow."""
        return await self._finish(SessionSender.SESSION)


class AsyncStreams(_Socket[StreamsSender]):
    """Feeds many sessions, from any number of tasks. Made by `AsyncClient.streams`."""

    async def send(self, session_id: str, t: ArrayLike, x: ArrayLike) -> Reply:
        """As `AsyncStream.send`. An error concerns this session only."""
        return await self._send(session_id, t, x)

    async def send_many(self, blocks: Blocks) -> dict[str, Reply | RopeError]:
        """Send each session's `(t, x)` at once. Return each one's reply, or its error."""
        jobs = self._sender.send_many(blocks)
        await self._wait([job for job in jobs.values() if isinstance(job, Job)])
        return self._sender.replies(jobs)

    async def mark(self, session_id: str, t: float) -> None:
        """As `Stream.mark`."""
        await self._complete(self._sender.mark(session_id, t))

    async def finish(self, session_id: str) -> Ended:
        """As `AsyncStream.finish`."""
        return await self._finish(session_id)

    async def release(self, session_id: str) -> None:
        """Save a session and forget it, as when its device has left."""
        await self._complete(*self._sender.release(session_id))
