"""Reading a Sensor Logger push: several sensors, each at its own rate, onto one clock."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from rope_engine.limits import MAX_MAGNITUDE
from service.errors import Refusal
from service.session.incoming.decode import parse_json
from service.wire.invites import Push, Reading

AXES = ("x", "y", "z")
NANOSECONDS = 10**9
MAX_DISTANCE = NANOSECONDS // 4  # from a sensor's nearest reading; farther off, it is missing


class Block(msgspec.Struct, array_like=True):
    """One push: a stamp for each row, and three channels for each sensor."""

    recording: str
    number: int
    stamps: list[int]
    values: bytes

    @property
    def x(self) -> NDArray[np.float64]:
        return np.frombuffer(self.values, "<f8").reshape(len(self.stamps), -1).copy()


def read_push(body: bytes, sensors: Sequence[str]) -> Block | None:
    """None if it has no reading of `sensors`. Raises Refusal."""
    document = parse_json(body or b"{}")
    if not isinstance(document, dict) or not isinstance(document.get("payload", []), list):
        detail = "A push is a JSON object whose payload is a list of readings."
        raise Refusal("invalid_message", detail, field="payload")
    # The app has dozens of sensors, with values of many shapes. Only ours have to be valid.
    wanted = [item for item in document.get("payload", []) if _is_wanted(item, sensors)]
    if not wanted:
        return None
    try:
        push = Push.model_validate(document | {"payload": wanted})
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = ".".join(part for part in first["loc"] if isinstance(part, str))
        raise Refusal("invalid_value", f"{field}: {first['msg']}.", field=field) from None
    series = [_series([r for r in push.payload if r.name == sensor]) for sensor in sensors]
    stamps = next(times for times, _ in series if len(times))
    x = np.hstack([_resampled(times, values, stamps) for times, values in series])
    return Block(push.sessionId, push.messageId, stamps.tolist(), x.astype("<f8").tobytes())


def _is_wanted(item: Any, sensors: Sequence[str]) -> bool:
    if not isinstance(item, dict) or item.get("name") not in sensors:
        return False
    values = item.get("values")
    return not isinstance(values, dict) or not values.keys().isdisjoint(AXES)


def _series(readings: list[Reading]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """One sensor's readings in order of time."""
    times = np.array([reading.time for reading in readings], np.int64)
    rows = [(r.values.x, r.values.y, r.values.z) for r in readings]
    values = np.array(rows, np.float64).reshape(-1, len(AXES))
    if (np.abs(values) > MAX_MAGNITUDE).any():
        detail = f"The {readings[0].name} has a value beyond ±{MAX_MAGNITUDE:g}."
        raise Refusal("invalid_value", detail, field="payload")
    order = np.argsort(times, kind="stable")
    return times[order], values[order]


def _resampled(
    times: NDArray[np.int64], values: NDArray[np.float64], stamps: NDArray[np.int64]
) -> NDArray[np.float64]:
    if np.array_equal(times, stamps):
        return values
    if not len(times):
        return np.full((len(stamps), len(AXES)), np.nan)
    # Differences first: a float cannot hold Unix nanoseconds.
    known, wanted = times - stamps[0], stamps - stamps[0]
    x = np.column_stack([np.interp(wanted, known, column) for column in values.T])
    nearest = np.rint(np.interp(wanted, known, np.arange(len(known)))).astype(np.intp)
    x[np.abs(known[nearest] - wanted) > MAX_DISTANCE] = np.nan
    return x
