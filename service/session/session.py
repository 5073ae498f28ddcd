"""A session: one estimator, and what the protocol has to remember around it."""

import math
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine import Baseline, Event, InputError, PhaseEstimator, Reason, Status
from service.errors import Refusal
from service.session import encode
from service.session.decode import Message
from service.session.replies import ReplyLog
from service.session.spec import keywords, refusal_for
from service.session.timebase import TICKS_PER_SECOND, Timebase
from service.settings import Settings
from service.wire.rest import SessionCreate
from service.wire.stream import Stamp

Values = float | NDArray[np.float64]


class Observation(NamedTuple):
    """What one message brought, for watchers. One sample comes as scalars."""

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
        self.last_seq = 0
        self.durable_seq = 0
        self.announced: tuple[str, str | None] = (Status.LISTENING, Reason.WARMING_UP)
        self.samples = estimator.samples
        # What an estimator counted before its checkpoint was found damaged.
        self.cycle_base = 0
        self.observer: Callable[[Observation], None] | None = None
        self._stale = estimator.stale
        self._max_batch = settings.max_batch

    @classmethod
    def start(cls, spec: SessionCreate, baseline: Baseline | None, settings: Settings) -> "Session":
        try:
            return cls(spec, PhaseEstimator(**keywords(spec, baseline)), settings)
        except InputError as error:
            raise refusal_for(error) from None

    def feed(self, message: Message, now: float) -> list[str]:
        """Apply a message. Return its reply, then its announcements."""
        t, x, seq = message.t, message.x, message.seq
        if seq and seq <= self.last_seq:
            return self._repeat(seq)
        try:
            if isinstance(t, list) or self._is_packet(x):
                stamps, seconds, x = self._block(t, x)
                block = self.estimator.process(seconds, x)
                reply = encode.phases(stamps, block, self.cycle_base)
                if stamps and not isinstance(t, list):
                    self.timebase.packet_end = float(seconds[-1])
                seen: tuple[Values, Values] = (seconds, block.phase)
                events = block.events
            else:
                self._check_channels(x.size)
                stamps, second = [t], self.timebase.seconds(t)
                one = self.estimator.update(second, x)
                reply = encode.phase(t, one, self.cycle_base)
                seen, events = (second, one.phase), one.events
        except InputError as error:
            raise refusal_for(error, seq) from None
        except Refusal as refusal:
            refusal.seq = seq
            raise

        self.samples += len(stamps)
        if self.timebase.origin is None and stamps:
            self.timebase.settle(t[0] if isinstance(t, list) else t)
        texts = [encode.text(self._annotate(reply, seq))]
        if stamps and (events or self.estimator.latest.status is not Status.TRACKING):
            texts += self._announce(stamps, events)
        if seq:
            self.last_seq = seq
            self.replies.add(seq, texts, message.ack, now)
        if (observer := self.observer) and stamps:
            observer(Observation(seen[0], x, seen[1], texts[1:]))
        return texts

    def replay(self, received: int) -> list[list[str]]:
        """The replies that are still kept for the messages after `received`."""
        return [_marked(texts) for texts in self.replies.after(received)]

    def reconfigure(self, spec: SessionCreate, baseline: Baseline | None) -> bool:
        """Take new settings. Return whether the session has to listen again."""
        old, new = self.estimator.settings, keywords(spec, baseline)
        try:
            again = self.estimator.reconfigure(
                **{name: value for name, value in new.items() if value != getattr(old, name)}
            )
        except InputError as error:
            raise refusal_for(error) from None
        if spec.time_unit != self.spec.time_unit:
            self.timebase = Timebase(TICKS_PER_SECOND[spec.time_unit])
        self.spec = spec
        return again

    def view(self) -> dict[str, Any]:
        """The settings and figures of `SessionView`."""
        estimator = self.estimator
        latest, reason, alignment = estimator.latest, estimator.reason, estimator.alignment
        return self.spec.model_dump() | {
            "channels": estimator.channels or self.spec.channels,
            "status": latest.status,
            "reason": reason,
            "detail": self._explain(reason),
            "phase": _or_none(latest.phase),
            "cycle": self.cycle_base + latest.cycle,
            "period": _or_none(latest.period),
            "confidence": latest.confidence,
            "alignment": alignment and {"fit": float(alignment.fit), "verdict": alignment.verdict},
            "sample_rate": _or_none(estimator.sample_rate),
            "samples": self.samples,
            "stale": estimator.stale,
            "clock_jumps": estimator.clock_jumps,
            "last_seq": self.last_seq,
            "durable_seq": self.durable_seq,
        }

    def _is_packet(self, x: NDArray[np.float64]) -> bool:
        # A flat list is one sample's channels, unless the session declared that it has only one.
        return x.ndim == 2 or (self.spec.channels == 1 and x.size > 1 and bool(self.spec.rate))

    def _block(
        self, t: Stamp | list[Stamp], x: NDArray[np.float64]
    ) -> tuple[list[Stamp], NDArray[np.float64], NDArray[np.float64]]:
        """Return a batch's or packet's stamps, its times in seconds and its values."""
        count = len(x) if x.ndim else 1
        if count > self._max_batch:
            detail = f"A message holds {self._max_batch} samples at most, not {count}. Split it."
            status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
            raise Refusal("batch_too_long", detail, field="x", status=status)
        if count:
            self._check_channels(x.size // count)
        if not isinstance(t, list):
            if self.spec.rate is None and count > 1:
                detail = (
                    f"{count} samples have one stamp. Send one each, or set the session's rate."
                )
                raise Refusal("rate_required", detail, field="t")
            first = self.spec.stamp == "first"
            return (*self.timebase.spread(t, count, self.spec.rate or 1.0, first), x)
        if x.ndim == 0 or len(t) != count:
            detail = f"t has {len(t)} stamps, so x must be a list of as many samples."
            raise Refusal("wrong_shape", detail, field="x")
        return t, self.timebase.many_seconds(t), x

    def _check_channels(self, channels: int) -> None:
        if (declared := self.spec.channels) and channels != declared:
            detail = f"x has {channels} channels, but this session has {declared}."
            raise Refusal("wrong_channels", detail, field="x")

    def _annotate(self, reply: dict[str, Any], seq: int | None) -> dict[str, Any]:
        if seq is not None:
            reply["seq"] = seq
            reply["durable_seq"] = self.durable_seq
            if seq > self.last_seq + 1:
                reply["seq_gap"] = (self.last_seq + 1, seq - 1)
        if (stale := self.estimator.stale) != self._stale:
            reply["stale"] = stale - self._stale
            self._stale = stale
        return reply

    def _announce(self, stamps: list[Stamp], events: tuple[Event, ...]) -> list[str]:
        texts = []
        for event in events:
            if event.kind == "cycle":
                texts.append(encode.cycle(stamps[event.index], event, self.cycle_base))
            else:
                texts.append(self._status(stamps[event.index], event.kind, event.reason))
        # The engine has no event for a new reason, or for a lock lost to new settings.
        status, reason = self.estimator.latest.status, self.estimator.reason
        if (status, reason) != self.announced:
            texts.append(self._status(stamps[-1], status, reason))
        return texts

    def _status(self, t: Stamp, status: str, reason: Reason | None) -> str:
        self.announced = (status, reason)
        return encode.status(t, status, reason, self._explain(reason))

    def _explain(self, reason: Reason | None) -> str | None:
        if reason is None:
            return None
        channels = self.estimator.channels or 1
        values_a_second = channels * self.estimator.sample_rate
        if channels > 1 and math.isclose(values_a_second, self.spec.rate or 0, rel_tol=0.2):
            return (
                f"Each message counts as one sample of {channels} channels. If it is a packet of "
                "one channel, create the session with channels: 1."
            )
        return reason.explanation

    def _repeat(self, seq: int) -> list[str]:
        if texts := self.replies.find(seq):
            return _marked(texts)
        detail = f"This session is past seq {seq}, so it was not applied. Send {self.last_seq + 1}."
        raise Refusal("duplicate", detail, field="seq", status=HTTPStatus.CONFLICT, seq=seq)


def _marked(texts: list[str]) -> list[str]:
    return [encode.with_field(texts[0], "duplicate", "true"), *texts[1:]]


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
