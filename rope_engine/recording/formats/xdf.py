"""Read XDF, as LabRecorder saves Lab Streaming Layer's streams."""

from typing import Any, BinaryIO

import numpy as np

from rope_engine.recording.clocks.clock import OWN_ORIGIN
from rope_engine.recording.formats.channels import timed_table
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Contents, Floats, refusal

XDF_START = b"XDF:"
GAP = (0.25, 10)  # seconds and samples; stamps are not averaged across a longer step
AVERAGED = 1.0  # seconds
NOTICED = 1e-5  # seconds; a smaller change to the stamps is rounding


def read_xdf(stream: BinaryIO) -> Contents:
    contents = Contents([])
    with library("pyxdf", "XDF", contents.notes) as pyxdf:
        # It would fit one straight line, even through lost samples and changes of rate.
        streams, _ = pyxdf.load_xdf(stream, dejitter_timestamps=False)
        for each in streams:
            info, t, values = each["info"], each["time_stamps"], each["time_series"]
            name = _xml(info, "name") or f"stream {info['stream_id']}"
            if isinstance(values, list) or len(t) < 2:
                continue  # markers as text, or a stream that sent nothing
            described = (_xml(info, "desc", "channels") or {}).get("channel", [])
            described = described if len(described) == values.shape[1] else [{}] * values.shape[1]
            channels = [
                (_xml(about, "label") or f"{name} {i}", _xml(about, "unit") or "", values[:, i - 1])
                for i, about in enumerate(described, 1)
            ]
            origin = float(t[0]) if abs(t[0]) > OWN_ORIGIN else 0.0
            rate = float(_xml(info, "nominal_srate") or 0) or None
            steady = _without_jitter(t - origin) if rate else t - origin
            table = timed_table(name, channels, steady, "XDF, with its clock offsets applied.")
            if (moved := np.abs(steady - (t - origin)).max()) > NOTICED:
                table.notes.append(
                    f"Smoothed the stamps' jitter, by {1000 * moved:.2g} ms at most."
                )
            table.origin, table.category, table.rate = origin, _xml(info, "type") or "", rate
            contents.tables.append(table)
    if not contents.tables:
        raise refusal("it holds no stream of numbers with two samples or more")
    if unused := len(streams) - len(contents.tables):
        contents.notes.append(f"Streams that hold text or nothing, left out: {unused}.")
    return contents


def _without_jitter(t: Floats) -> Floats:
    """Move each stamp towards the mean of its neighbours, but no farther than the stamps jitter.

    Lost samples only lengthen steps, so the shortest steps show the jitter.
    """
    from scipy.ndimage import uniform_filter1d

    steps = np.diff(t)
    if not (usual := float(np.median(steps))) > 0:
        return t
    gaps = np.abs(steps) > max(GAP[0], GAP[1] * usual)
    jitter = usual - np.quantile(steps[~gaps], 0.001)
    runs = []
    for run in np.split(t, np.flatnonzero(gaps) + 1):
        half = min(len(run) - 1, round(AVERAGED / usual / 2))
        off = run - run[0] - usual * np.arange(len(run))
        mean = uniform_filter1d(np.pad(off, half, "reflect", reflect_type="odd"), 2 * half + 1)
        moves = (mean[half : half + len(run)] - off).clip(-jitter, jitter)
        runs.append(np.sort(run + moves))  # LSL keeps samples in order, whatever their stamps
    return np.concatenate(runs)


def _xml(node: Any, *path: str) -> Any:
    """An element of the nested dicts and lists that pyxdf makes of XML, or None."""
    for key in path:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node
