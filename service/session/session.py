"""A session: one estimator, and what the protocol has to remember around it."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from http import HTTPStatus
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rope_engine import Baseline, Estimates, Event, InputError, PhaseEstimator, Reason, Status
from rope_engine.cues import CueSchedule
from rope_engine.limits import MARK_TAUS
from service.errors import Refusal
from service.session import explain
from service.session.events.journal import Journal
from service.session.incoming import blocks
from service.session.incoming.blocks import Block
from service.session.incoming.decode import Message, Numbered
from service.session.incoming.packets import MAX_SAMPLES
from service.session.incoming.timebase import TICKS_PER_SECOND, Timebase
from service.session.outgoing import encode
from service.session.outgoing.encode import FULL, Shape
from service.session.outgoing.replies import Answer, ReplyLog
from service.session.sensor_logger import pushes
from service.session.sensor_logger.pushes import Due, GiveUp, Pushes
from service.session.sensor_logger.readings import Push
from service.session.spec import Movements, keywords, refusal_for, to_frame
from service.settings import Settings
from service.wire.rest.sessions import SessionCreate
from service.wire.stream import End, Mark, Stamp

T = TypeVar("T")
Steps = Generator[None, None, T]
Values = float | NDArray[np.float64]
Input = Numbered | Push | GiveUp

MAX_IGNORED = 32  # names of unused fields that a session reports
MAX_NAME = 64  # characters of each
_REPLY_TYPES = {Message: "phase", End: "ended", Mark: "marked"}
_LEAST = FULL._replace(latest=True)
_HINT = (
    "Only t and x hold samples. Send a sample's axes as one list, such as "
    '{"t": 12.3, "x": [0.1, 9.8, 0.4]}, and a batch as a list of such lists.'
)


class Observation(NamedTuple):
    """What one message brought, for watchers. One sample comes as scalars, and an `end` empty."""

    seconds: Values
    x: NDArray[np.float64]
    phase: Values
    announcements: list[str]


class Session:
    """Every method either does all it says or raises `Refusal` and changes nothing."""

    def __init__(self, spec: SessionCreate, estimator: PhaseEstimator, settings: Settings) -> None:
        self.spec = spec
        self.estimator = estimator
        self.timebase = Timebase(TICKS_PER_SECOND[spec.time_unit])
        self.replies = ReplyLog(settings.max_replay_bytes)
        self.journal = Journal(spec, settings)
        self.last_seq = 0
        self.durable_seq = 0
        self.announced: tuple[str, str | None] = (Status.LISTENING, Reason.WARMING_UP)
        self.samples = estimator.samples
        self.last_stamp: Stamp | None = None
        self.advance = 0.0  # seconds by which the latest message moved `last_stamp`
        self.ignored: tuple[str, ...] = ()  # unused fields that the sender has been told of
        self.pushes = Pushes()
        self.cues = _schedule(spec)
        self.held_since = 0.0  # if any pushes are held
        # Cycles that this estimator did not count: it was damaged, or went back in a crash.
        self.cycle_base = 0
        self.observer: Callable[[Observation], None] | None = None
        self.max_batch = settings.max_batch

    @classmethod
    def start(
        cls,
        spec: SessionCreate,
        baseline: Baseline | None,
        settings: Settings,
        movements: Movements = None,
    ) -> "Session":
        try:
            return cls(spec, PhaseEstimator(**keywords(spec, baseline, movements)), settings)
        except InputError as error:
            raise refusal_for(error) from None

    def is_quick(self, message: Input) -> bool:
        """Whether a message is little enough work to be applied in one go."""
        if isinstance(message, Message):
            return not message.x.ndim or len(message.x) <= MAX_SAMPLES
        waiting = [*self.pushes.held, *([message] if isinstance(message, Push) else [])]
        return sum(len(push.stamps) for push in waiting) <= MAX_SAMPLES

    def feed(self, message: Input, now: float, shape: Shape = FULL) -> Answer:
        """Apply a message. Return its reply, then its events."""
        if not isinstance(message, Message):
            return finished(self.feed_in_steps(message, now, shape))
        if message.seq and message.seq <= self.last_seq:
            return self._repeat(message.seq, Message)
        stale = self.estimator.stale
        try:
            if not blocks.is_block(message, self.spec):
                return self._feed_one(message, now, shape, stale)
            block = self.block_of(message)
            out = self.estimator.process(block.seconds, block.x)
        except InputError as error:
            raise refusal_for(error, message.seq) from None
        return self._answer(message, block, out, now, shape, stale)

    def feed_in_steps(self, message: Input, now: float, shape: Shape = FULL) -> Steps[Answer]:
        """`feed`, pausing between the parts of a long batch. To stop early, restore a copy."""
        if isinstance(message, Push):
            return (yield from self._take_push(message, now))
        if isinstance(message, GiveUp):
            yield from self._feed_all(self.pushes.release(self.timebase.ticks), now)
            return []
        if message.seq and message.seq <= self.last_seq:
            return self._repeat(message.seq, type(message))
        if isinstance(message, Mark):
            return self._mark(message, now)
        if isinstance(message, End):
            events = yield from self._feed_all(self.pushes.release(self.timebase.ticks), now)
            return self._finish(message, now, events)
        if not blocks.is_long(message, self.spec):
            return self.feed(message, now, shape)
        block, stale, parts = self.block_of(message), self.estimator.stale, []
        try:
            for seconds, x in blocks.parts(block):
                parts.append(self.estimator.process(seconds, x))
                yield
        except InputError as error:
            raise refusal_for(error, message.seq) from None
        return self._answer(message, block, blocks.joined(parts), now, shape, stale)

    def replay(self, received: int) -> Iterator[Answer]:
        """The replies that are kept now for the messages after `received`, copied one at a time."""
        return map(_as_duplicate, self.replies.after(received))

    def position(self) -> dict[str, Any]:
        """Where a sender should carry on: the figures of `ready`."""
        seqs = {"last_seq": self.last_seq, "durable_seq": self.durable_seq}
        return seqs | {"replay_from": self.replies.oldest}

    def reconfigure(
        self, spec: SessionCreate, baseline: Baseline | None, movements: Movements
    ) -> bool:
        """Take new settings. Return whether the session has to listen again."""
        old, new = self.estimator.settings, keywords(spec, baseline, movements)
        try:
            again = self.estimator.reconfigure(
                **{name: value for name, value in new.items() if value != getattr(old, name)}
            )
        except InputError as error:
            raise refusal_for(error) from None
        if spec.time_unit != self.spec.time_unit:
            self.timebase = Timebase(TICKS_PER_SECOND[spec.time_unit])
            self.last_stamp = None
        if spec.cues != self.spec.cues or spec.time_unit != self.spec.time_unit:
            self.cues = _schedule(spec)
        elif self.cues:
            self.cues.ahead = spec.cue_ahead
        self.spec = self.journal.spec = spec
        return again

    def capture(self, zero: Literal["current", "peak"] | float) -> Baseline:
        """The learned loop, with the frame that an untethered session's estimator is not given."""
        loop = self.estimator.capture_baseline(zero)
        return Baseline(loop.positions, to_frame(self.spec.frame), loop.period)

    @property
    def measured(self) -> list[int]:
        settings = self.estimator.settings
        channels = self.estimator.channels or self.spec.channels or settings.channels
        return list(settings.measured(channels or 0))

    def view(self) -> dict[str, Any]:
        """The settings and figures of `SessionView`."""
        estimator = self.estimator
        latest, reason = estimator.latest, estimator.reason
        figures = {
            "channels": estimator.channels or self.spec.channels,
            "status": latest.status,
            "reason": reason,
            "detail": explain.detail(reason, estimator, self.spec),
            "phase": _or_none(latest.phase),
            "cycle": self.cycle_base + latest.cycle,
            "period": _or_none(latest.period),
            "confidence": latest.confidence,
            "uncertainty": _or_none(latest.uncertainty),
            "alignment": explain.alignment(estimator),
            "marked": estimator.marked,
            "measured": self.measured,
            "sample_rate": _or_none(estimator.sample_rate),
            "samples": self.samples,
            "stale": estimator.stale,
            "clock_jumps": estimator.clock_jumps,
            "repairs": estimator.repairs,
            "last_seq": self.last_seq,
            "durable_seq": self.durable_seq,
            "held_pushes": len(self.pushes.held),
        }
        return self.journal.shown(self.spec.model_dump() | figures)

    # The steps of `feed`. `service.session.many` takes them for many sessions at once.

    def block_of(self, message: Message) -> Block:
        return blocks.block_of(message, self.spec, self.timebase, self.max_batch)

    def annotate(self, reply: dict[str, Any], seq: int | None, stale: int) -> dict[str, Any]:
        if seq is not None:
            reply["seq"] = seq
            reply["durable_seq"] = self.durable_seq
            if seq > self.last_seq + 1:
                reply["seq_gap"] = (self.last_seq + 1, seq - 1)
        if stale:
            reply["stale"] = stale
        return reply

    def count(self, stamps: Sequence[Stamp], heard_at: float) -> None:
        """Note samples that the estimator has taken, and when, by the wall clock."""
        last, before = stamps[-1], self.last_stamp
        self.samples += len(stamps)
        self.last_stamp = last
        self.advance = 0.0 if before is None else (last - before) / self.timebase.ticks
        self.journal.heard_at = heard_at
        if self.journal.idle:
            self.journal.hear()

    def announce(
        self,
        stamps: Sequence[Stamp],
        phases: list[float] | NDArray[np.float64],
        events: tuple[Event, ...],
        status: Status | None = None,
    ) -> list[str]:
        """`status` is the latest sample's, if that is at hand."""
        texts, estimator = [], self.estimator
        for event in events:
            t = stamps[event.index]
            if event.kind == "cycle":
                phase = float(phases[event.index])
                number = self.cycle_base + event.cycle
                record = encode.record_of(event, self.timebase.offset)
                number = self.journal.cycle(t, number, event, record, phase, stamps[-1], estimator)
                self.cycle_base = number - event.cycle
                texts.append(encode.cycle(t, number, event, record))
            else:
                texts.append(self._status(t, event.kind, event.reason, event.zero_moved))
        # The engine has no event for a new reason, or for a lock lost to new settings.
        reason = estimator.reason
        if reason or self.announced[1]:
            status = status or estimator.latest.status
            if (status, reason) != self.announced:
                texts.append(self._status(stamps[-1], status, reason, False))
        return texts

    def add_cues(self, answer: Answer, t: Stamp, seconds: float) -> None:
        """Add those to give after the sample `t`, which the engine took to be at `seconds`."""
        if self.cues and (given := self.cues.poll(self.estimator, seconds)):
            if isinstance(answer[0], str):  # so that a sender that blocks knows to wait for them
                answer[0] = encode.with_field(answer[0], "cues", str(len(given)))
            base, offset = self.cycle_base, self.timebase.offset
            answer += [encode.cue(t, seconds, cue, base, offset) for cue in given]

    def _finish(self, end: End, now: float, earlier: list[str]) -> Answer:
        """The recording has ended. Return the final count, then any last events."""
        out, t = self.estimator.finish(), self.last_stamp
        events = tuple(event._replace(index=0) for event in out.events)
        announcements = self.announce([t or 0], [out.phase], events)
        cycles = self.cycle_base + out.cycle
        reply = {"type": "ended", "t": t, "cycle": cycles, "status": out.status}
        answer = [encode.text(self.annotate(reply, end.seq, 0)), *earlier, *announcements]
        self.journal.finished(cycles)
        self.advance = 0.0
        if self.observer:
            self.observer(Observation(np.empty(0), np.empty(0), np.empty(0), announcements))
        return self._remember(end, answer, now)

    def _mark(self, mark: Mark, now: float) -> Answer:
        try:
            self.estimator.mark(self.timebase.seconds(mark.t))
        except InputError as error:
            refusal = refusal_for(error, mark.seq)
            if error.field == "t" and self.last_stamp is not None:  # name the sender's own stamps
                detail = (
                    f"A mark must lie within the last {MARK_TAUS * self.spec.tau_max:g} seconds of "
                    f"samples, which end at t = {self.last_stamp}, not at {mark.t}. Send it after "
                    "the samples that reach it."
                )
                refusal = Refusal(refusal.code, detail, field="t", seq=mark.seq)
            raise refusal from None
        self.advance = 0.0
        reply = self.annotate({"type": "marked", "t": mark.t}, mark.seq, 0)
        return self._remember(mark, [encode.text(reply)], now)

    def _take_push(self, push: Push, now: float) -> Steps[Answer]:
        """The answer is a `PushReply`."""
        estimator, before = self.estimator, self.samples
        channels = estimator.channels or self.spec.channels or estimator.settings.channels
        push.check(channels, self.max_batch)
        outcome, due = self.pushes.add(push, self.timebase.ticks)
        if outcome == "held":
            self.held_since = now
        yield from self._feed_all(due, now)
        reply = {
            "outcome": outcome,
            "detail": pushes.DETAILS[outcome] or (explain.alignment(estimator) or {}).get("hint"),
            "samples": self.samples - before,
            "status": estimator.latest.status,
            "cycle": self.cycle_base + estimator.latest.cycle,
        }
        return [encode.text(reply)]

    def _feed_all(self, due: Due, now: float) -> Steps[list[str]]:
        """Apply pushes. Return their events: nobody reads their replies."""
        events = []
        for message in due:
            if isinstance(message, End):
                events += self._finish(message, now, [])[1:]
            else:
                events += (yield from self.feed_in_steps(message, now, _LEAST))[1:]
            yield
        return events

    def _feed_one(self, message: Message, now: float, shape: Shape, stale_before: int) -> Answer:
        t: Any = message.t
        blocks.check_channels(message.x.size, self.spec, message.seq)
        second = self.timebase.seconds(t)
        out = self.estimator.update(second, message.x)
        stale = self.estimator.stale - stale_before
        reply = self._text(encode.phase(t, out, self.cycle_base, shape), message, stale)
        self._settle(t)
        self.count([t], time.time())
        quiet = not (out.events or stale or self.announced[1]) and out.status is Status.TRACKING
        answer = [reply] if quiet else [reply, *self.announce([t], [out.phase], out.events)]
        if self.cues:
            self.add_cues(answer, t, second)
        if self.observer:
            self.observer(Observation(second, message.x, out.phase, answer[1:]))
        return self._remember(message, answer, now)

    def _answer(
        self, message: Message, block: Block, out: Estimates, now: float, shape: Shape, before: int
    ) -> Answer:
        stamps, seq, stale = block.stamps, message.seq or 0, self.estimator.stale - before
        columns = encode.columns(out, self.cycle_base, shape)
        answer: Answer
        if shape.packed and seq <= self.last_seq + 1:
            answer = [encode.packed_phases(stamps, columns, shape, (seq, self.durable_seq, stale))]
        else:
            answer = [self._text(encode.phases(stamps, columns, shape), message, stale)]
        if stamps:
            self._settle(message.t[0] if isinstance(message.t, list) else message.t)
            if block.clock:
                self.timebase.keep(block.clock)
            self.count(stamps, time.time())
            answer += self.announce(stamps, out.phase, out.events)
            if self.cues:
                self.add_cues(answer, stamps[-1], block.seconds.item(-1))
            if self.observer:
                self.observer(Observation(block.seconds, block.x, out.phase, answer[1:]))
        return self._remember(message, answer, now)

    def _text(self, reply: dict[str, Any], message: Message, stale: int) -> str:
        if message.unknown:
            names = dict.fromkeys(name[:MAX_NAME] for name in message.unknown)
            room = MAX_IGNORED - len(self.ignored)
            if new := [name for name in names if name not in self.ignored][:room]:
                self.ignored += tuple(new)
                reply |= {"ignored": new, "hint": _HINT}
        return encode.reply_text(self.annotate(reply, message.seq, stale))

    def _settle(self, t: Stamp) -> None:
        if self.timebase.origin is None:
            self.timebase.settle(t)

    def _remember(self, message: Numbered, answer: Answer, now: float) -> Answer:
        if message.seq:
            self.last_seq = message.seq
            self.replies.add(message.seq, answer, message.ack, now)
        return answer

    def _status(self, t: Stamp, status: str, reason: Reason | None, zero_moved: bool) -> str:
        self.announced, detail = (status, reason), explain.detail(reason, self.estimator, self.spec)
        self.journal.status(t, status, reason, detail, zero_moved)
        return encode.status(t, status, reason, detail, zero_moved)

    def _repeat(self, seq: int, kind: type[Numbered]) -> Answer:
        answer = self.replies.find(seq)
        if answer and encode.as_text(answer[0]).startswith(f'{{"type":"{_REPLY_TYPES[kind]}"'):
            return _as_duplicate(answer)
        detail = f"This session is past seq {seq}, so it was not applied. Send {self.last_seq + 1}."
        raise Refusal("duplicate", detail, field="seq", status=HTTPStatus.CONFLICT, seq=seq)


def finished(steps: Steps[T]) -> T:
    """Take all the steps at once."""
    while True:
        try:
            next(steps)
        except StopIteration as done:
            result: T = done.value
            return result


def _schedule(spec: SessionCreate) -> CueSchedule | None:
    return CueSchedule(spec.cues, spec.cue_ahead) if spec.cues else None


def _as_duplicate(answer: Answer) -> Answer:
    return [encode.with_field(encode.as_text(answer[0]), "duplicate", "true"), *answer[1:]]


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
