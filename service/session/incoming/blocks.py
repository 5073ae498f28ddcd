"""A batch or a packet as the engine takes it, and a long one in parts."""

from collections.abc import Iterator
from http import HTTPStatus
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine import Estimates
from rope_engine.limits import MAX_MAGNITUDE
from service.errors import Refusal
from service.session.incoming.decode import Message
from service.session.incoming.timebase import PacketClock, Timebase
from service.wire.rest.sessions import SessionCreate
from service.wire.stream import Stamp

PART_VALUES = 8192  # samples × channels: a millisecond or two, and 50 ms for the worst signal


class Block(NamedTuple):
    stamps: list[Stamp]  # in the sender's unit
    seconds: NDArray[np.float64]
    x: NDArray[np.float64]
    clock: PacketClock | None = None


def is_block(message: Message, spec: SessionCreate) -> bool:
    """A flat list with one stamp is one sample, unless the session declared a single channel."""
    x = message.x
    if type(message.t) is list or x.ndim == 2:
        return True
    return spec.channels == 1 and x.size > 1 and bool(spec.rate)


def is_long(message: Message, spec: SessionCreate) -> bool:
    return message.x.size > PART_VALUES and is_block(message, spec)


def block_of(message: Message, spec: SessionCreate, timebase: Timebase, max_batch: int) -> Block:
    t, x, seq = message.t, message.x, message.seq
    count = len(x) if x.ndim else 1
    if count > max_batch:
        detail = f"A message holds {max_batch} samples at most, not {count}. Split it."
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        raise Refusal("batch_too_long", detail, field="x", status=status, seq=seq)
    if count:
        check_channels(x.size // count, spec, seq)
    if isinstance(t, list):
        if x.ndim == 0 or len(t) != count:
            detail = f"t has {len(t)} stamps, so x must be a list of as many samples."
            raise Refusal("wrong_shape", detail, field="x", seq=seq)
        return Block(t, np.array(timebase.many_seconds(t), np.float64), x)
    if spec.rate is None and count > 1:
        detail = f"{count} samples have one stamp. Send one each, or set the session's rate."
        raise Refusal("rate_required", detail, field="t", seq=seq)
    stamps, seconds = timebase.spread(t, count, spec.rate or 1.0, spec.stamp == "first")
    if spec.rate and spec.repair and count > 1:
        seconds, clock = timebase.evened(seconds, x, spec.rate)
        return Block(stamps, seconds, x, clock)
    return Block(stamps, seconds, x)


def check_channels(channels: int, spec: SessionCreate, seq: int | None) -> None:
    if spec.channels and channels != spec.channels:
        detail = f"x has {channels} channels, but this session has {spec.channels}."
        raise Refusal("wrong_channels", detail, field="x", seq=seq)


def in_range(seconds: NDArray[np.float64], x: NDArray[np.float64]) -> bool:
    """Whether the engine will accept these values."""
    return bool((np.abs(seconds) <= MAX_MAGNITUDE).all() and not (np.abs(x) > MAX_MAGNITUDE).any())


def parts(block: Block) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """A block that the engine will refuse stays whole, so that none of it is applied."""
    seconds, x = block.seconds, block.x
    size = max(1, PART_VALUES * len(x) // x.size) if in_range(seconds, x) else len(x)
    return ((seconds[at : at + size], x[at : at + size]) for at in range(0, len(x), size))


def joined(outs: list[Estimates]) -> Estimates:
    starts = np.cumsum([0, *map(len, outs)]).tolist()
    events = tuple(
        event._replace(index=start + event.index)
        for start, out in zip(starts, outs, strict=False)
        for event in out.events
    )
    names = ("phase", "cycle", "period", "confidence", "status_codes", "uncertainty")
    arrays = {name: np.concatenate([getattr(out, name) for out in outs]) for name in names}
    return Estimates(**arrays, events=events)
