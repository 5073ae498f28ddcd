"""Feeding one session so that no sample is lost or counted twice."""

from collections import deque
from collections.abc import Callable, Iterable
from enum import Enum
from typing import NamedTuple

from rope_client.core.connection import Backoff, logger
from rope_client.core.cues import ClockOffset
from rope_client.core.samples import Message, Part
from rope_client.errors import ClientError, Refused, Unreachable


class Ask(Enum):
    """Requests other than samples, by their `type` on the wire."""

    POSITION = "resume"  # the session's last and durable `seq`
    CHECKPOINT = "flush"
    RELEASE = "release"


class Job:
    """One call by the user: parts to send, and then perhaps a checkpoint or a release."""

    def __init__(self, queue: "deque[Job]", parts: Iterable[Part], then: Ask | None) -> None:
        self._queue = queue
        queue.append(self)
        self.parts, self.then = deque(parts), then
        self.sends = bool(self.parts)
        self.replies: list[Message] = []
        self._done = False
        self.error: Exception | None = None
        self.on_done: Callable[[], object] | None = None

    def end(self, error: Exception | None = None) -> None:
        self._done, self.error = True, error
        if self.on_done:
            self.on_done()

    def is_done(self) -> bool:
        return self._done

    def cancel(self) -> None:
        """Withdraw it if its turn has not come. The first in the queue runs to its end."""
        if not self._done and self is not self._queue[0]:
            self._queue.remove(self)
            self.end(ClientError("The call was cancelled."))

    def result(self) -> list[Message]:
        if self.error:
            raise self.error
        return self.replies


class Packet(NamedTuple):
    part: Part
    seq: int
    ack: int


class Feed:
    """Has one request at the service at a time, which keeps the samples in order.

    Each part is kept until the service has both answered it and made it durable, and after a
    break whatever the service lacks is sent again.
    """

    def __init__(self, session: str, buffer_bytes: int, retry_for: float) -> None:
        self.session = session
        self.jobs: deque[Job] = deque()
        self.kept_bytes = 0
        self.failure: Exception | None = None
        self.asked: Ask | Packet | None = None
        self.not_before = 0.0
        self.released = False
        self.repeating = False  # whether the latest reply had been received before
        self.asked_at = self.answered_sent_at = 0.0  # of the open request, and the last answered
        self.offset = ClockOffset()
        self._buffer_bytes = buffer_bytes
        self._backoff = Backoff(retry_for)
        self._kept: deque[Part] = deque()  # numbered up to `_newest`
        self._newest = self._answered = 0
        self._applied: int | None = None  # the service has everything up to here
        self._started = False

    def request(self) -> Ask | Packet | None:
        """Return what to send next. There is nothing more until its answer has come."""
        if self.asked or self.failure:
            return None
        self.asked = self._next()
        return self.asked

    def interrupt(self) -> None:
        """Forget the open request and where the service stands, as after a broken socket."""
        self.asked = self._applied = None

    def locate(self, last_seq: int, durable_seq: int) -> None:
        self.asked = None
        if not self._started:
            self._started, self._newest, self._answered = True, last_seq, last_seq
        forgotten = self._newest - len(self._kept)
        if last_seq > self._newest:
            detail = "Another sender has fed this session."
            return self.fail(Refused({"code": "taken_over", "detail": detail}))
        if last_seq < forgotten:
            logger.warning("%s lost durable seq %d to %d", self.session, last_seq + 1, forgotten)
        # An unanswered part goes again even if it was applied: that fetches its reply.
        self._applied = max(min(last_seq, self._answered), forgotten)
        self._forget(durable_seq)

    def answer(self, reply: Message) -> None:
        """Take the reply, or the error, that answers the open packet."""
        if not isinstance(self.asked, Packet) or reply.get("seq") != self.asked.seq:
            self.repeating = True  # it answers a request from before a break, and will come again
            return
        seq, self.asked, self.answered_sent_at = self.asked.seq, None, self.asked_at
        self.repeating = seq <= self._answered
        if reply["type"] != "error":
            self._applied = seq
            if not self.repeating:
                self._answered = seq
                self._accept(self.jobs[0], reply)
            self._forget(reply["durable_seq"])
        elif self.repeating or reply["code"] == "duplicate":
            self.fail(Refused(reply))
        else:  # bad input changed nothing, and its number is free again
            self.kept_bytes -= self._kept.pop().size
            self._newest -= 1
            self._end_job(Refused(reply))

    def checkpoint(self, durable_seq: int, now: float) -> None:
        """Take the answer to `Ask.CHECKPOINT`."""
        self._forget(durable_seq)
        if self.asked is Ask.CHECKPOINT:
            self.asked = None
            if self._kept and not self._wait(now):
                self._end_job(Unreachable("The service answers, but cannot reach its store."))

    def postpone(self, error: Message, now: float) -> None:
        """The service cannot take this session just now: start again after a pause."""
        self.interrupt()
        if not self._wait(now):
            self.fail(Unreachable(f"{self.session}: {error['detail']}"))

    def release(self) -> None:
        """Take the answer to `Ask.RELEASE`."""
        self.interrupt()
        self._started = False
        self._end_job()
        self.released = not self.jobs

    def fail(self, error: Exception, *, quietly: bool = False) -> None:
        self.failure, self.asked = self.failure or error, None
        self._kept.clear()
        self.kept_bytes = 0
        while self.jobs:
            self._end_job(None if quietly else error)

    def _next(self) -> Ask | Packet | None:
        if self._applied is None:
            # Asking for the position takes the session from any other sender, so ask only in need.
            while self.jobs and not (self._kept or self.jobs[0].parts):
                if self.jobs[0].then is Ask.RELEASE:
                    return Ask.RELEASE
                self._end_job()
            return Ask.POSITION if self.jobs or self._kept else None
        while self._applied == self._newest and self.jobs:
            job = self.jobs[0]
            if job.parts and self.kept_bytes + job.parts[0].size <= self._buffer_bytes:
                self._kept.append(job.parts.popleft())
                self.kept_bytes += self._kept[-1].size
                self._newest += 1
            elif job.parts or (job.then and self._kept):
                return Ask.CHECKPOINT
            elif job.then is Ask.RELEASE:
                return Ask.RELEASE
            else:
                self._end_job()
        if self._applied == self._newest:
            return None
        return Packet(self._kept[self._applied - self._newest], self._applied + 1, self._answered)

    def _accept(self, job: Job, reply: Message) -> None:
        self._backoff.reset()
        job.replies.append(reply)
        if not (job.parts or job.then):
            self._end_job()

    def _end_job(self, error: Exception | None = None) -> None:
        self._backoff.reset()
        self.jobs.popleft().end(error)

    def _wait(self, now: float) -> bool:
        pause = self._backoff.pause(now, limited=bool(self.jobs))
        self.not_before = now + (pause or 0)
        return pause is not None

    def _forget(self, durable_seq: int) -> None:
        while self._kept and self._newest - len(self._kept) < min(durable_seq, self._answered):
            self.kept_bytes -= self._kept.popleft().size
