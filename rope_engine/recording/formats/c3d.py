"""Read C3D: motion capture's points, model outputs and analog channels."""

from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.recording.formats.channels import cut_short, timed_table
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Contents, refusal

C3D_BLOCK = 512  # bytes
C3D_MODEL_OUTPUTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS")  # stored as points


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
            contents.notes.append(cut_short(len(frames), reader.frame_count))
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
        start = max(0, int(reader.first_frame) - 1) / rate
        t = start + np.arange(len(frames)) / rate
        for name, channels in groups.items():
            if channels:
                contents.tables.append(
                    timed_table(name, channels, t, f"C3D {name} at {rate:g} Hz.")
                )
        if frames[0][1].size:
            analog = np.hstack([frame[1] for frame in frames])
            rate *= frames[0][1].shape[1]
            labels, units = (texts(f"ANALOG:{key}", len(analog)) for key in ("LABELS", "UNITS"))
            signals = zip(labels, units, analog, strict=True)
            t = start + np.arange(analog.shape[1]) / rate
            contents.tables.append(timed_table("analog", signals, t, f"C3D analog at {rate:g} Hz."))
    if not contents.tables:
        raise refusal("it holds no points and no analog channels")
    return contents
