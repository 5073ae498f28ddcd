"""`Session.feed` for one ordinary packet of each of many sessions, at a fraction of the cost.

The packets are joined, so that NumPy and the engine are called once for all of them. The results
are exactly those of `feed`, which remains the way for any packet that is not ordinary.
"""

import time
from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine import Estimates, Status
from rope_engine.estimator import process_many
from rope_engine.results import STATUSES
from service.errors import Refusal
from service.session.incoming import blocks
from service.session.incoming.blocks import PART_VALUES
from service.session.incoming.decode import Message
from service.session.incoming.packets import MAX_SAMPLES, Ordinary, doubles
from service.session.incoming.timebase import PacketClock
from service.session.outgoing import encode
from service.session.outgoing.encode import Shape
from service.session.outgoing.replies import Answer
from service.session.session import Observation, Session
from service.wire import packed
from service.wire.stream import Stamp

_TRACKING = STATUSES.index(Status.TRACKING)

Bytes = bytes | memoryview
# A packet's place in the call, its session, itself, its stamps, seconds and values, and its clock.
_Item = tuple[int, Session, Ordinary, Sequence[Stamp], Bytes, Bytes, PacketClock | None]


class _Result(NamedTuple):
    items: list[_Item]
    columns: encode.Columns
    starts: list[int]  # of each item's rows
    ends: list[int]
    stale: dict[int, int]


def feed_many(
    sessions: list[Session], packets: list[Ordinary], shape: Shape, now: float
) -> tuple[list[Answer | None], int]:
    """Return each packet's answer, or None if it was not applied; and the samples applied.

    No session may be given twice.
    """
    answers: list[Answer | None] = [None] * len(packets)
    samples = 0
    for (channels, width), items in _gather(sessions, packets).items():
        t, x = _arrays(items, channels, width)
        if not blocks.in_range(t, x):
            items = [item for item in items if blocks.in_range(*_arrays([item], channels, width))]
            t, x = _arrays(items, channels, width)
        if items:
            _apply(items, t, x, shape, now, answers)
            samples += len(t)
    return answers, samples


def _gather(sessions: list[Session], packets: list[Ordinary]) -> dict[tuple[int, int], list[_Item]]:
    """The ordinary packets, by their channels and the bytes of a value."""
    groups: dict[tuple[int, int], list[_Item]] = defaultdict(list)
    for place, (session, packet) in enumerate(zip(sessions, packets, strict=True)):
        channels, timebase, clock = session.estimator.channels, session.timebase, None
        if channels is None or timebase.origin is None:
            continue
        if packet.seq is not None and packet.seq != session.last_seq + 1:
            continue
        seconds: Bytes
        if buffers := packet.buffers(channels):
            stamps, values, width = buffers
            if type(stamps) is memoryview and timebase.ticks == 1 and stamps.format == "d":
                seconds = stamps
            else:
                seconds = doubles(len(stamps))(*timebase.many_seconds(stamps))
        elif block := _block(session, packet, channels):
            stamps, clock = block.stamps, block.clock
            seconds, values, width = block.seconds.tobytes(), block.x.tobytes(), 8
        else:
            continue
        count = len(stamps)
        if MAX_SAMPLES >= count <= session.max_batch and count * channels <= PART_VALUES:
            groups[channels, width].append((place, session, packet, stamps, seconds, values, clock))
    return groups


def _block(session: Session, packet: Ordinary, channels: int) -> blocks.Block | None:
    """A packet with one stamp, or a batch with missing values."""
    try:
        message = packet.read()
        if not isinstance(message, Message) or not blocks.is_block(message, session.spec):
            return None
        block = session.block_of(message)
    except Refusal:
        return None
    return block if 0 < block.x.size == channels * len(block.stamps) else None


def _arrays(
    items: list[_Item], channels: int, width: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    t = np.frombuffer(bytearray().join([item[4] for item in items]))
    x = np.frombuffer(bytearray().join([item[5] for item in items]), f"f{width}")
    with np.errstate(invalid="ignore"):  # a signalling NaN is a missing value like any other
        return t, x.astype(np.float64, copy=False).reshape(-1, channels)


def _apply(
    items: list[_Item],
    t: NDArray[np.float64],
    x: NDArray[np.float64],
    shape: Shape,
    now: float,
    answers: list[Answer | None],
) -> None:
    ends = list(accumulate([len(item[3]) for item in items]))
    starts = [0, *ends[:-1]]
    out, events, stale = process_many([item[1].estimator for item in items], t, x, ends)
    result = _Result(items, _columns(items, out, ends, shape), starts, ends, stale)
    replies = _packed_replies(result, shape) if shape.packed else _json_replies(result, shape)
    wall = time.time()
    phase, statuses = out.phase, out.status_codes[np.array(ends) - 1].tolist()
    for i, (place, session, packet, stamps, _, _, clock) in enumerate(items):
        answers[place] = answer = [replies[i]]
        session.count(stamps, wall)
        if clock:
            session.timebase.keep(clock)
        if i in events or statuses[i] != _TRACKING or session.announced[1] or i in stale:
            own = slice(starts[i], ends[i])
            answer += session.announce(stamps, phase[own], events.get(i, ()), STATUSES[statuses[i]])
        if session.cues:
            session.add_cues(answer, stamps[-1], t.item(ends[i] - 1))
        if seq := packet.seq:
            session.last_seq = seq
            session.replies.add(seq, answer, packet.ack, now)
        if session.observer:
            own = slice(starts[i], ends[i])
            session.observer(Observation(t[own], x[own], phase[own], answer[1:]))


def _columns(items: list[_Item], out: Estimates, ends: list[int], shape: Shape) -> encode.Columns:
    """The reply's fields but `t`: for every sample, or for each packet's last."""
    bases = [item[1].cycle_base for item in items]
    base = np.repeat(bases, np.diff(ends, prepend=0)) if any(bases) else 0
    columns = encode.columns(out, base, shape)
    if not shape.latest:
        return columns
    last = np.array(ends) - 1
    return {name: values[last] for name, values in columns.items()}


def _json_replies(result: _Result, shape: Shape) -> list[Any]:
    items, columns, starts, ends, stale = result
    lists, with_t, replies = (
        encode.for_json(columns, as_lists=shape.latest).items(),
        "t" in shape.fields,
        [],
    )
    for i, (_, session, packet, stamps, _, _, _) in enumerate(items):
        reply: dict[str, Any] = {"type": "phase"}
        if with_t:
            reply["t"] = stamps[-1] if shape.latest else stamps
        own: Any = i if shape.latest else slice(starts[i], ends[i])
        for name, values in lists:
            reply[name] = values[own]
        replies.append(encode.reply_text(session.annotate(reply, packet.seq, stale.get(i, 0))))
    return replies


def _packed_replies(result: _Result, shape: Shape) -> list[Any]:
    items, columns, starts, ends, stale = result
    stamps = [each if type(each := item[3]) is memoryview else _as_view(each) for item in items]
    flags = [packed.INTEGER_STAMPS if each.format == "q" else 0 for each in stamps]
    if shape.latest:
        stamps, flags = [each[-1:] for each in stamps], [each | packed.LATEST for each in flags]
        starts, ends = [*range(len(items))], [*range(1, len(items) + 1)]
    if "t" in shape.fields:
        columns = {"t": np.frombuffer(b"".join(stamps), np.int64), **columns}
    rows = packed.rows(columns)
    data, size, fields, header = (
        rows.tobytes(),
        rows.itemsize,
        packed.mask(shape.fields),
        packed.REPLY.pack,
    )
    return [
        header(
            flags[i], fields, end - start, item[2].seq or 0, item[1].durable_seq, stale.get(i, 0)
        )
        + data[start * size : end * size]
        for i, (item, start, end) in enumerate(zip(items, starts, ends, strict=True))
    ]


def _as_view(stamps: Sequence[Stamp]) -> memoryview:
    return memoryview(array("q" if isinstance(stamps[0], int) else "d", stamps))
