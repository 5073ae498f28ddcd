"""Read the formats of motion and physiology labs: C3D, XDF, WFDB and BVH."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.recording.body import Body
from rope_engine.recording.clock import OWN_ORIGIN
from rope_engine.recording.extras import library
from rope_engine.recording.layout import Layout
from rope_engine.recording.table import MAX_COLUMNS, Column, Contents, Floats, Table, refusal

XDF_START = b"XDF:"
BVH_START = re.compile(r"\s*HIERARCHY\s+ROOT\b")
C3D_BLOCK = 512  # bytes
C3D_MODEL_OUTPUTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS")  # stored as points
XDF_GAP = (0.25, 10)  # seconds and samples; pyxdf closes any shorter gap as it removes jitter
BVH_HEADER_LINES = 10 * MAX_COLUMNS


def _table(
    name: str, channels: Iterable[tuple[str, str, ArrayLike]], t: Floats, note: str
) -> Table:
    """A table of (name, unit, values) that were all sampled at `t`."""
    columns = [
        Column(number, title, np.asarray(values, np.float64), unit=unit, t=t)
        for number, (title, unit, values) in enumerate(channels, 1)
    ]
    if len(columns) > MAX_COLUMNS:
        raise refusal(f"it has over {MAX_COLUMNS:,} channels")
    return Table(columns, notes=[note], name=name)


def is_c3d(head: bytes) -> bool:
    """Its first byte names the block of the parameters, whose fourth byte names a processor."""
    processor = head[(head[0] - 1) * C3D_BLOCK + 3 :][:1] if head[0] > 1 else b""
    return head[1:2] == b"P" and processor in (b"T", b"U", b"V") and b"\0" in head[:C3D_BLOCK]


def read_c3d(stream: BinaryIO) -> Contents:
    contents = Contents([])
    with library("c3d", "C3D", contents.notes) as c3d:
        reader = c3d.Reader(stream)

        def texts(key: str, count: int = 0) -> list[str]:
            """A parameter's strings. Past 255 of them, they go on in a second one."""
            parts = filter(None, (reader.get(key), reader.get(f"{key}2")))
            found = [s.strip(" \0") for p in parts if p.bytes for s in np.ravel(p.string_array)]
            return (found + [""] * count)[: count or None]

        frames = [(points[:, :4], analog) for _, points, analog in reader.read_frames()]
        if len(frames) < 2:
            raise refusal("it holds fewer than two samples")
        if len(frames) < reader.frame_count:
            contents.notes.append(_cut_short(len(frames), reader.frame_count))
        rate = float(reader.point_rate)
        points = np.array([frame[0] for frame in frames], np.float64)
        points[points[:, :, 3] < 0] = np.nan  # a negative residual marks a hidden marker
        kinds = {label: kind for kind in C3D_MODEL_OUTPUTS for label in texts(f"POINT:{kind}")}
        groups: dict[str, list[tuple[str, str, ArrayLike]]] = {"points": []}
        for i, label in enumerate(texts("POINT:LABELS", points.shape[1])[: points.shape[1]]):
            kind = kinds.get(label) if label else None
            unit = texts(f"POINT:{kind[:-1]}_UNITS" if kind else "POINT:UNITS", 1)[0]
            groups.setdefault((kind or "points").lower(), []).extend(
                (f"{label or f'point {i + 1}'} {axis}", unit, points[:, i, k])
                for k, axis in enumerate("XYZ")
            )
        t = np.arange(len(frames)) / rate
        for name, channels in groups.items():
            if channels:
                contents.tables.append(_table(name, channels, t, f"C3D {name} at {rate:g} Hz."))
        if frames[0][1].size:
            analog = np.hstack([frame[1] for frame in frames])
            rate *= frames[0][1].shape[1]
            labels, units = (texts(f"ANALOG:{key}", len(analog)) for key in ("LABELS", "UNITS"))
            signals, t = zip(labels, units, analog, strict=True), np.arange(analog.shape[1]) / rate
            contents.tables.append(_table("analog", signals, t, f"C3D analog at {rate:g} Hz."))
    if not contents.tables:
        raise refusal("it holds no points and no analog channels")
    return contents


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
            table = _table(name, channels, t - origin, "XDF, with its clock offsets applied.")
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


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that this file, or this name without a suffix, is part of."""
    if path.suffix == ".hea":
        return path
    if path.suffix not in ("", ".dat", ".mat", ".atr") or not path.name:
        return None
    header = path.with_suffix(".hea")
    return header if header.is_file() else None


def read_wfdb(header: Path) -> Contents:
    header.stat()  # a missing file is reported as one
    contents = Contents([])
    with library("wfdb", "WFDB", contents.notes) as wfdb:
        name = str(header.absolute().with_suffix(""))

        def fails_at(frame: int) -> bool:
            try:
                wfdb.rdrecord(name, frame, frame + 1, smooth_frames=False)
            except FileNotFoundError as error:
                missing = Path(error.filename or str(error)).name
                raise refusal(f"its signal file {missing} is missing") from error
            except (ValueError, IndexError):
                return True
            return False

        length = stated = wfdb.rdheader(name).sig_len
        if stated and fails_at(stated - 1):
            length = bisect_left(range(stated), True, key=fails_at)
            contents.notes.append(_cut_short(length, stated))
        record = wfdb.rdrecord(name, sampto=length or None, smooth_frames=False)
        table = Table([], notes=[f"WFDB, at {record.fs:g} frames a second."])
        times: dict[int, Floats] = {}
        for i, values in enumerate(record.e_p_signal):
            per_frame = record.samps_per_frame[i]
            t = times.setdefault(per_frame, np.arange(len(values)) / (record.fs * per_frame))
            title, unit = record.sig_name[i] or "", record.units[i] or ""
            table.columns.append(Column(i + 1, title, values, unit=unit, t=t))
    contents.tables.append(table)
    return contents


def read_bvh(lines: Iterator[str]) -> Table:
    header = []
    for line in islice(lines, BVH_HEADER_LINES):
        header += [line] if line.strip() else []
        if line.lstrip().startswith("Frame Time"):
            break
    notes: list[str] = []
    with library("bvh", "BVH", notes) as bvh:
        # Only the hierarchy: the library would hold each value of the motion as a string.
        skeleton = bvh.Bvh("\n".join(header) + "\n")
        names = [
            f"{' '.join(joint.value[1:])} {channel}"
            for joint in skeleton.search("ROOT")[:1] + skeleton.search("JOINT")
            for node in joint.filter("CHANNELS")
            for channel in node.value[2:]
        ]
        rate = 1 / skeleton.frame_time
    if not names or not 0 < rate < np.inf:
        raise refusal("it is BVH with no channels, or with a frame time that is not positive")
    body = Body(Layout(" ", 0, [], [("0.0",)] * len(names), list(range(len(names)))), len(header))
    body.read(lines)
    columns = [builder.finish(0, "") for builder in body.builders]
    channels = [
        (name, "deg" if name.endswith("rotation") else "", column.values)
        for name, column in zip(names, columns, strict=True)
    ]
    table = _table("", channels, np.arange(len(columns[0].values)) / rate, f"BVH at {rate:.5g} Hz.")
    table.notes += body.notes()[1:]
    return table


def _cut_short(found: int, stated: int) -> str:
    return f"The file is cut short: it holds {found:,} of its {stated:,} frames."
