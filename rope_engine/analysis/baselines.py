"""Baselines and frames as files, in the JSON that the service's /v1/baselines takes and gives."""

import json
import os
from pathlib import Path
from typing import Any

from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame
from rope_engine.recording import read_recording


def read_baseline(path: str | os.PathLike[str]) -> Baseline:
    """Read `{"positions": ..., "frame": ..., "period": ...}`, or a table of exactly one loop."""
    if Path(path).suffix.lower() != ".json":
        return Baseline(read_recording(path, rate=1.0).x)
    body = _json_object(path)
    if "positions" not in body:
        raise InputError(f'{path}: a baseline needs "positions".', field="baseline")
    # A frame that went unread would silently turn every lag.
    frame = body.get("frame") or (body.get("frame_points") and {"points": body["frame_points"]})
    return Baseline(body["positions"], _frame(frame, path) if frame else None, body.get("period"))


def read_frame(path: str | os.PathLike[str]) -> Frame:
    """Read `{"axes": ...}` or `{"points": ...}`."""
    return _frame(_json_object(path), path)


def write_baseline(baseline: Baseline, path: str | os.PathLike[str]) -> None:
    frame = {"axes": baseline.frame.axes.tolist()} if baseline.frame else None
    body = {"positions": baseline.positions.tolist(), "frame": frame, "period": baseline.period}
    Path(path).write_text(json.dumps(body) + "\n", encoding="utf-8")


def _json_object(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        body = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: it can't be read ({error.strerror}).", field="path") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is not JSON ({error}).", field="path") from error
    if not isinstance(body, dict):
        raise InputError(f"{path}: it must hold a JSON object.", field="path")
    return body


def _frame(spec: Any, path: str | os.PathLike[str]) -> Frame:
    match spec:
        case {"axes": axes}:
            return Frame(axes)
        case {"points": [a, b, c]}:
            return Frame.from_points(a, b, c)
    raise InputError(f'{path}: a frame needs "axes", or three "points".', field="frame")
