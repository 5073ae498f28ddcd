"""The keywords that become request bodies. `service.wire.rest` says what each means."""

import json
from collections.abc import Sequence
from typing import Any, Literal, TypedDict

import numpy as np

from rope_engine.geometry import Frame
from service.wire.rest import Clock, Method, Mode, TimeUnit


class _SessionSettings(TypedDict, total=False):
    name: str | None
    mode: Mode | None
    baseline_id: str | None
    frame: Frame | None
    method: Method
    rate: float | None
    stamp: Literal["last", "first"]
    time_unit: TimeUnit
    lead: float
    zero: Literal["start", "peak"]
    window: tuple[float, float] | None
    elapsed_time: bool


class SessionOptions(_SessionSettings, total=False):
    channels: int | None


class SessionChanges(_SessionSettings, total=False):
    tau_max: float


class GroupOptions(TypedDict, total=False):
    name: str | None
    clock: Clock
    window: float
    silence: float


class GroupChanges(GroupOptions, total=False):
    members: Sequence[str]
    add: Sequence[str]
    remove: Sequence[str]


def as_json(body: dict[str, Any]) -> str:
    return json.dumps(body, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, Frame):
        return {"axes": value.axes}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be sent to the service.")
