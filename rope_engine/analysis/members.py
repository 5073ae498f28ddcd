"""Several people's recordings: their names, one time axis and one phase zero."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar

from rope_engine.analysis.run import StrPath, analyze
from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame
from rope_engine.recording import Recording, read_recording
from rope_engine.recording.table import distinct, printable, quoted

Source = Recording | StrPath
Align = Literal["clock", "start"]
T = TypeVar("T")

MAX_MEMBERS = 64  # 2,016 pairs


def named_recordings(sources: Sequence[Source] | Mapping[str, Source]) -> dict[str, Recording]:
    """Read those that are paths. Without names, a file gives its own and a recording a number."""
    count = 1 if isinstance(sources, str | os.PathLike | Recording) else len(sources)
    if not 2 <= count <= MAX_MEMBERS:
        raise InputError(f"A group needs 2 to {MAX_MEMBERS} recordings, not {count}.")
    if not isinstance(sources, Mapping):
        paths = [str(i) if isinstance(s, Recording) else s for i, s in enumerate(sources, 1)]
        sources = dict(zip(file_names(paths), sources, strict=True))
    return {
        str(name): source if isinstance(source, Recording) else read_recording(source)
        for name, source in sources.items()
    }


def file_names(paths: Sequence[StrPath]) -> list[str]:
    """Each file's name without its suffix, or its folder's name if those tell the files apart."""
    stems = [Path(path).stem for path in paths]
    folders = [Path(path).absolute().parent.name for path in paths]
    names = folders if len(set(stems)) < len(set(folders)) == len(paths) else stems
    return distinct([name.encode(errors="replace").decode() for name in names])


def frames_for(
    recordings: Mapping[str, Recording], frames: Sequence[Frame | None] | None, notes: list[str]
) -> dict[str, Frame | None]:
    if not any(frames or ()) and all(each.x.shape[1] > 1 for each in recordings.values()):
        notes.append(
            "With no frames, the members' axes are taken to point the same way. If two face each "
            "other, their lag may be off by half a cycle: give a --frame for each."
        )
    return one_each(recordings, frames, "frames")


def one_each(
    recordings: Mapping[str, Recording], values: Sequence[T | None] | None, field: str
) -> dict[str, T | None]:
    """Name a setting's values, which are in the members' order."""
    values = [None] * len(recordings) if values is None else values
    if len(values) != len(recordings):
        what = {"frames": "a frame", "baseline": "a baseline"}.get(field, field)
        raise InputError(
            f"Give {what} for each of the {len(recordings)} members, in order, not {len(values)}.",
            field=field,
        )
    return dict(zip(recordings, values, strict=True))


def time_offsets(
    recordings: Mapping[str, Recording], align: Align | None, notes: list[str]
) -> dict[str, float]:
    """The seconds to add to each recording's times to put them all on one axis."""
    if align not in (None, "clock", "start"):
        raise InputError(f'align must be "clock" or "start", not {align!r:.40}.', field="align")
    origins = [recording.origin for recording in recordings.values()]
    if align == "start" or (align is None and any(origins) and not all(origins)):
        why = "as asked" if align else "as only some have a wall clock"
        notes.append(f"Took the recordings to start at one instant, {why}.")
        return {name: -float(recording.t.min()) for name, recording in recordings.items()}
    offsets = {name: round(each.origin - min(origins), 6) for name, each in recordings.items()}
    spans = {n: (r.t.min() + offsets[n], r.t.max() + offsets[n]) for n, r in recordings.items()}
    for name, (start, end) in spans.items():
        if not any(start < b and a < end for other, (a, b) in spans.items() if other != name):
            raise InputError(
                f"By their clocks, {quoted([name])} overlaps no other recording in time. If they "
                "began at one instant, give --align start.",
                field="align",
            )
    starts = [start for start, _ in spans.values()]
    notes.append(
        f"Lined the recordings up by their {'wall clocks' if all(origins) else 'own times'}."
        + (
            f" They start up to {apart:.4g} s apart."
            if (apart := max(starts) - min(starts))
            else ""
        )
    )
    return offsets


def first_loop(
    recordings: Mapping[str, Recording],
    frames: Mapping[str, Frame | None],
    tau_max: float | None,
    settings: dict[str, Any],
    notes: list[str],
) -> Baseline | None:
    """The loop of the first recording that has one, for all to take their phase zero from."""
    if len({recording.x.shape[1] for recording in recordings.values()}) > 1:
        notes.append("The recordings have different numbers of channels, so no loop fits them all.")
        return None
    for name, recording in recordings.items():
        with naming_member(name):
            loop = analyze(recording, tau_max, frame=frames[name], **settings).loop
        if loop is not None:
            notes.append(f"Phase zero comes from the loop of {quoted([name])}.")
            return loop
    return None


@contextmanager
def naming_member(name: str) -> Iterator[None]:
    """Name the member in any refusal."""
    try:
        yield
    except InputError as error:
        message = f"{printable(name)}: {error}"
        raise InputError(message, field=error.field, code=error.code) from error
