"""Writing the messages of `service.wire.stream`.

Plain dicts, since building a model would cost more than the estimate; the tests hold them to
the models. msgspec writes NaN as null, so every message is valid JSON.
"""

import re
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson
from numpy.typing import NDArray

from rope_engine import Estimate, Estimates, Event, Reason
from rope_engine.cues import Cue
from rope_engine.results import STATUSES
from service.errors import Refusal
from service.wire import packed
from service.wire.stream import FIELDS, INSTANTS, RECORD, Cycle, Error, ReplyOptions, Stamp

_encode = msgspec.json.Encoder(enc_hook=lambda array: array.tolist()).encode
_STATUS_NAMES = np.array([status.value for status in STATUSES], object)
_Cycle = msgspec.defstruct("_Cycle", list(Cycle.model_fields), gc=False)
_record = attrgetter(*RECORD)

Columns = dict[str, NDArray[Any]]


class Shape(NamedTuple):
    """What a sender wants in its `phase` replies."""

    fields: tuple[str, ...] = FIELDS
    latest: bool = False
    packed: bool = False

    @classmethod
    def of(cls, options: ReplyOptions) -> "Shape":
        chosen = options.fields.split(",")
        return cls(tuple(name for name in FIELDS if name in chosen), options.latest)


FULL = Shape()


def text(message: dict[str, Any] | str | None) -> str:
    return _encode(message).decode()


def reply_text(reply: dict[str, Any]) -> str:
    """`text` for a reply, whose contiguous arrays orjson writes without making lists of them."""
    return orjson.dumps(reply, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def phase(t: Stamp, out: Estimate, cycle_base: int, shape: Shape) -> dict[str, Any]:
    reply = {
        "type": "phase",
        "t": t,
        "phase": out.phase,
        "cycle": cycle_base + out.cycle,
        "period": out.period,
        "confidence": out.confidence,
        "uncertainty": out.uncertainty,
        "status": out.status,
    }
    if shape.fields == FIELDS:
        return reply
    return {name: reply[name] for name in ("type", *shape.fields)}


def columns(out: Estimates, cycle_base: int | NDArray[np.int64], shape: Shape) -> Columns:
    """The chosen fields but `t`, one element a sample."""
    every = {
        "phase": out.phase,
        "cycle": out.cycle
        if isinstance(cycle_base, int) and not cycle_base
        else out.cycle + cycle_base,
        "period": out.period,
        "confidence": out.confidence,
        "uncertainty": out.uncertainty,
        "status": out.status_codes,
    }
    return (
        every if shape.fields == FIELDS else {k: v for k, v in every.items() if k in shape.fields}
    )


def for_json(columns: Columns, as_lists: bool) -> dict[str, Any]:
    """The columns with statuses as words."""
    named = {name: values.tolist() if as_lists else values for name, values in columns.items()}
    if "status" in columns:
        named["status"] = _STATUS_NAMES.take(columns["status"]).tolist()
    return named


def phases(t: list[Stamp], columns: Columns, shape: Shape) -> dict[str, Any]:
    """The reply to a batch or a packet."""
    figures = ({"t": t} if "t" in shape.fields else {}) | for_json(columns, as_lists=False)
    if shape.latest and t:
        return {"type": "phase"} | {name: values[-1] for name, values in figures.items()}
    return {"type": "phase", **figures}


def packed_phases(t: list[Stamp], columns: Columns, shape: Shape, numbers: packed.Numbers) -> bytes:
    """The same as an entry of a packed message, less the session's id."""
    flags = packed.INTEGER_STAMPS if isinstance(t[0], int) else 0
    if "t" in shape.fields:
        columns = {"t": np.array(t, np.int64 if flags else np.float64).view(np.int64), **columns}
    if shape.latest:
        columns, flags = {k: v[-1:] for k, v in columns.items()}, flags | packed.LATEST
    rows = packed.rows(columns)
    return packed.REPLY.pack(flags, packed.mask(shape.fields), len(rows), *numbers) + rows.tobytes()


def as_text(reply: str | bytes) -> str:
    """A reply as JSON, even if it was packed."""
    if isinstance(reply, str):
        return reply
    rows, latest, (seq, durable_seq, stale) = packed.unpack_reply(reply)
    figures = for_json({name: rows[name] for name in rows.dtype.names or ()}, as_lists=True)
    fields = {name: values[0] if latest else values for name, values in figures.items()}
    numbers = {"seq": seq, "durable_seq": durable_seq} | ({"stale": stale} if stale else {})
    return text({"type": "phase"} | fields | numbers)


def status(t: Stamp, name: str, reason: Reason | None, detail: str | None, zero_moved: bool) -> str:
    why = {"reason": reason, "detail": detail, "zero_moved": zero_moved}
    return text({"type": "status", "t": t, "status": name, **why})


def record_of(event: Event, offset: float) -> tuple[Any, ...]:
    """The values of RECORD. `offset` puts the engine's times on the sender's clock."""
    values: tuple[Any, ...] = _record(event)
    if not offset:
        return values
    return tuple(v + offset if k in INSTANTS else v for k, v in zip(RECORD, values, strict=True))


def cycle(t: Stamp, number: int, event: Event, record: tuple[Any, ...]) -> str:
    message = _Cycle("cycle", t, number, event.duration, event.match, event.fit, *record)
    return _encode(message).decode()


def cue(t: Stamp, now: float, given: Cue, cycle_base: int, offset: float) -> str:
    moved = {"cycle": cycle_base + given.cycle, "due": offset + given.due}
    return text({"type": "cue", "t": t, **given._asdict(), **moved, "ahead": given.due - now})


def error(refusal: Refusal) -> str:
    message = Error(seq=refusal.seq, code=refusal.code, detail=refusal.detail, field=refusal.field)
    return message.model_dump_json(exclude_none=True)


def with_field(message: str, name: str, json: str) -> str:
    """Add a field to a message that is already encoded."""
    return f'{message[:-1]},"{name}":{json}}}'


def with_durable_seq(reply: str, seq: int) -> str:
    return re.sub(r'(?<="durable_seq":)\d+', str(seq), reply, count=1)
