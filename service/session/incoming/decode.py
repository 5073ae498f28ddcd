"""Turning what a sender sent into samples, or into a refusal that says what is wrong."""

from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, ValidationError
from pydantic_core import from_json

from service.errors import Refusal
from service.wire import binary
from service.wire.stream import MAX_SEQ, End, Flush, Mark, Samples, Stamp

MAX_JSON_DEPTH = 200  # the parser's own limit; real messages are three deep
PIECE = 2048  # rows converted in one call, which holds the interpreter throughout

_EXAMPLE = 'such as {"t": 12.3, "x": [0.1, 9.8]} or {"t": [12.3, 12.4], "x": [[0.1], [0.2]]}'
_FIXES = {
    "t": "t must be a number, or a list of numbers with one for each sample.",
    "x": "x must be a number, a list of numbers, or a list of such lists; null is a missing value.",
    "seq": f"seq must be a whole number from 1 to {MAX_SEQ}.",
    "ack": f"ack must be a whole number from 0 to {MAX_SEQ}.",
}


@dataclass(slots=True)
class Message:
    """With one stamp, `x` is one sample, or a packet if it has two dimensions."""

    t: Stamp | list[Stamp]
    x: NDArray[np.float64]
    seq: int | None = None
    ack: int | None = None
    unknown: tuple[str, ...] = ()  # the names of its other fields


Numbered = Message | End | Mark  # what a sender may number, and send again

JsonStamp = float | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
JsonCount = Annotated[int, msgspec.Meta(ge=0, le=MAX_SEQ)] | None


class _Usual(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """`Samples`, read three times as fast. The model judges whatever this turns down, like NaN."""

    t: JsonStamp | list[JsonStamp]
    x: float | list[float | list[float | None] | None] | None
    seq: JsonCount = None
    ack: JsonCount = None


class _AnySamples(Samples):
    model_config = ConfigDict(extra="allow")


_read_usual = msgspec.json.Decoder(_Usual).decode


def decode(data: str | bytes, packed: bool) -> Numbered | Flush:
    """Bytes are a binary frame if the sender has negotiated those, and JSON if not."""
    if packed and isinstance(data, bytes):
        return _decode_binary(data)
    try:
        return _message(_read_usual(data))
    except (msgspec.DecodeError, UnicodeError):
        pass
    try:
        samples = _AnySamples.model_validate_json(data)
    except ValidationError as error:
        return _not_samples(data, error)
    message = _message(samples)
    message.unknown = tuple(samples.model_extra or ())
    return message


def _message(samples: _Usual | Samples) -> Message:
    try:
        return Message(samples.t, _array(samples.x), samples.seq, samples.ack)
    except ValueError:
        detail = "Every row of x must have the same number of channels."
        raise Refusal("wrong_channels", detail, field="x", seq=samples.seq) from None


def _array(x: Any) -> NDArray[np.float64]:
    if type(x) is not list or len(x) <= PIECE:
        return np.array(x, np.float64)
    return np.concatenate(
        [np.array(x[at : at + PIECE], np.float64) for at in range(0, len(x), PIECE)]
    )


def _decode_binary(data: bytes) -> Message:
    try:
        t, x, seq, ack = binary.unpack(data)
    except ValueError as error:
        raise Refusal("invalid_frame", f"The binary frame is malformed: {error}.") from None
    if (seq or 0) > MAX_SEQ:
        raise Refusal("invalid_message", _FIXES["seq"], field="seq")
    with np.errstate(invalid="ignore"):  # a signalling NaN is a missing value like any other
        values = x.astype(np.float64)
    return Message(t.tolist() if len(t) == len(x) else t.item(), values, seq, ack)


def parse_json(data: str | bytes) -> Any:
    """Parse JSON with NaN allowed, as Python and many devices write it."""
    try:
        return from_json(data)
    except ValueError as error:
        deep = "recursion limit" in str(error)
        cause = f"it nests deeper than {MAX_JSON_DEPTH} levels" if deep else error
        detail = f"This is not JSON that can be read: {cause}."
        raise Refusal("invalid_json", detail, status=HTTPStatus.BAD_REQUEST) from None


def too_large(limit: int) -> Refusal:
    detail = f"The limit is {limit} bytes. Send less at a time."
    return Refusal("too_large", detail, status=HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


def _not_samples(data: str | bytes, error: ValidationError) -> End | Mark | Flush:
    document = parse_json(data)
    if not isinstance(document, dict):
        raise Refusal("invalid_message", f"A message is a JSON object, {_EXAMPLE}.")
    if document.get("type") == "flush":
        return Flush()
    is_mark = document.get("type") == "mark"
    if is_mark or document.get("type") == "end":
        try:
            return (Mark if is_mark else End).model_validate(document)
        except ValidationError as invalid:
            error = invalid
    seq = document.get("seq")
    first = error.errors(include_input=False)[0]
    field = str(first["loc"][0])
    detail = _FIXES[field]
    if is_mark and field == "t":
        detail = 'A mark has one stamp, such as {"type": "mark", "t": 12.3}.'
    elif first["type"] == "missing":
        detail = f"{field} is missing. A message has t and x, {_EXAMPLE}."
    known = type(seq) is int and 0 <= seq <= MAX_SEQ
    raise Refusal("invalid_message", detail, field=field, seq=seq if known else None)
