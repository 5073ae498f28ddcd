"""Reading a Sensor Logger push: several sensors, each at its own rate, onto one clock."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from rope_engine.limits import MAX_MAGNITUDE
from service.errors import Refusal
from service.session.incoming.decode import parse_json
from service.wire import invites as wire

AXES = ("x", "y", "z")
NANOSECONDS = 10**9
MAX_DISTANCE = NANOSECONDS // 4  # from a sensor's nearest reading; farther off, it is missing
PIECE = 500  # readings in one step: about 2 ms

Series = tuple[NDArray[np.int64], NDArray[np.float64]]


class Push(msgspec.Struct, array_like=True):
    """One push: a stamp for each row, and three channels for each sensor."""

    recording: str
    number: int
    stamps: list[int]
    values: bytes

    @property
    def x(self) -> NDArray[np.float64]:
        return np.frombuffer(self.values, "<f8").reshape(len(self.stamps), -1).copy()

    def check(self, channels: int | None, max_batch: int) -> None:
        """Refuse now what a session would, not only when a held push is due."""
        count, own = self.x.shape
        if count > max_batch:
            detail = f"A push holds {max_batch} samples at most, not {count}. Send more often."
            status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
            raise Refusal("batch_too_long", detail, field="payload", status=status)
        if channels not in (None, own):
            detail = (
                f"These sensors make {own} channels, but the session has {channels}. "
                "Choose others with ?sensors=, or use a new session."
            )
            raise Refusal("wrong_channels", detail, field="sensors")


class _Envelope(msgspec.Struct):
    payload: list[msgspec.Raw] = []
    messageId: Any = None
    sessionId: Any = None


def read_push(body: bytes, sensors: Sequence[str]) -> Generator[None, None, Push | None]:
    """Pauses between pieces. None if it has no reading that could be used. Raises Refusal."""
    envelope = _envelope(body or b"{}")
    ids = {"messageId": envelope.messageId, "sessionId": envelope.sessionId}
    found: dict[str, list[Series]] = {sensor.lower(): [] for sensor in sensors}
    others: dict[str, bool] = {}  # the unused sensors, and whether each has axes
    for start in range(0, len(envelope.payload), PIECE):
        yield
        wanted = []
        # The app has dozens of sensors, with values of many shapes. Only ours have to be valid.
        for item in parse_json(b"[%b]" % b",".join(envelope.payload[start : start + PIECE])):
            if isinstance(item, dict) and isinstance(name := item.get("name"), str):
                values = item.get("values")
                has_axes = isinstance(values, dict) and not values.keys().isdisjoint(AXES)
                if name.lower() in found and (has_axes or not isinstance(values, dict)):
                    wanted.append(item)
                else:
                    others[name.lower()] = has_axes
        readings = _validated(ids | {"payload": wanted}).payload if wanted else []
        for sensor, pieces in found.items():
            if own := [reading for reading in readings if reading.name.lower() == sensor]:
                pieces.append(_series(own))
    _check_sensors(found, others)
    if not any(found.values()):
        return None
    series = [_joined(found[sensor.lower()]) for sensor in sensors]
    stamps = next(times for times, _ in series if len(times))
    x = np.hstack([_resampled(times, values, stamps) for times, values in series])
    return Push(envelope.sessionId, envelope.messageId, stamps.tolist(), x.astype("<f8").tobytes())


def _envelope(body: bytes) -> _Envelope:
    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        return msgspec.json.decode(body, type=_Envelope)
    try:  # the slower parser takes NaN, and says what is wrong with the rest
        return msgspec.json.decode(msgspec.json.encode(parse_json(body)), type=_Envelope)
    except msgspec.ValidationError:
        detail = "A push is a JSON object whose payload is a list of readings."
        raise Refusal("invalid_message", detail, field="payload") from None


def _validated(document: dict[str, Any]) -> wire.Push:
    try:
        return wire.Push.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = ".".join(part for part in first["loc"] if isinstance(part, str))
        raise Refusal("invalid_value", f"{field}: {first['msg']}.", field=field) from None


def _check_sensors(found: dict[str, list[Series]], others: dict[str, bool]) -> None:
    """Refuse a choice of sensors with which nothing would ever be recorded."""
    for sensor, pieces in found.items():
        if not pieces and sensor in others:
            detail = f"The {sensor} has no x, y and z. Choose a sensor that has, with ?sensors=."
            raise Refusal("wrong_sensor", detail, field="sensors")
    usable = [name[:40] for name, has_axes in others.items() if has_axes and name != "test"]
    if usable and not any(found.values()):
        detail = (
            f"This push has no reading of: {', '.join(found)}. Turn that on in the app, "
            f"or choose with ?sensors= from: {', '.join(usable[:8])}."
        )
        raise Refusal("wrong_sensor", detail, field="sensors")


def _series(readings: list[wire.Reading]) -> Series:
    times = np.array([reading.time for reading in readings], np.int64)
    values = np.array([(r.values.x, r.values.y, r.values.z) for r in readings], np.float64)
    if (np.abs(values) > MAX_MAGNITUDE).any():
        detail = f"The {readings[0].name} has a value beyond ±{MAX_MAGNITUDE:g}."
        raise Refusal("invalid_value", detail, field="payload")
    return times, values


def _joined(pieces: list[Series]) -> Series:
    """One sensor's readings in order of time."""
    times = np.concatenate([np.empty(0, np.int64), *(times for times, _ in pieces)])
    values = np.concatenate([np.empty((0, len(AXES))), *(values for _, values in pieces)])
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
