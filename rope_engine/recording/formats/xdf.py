"""Read XDF, as LabRecorder saves Lab Streaming Layer's streams."""

from typing import Any, BinaryIO

from rope_engine.recording.clocks.clock import OWN_ORIGIN
from rope_engine.recording.formats.channels import timed_table
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Contents, refusal

XDF_START = b"XDF:"
XDF_GAP = (0.25, 10)  # seconds and samples; pyxdf closes any shorter gap as it removes jitter


def read_xdf(stream: BinaryIO) -> Contents:
    contents = Contents([])
    with library("pyxdf", "XDF", contents.notes) as pyxdf:
        streams, _ = pyxdf.load_xdf(
            stream,
            jitter_break_threshold_seconds=XDF_GAP[0],
            jitter_break_threshold_samples=XDF_GAP[1],
        )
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
            table = timed_table(name, channels, t - origin, "XDF, with its clock offsets applied.")
            table.origin, table.category = origin, _xml(info, "type") or ""
            table.rate = float(_xml(info, "nominal_srate") or 0) or None
            contents.tables.append(table)
    if not contents.tables:
        raise refusal("it holds no stream of numbers with two samples or more")
    if unused := len(streams) - len(contents.tables):
        contents.notes.append(f"Streams that hold text or nothing, left out: {unused}.")
    return contents


def _xml(node: Any, *path: str) -> Any:
    """An element of the nested dicts and lists that pyxdf makes of XML, or None."""
    for key in path:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node
