"""Writing the messages of `service.wire.stream`.

Plain dicts, since building a model would cost more than the estimate; the tests hold them to
the models. msgspec writes NaN as null, so every message is valid JSON.
"""

import re
from typing import Any

import msgspec

from rope_engine import Estimate, Estimates, Event, Reason
from rope_engine.results import STATUSES
from service.errors import Refusal
from service.wire.stream import Error, Stamp

_encode = msgspec.json.Encoder(enc_hook=lambda array: array.tolist()).encode
_STATUS_NAMES = tuple(status.value for status in STATUSES)


def text(message: dict[str, Any]) -> str:
    return _encode(message).decode()


def phase(t: Stamp, out: Estimate, cycle_base: int) -> dict[str, Any]:
    return {
        "type": "phase",
        "t": t,
        "phase": out.phase,
        "cycle": cycle_base + out.cycle,
        "period": out.period,
        "confidence": out.confidence,
        "status": out.status,
    }


def phases(t: list[Stamp], out: Estimates, cycle_base: int) -> dict[str, Any]:
    return {
        "type": "phase",
        "t": t,
        "phase": out.phase.tolist(),
        "cycle": (cycle_base + out.cycle if cycle_base else out.cycle).tolist(),
        "period": out.period.tolist(),
        "confidence": out.confidence.tolist(),
        "status": [_STATUS_NAMES[code] for code in out.status_codes.tobytes()],
    }


def status(t: Stamp, name: str, reason: Reason | None, detail: str | None) -> str:
    return text({"type": "status", "t": t, "status": name, "reason": reason, "detail": detail})


def cycle(t: Stamp, event: Event, cycle_base: int) -> str:
    figures = {"cycle": cycle_base + event.cycle, "duration": event.duration, "match": event.match}
    return text({"type": "cycle", "t": t, **figures})


def error(refusal: Refusal) -> str:
    message = Error(seq=refusal.seq, code=refusal.code, detail=refusal.detail, field=refusal.field)
    return message.model_dump_json(exclude_none=True)


def with_field(message: str, name: str, json: str) -> str:
    """Add a field to a message that is already encoded."""
    return f'{message[:-1]},"{name}":{json}}}'


def with_durable_seq(reply: str, seq: int) -> str:
    return re.sub(r'(?<="durable_seq":)\d+', str(seq), reply, count=1)
