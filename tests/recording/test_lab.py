"""C3D, XDF, WFDB, BVH, AcqKnowledge and workbooks."""

import io
import struct
import sys
import warnings
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import bioread
import c3d
import numpy as np
import openpyxl
import pytest

from rope_engine import InputError, read_recording
from tests.recording.sample import START, T, X, assert_same, rows

FINE = np.arange(4 * len(T)) / 200


def c3d_file(first_frame=1):
    writer = c3d.Writer(point_rate=50, analog_rate=200)
    writer.set_start_frame(first_frame)
    writer.set_point_labels(["Hand", "Foot"])
    writer.set_analog_labels(["Fz", "EMG"])
    for i, position in enumerate(X):
        points = np.zeros((2, 5), np.float32)
        points[:, :3], points[1, 3] = position, -1 if i < 10 else 0
        analog = np.array([np.sin(FINE), np.cos(FINE)])[:, 4 * i : 4 * i + 4]
        frame = np.empty((1, 2), object)
        frame[0, 0], frame[0, 1] = points, analog
        writer.add_frames(frame)
    with warnings.catch_warnings(action="ignore"):
        writer.write(out := io.BytesIO())
    return out.getvalue()


def test_c3d_gives_its_points_and_analog_on_request(read):
    points = read(content := c3d_file())
    assert points.columns == [f"{part} {axis}" for part in ("Hand", "Foot") for axis in "XYZ"]
    assert 'also holds "analog"' in points.notes[0]
    np.testing.assert_allclose(points.t, T)
    np.testing.assert_allclose(points.x[:, :3], X, atol=1e-5)
    assert np.isnan(points.x[:, 3]).tolist() == [i < 10 for i in range(len(T))]
    force = read(content, "Fz")
    np.testing.assert_allclose(np.c_[force.t, force.x], np.c_[FINE, np.sin(FINE)], atol=1e-5)
    assert read(content, "analog").columns == ["Fz", "EMG"]
    assert "cut short" in read(content[:-2000]).notes[0]


def test_a_cropped_capture_starts_at_its_first_frame(read):
    content = c3d_file(first_frame=501)
    np.testing.assert_allclose(read(content).t, 10 + T)
    np.testing.assert_allclose(read(content, "Fz").t, 10 + FINE)
    frames = "".join(f"{501 + i},0,{x}\n" for i, x in enumerate(X[:, 0]))
    np.testing.assert_allclose(read(f"Trajectories\n50\nFrame,Sub Frame,X\n{frames}").t, 10 + T)


def xdf_file(*streams):
    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, labels, t, values) in enumerate(streams):
        key, text = struct.pack("<I", number), kind == "Markers"
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(labels)}</channel_count><desc><channels>{channels}</channels>"
            f"</desc><channel_format>{'string' if text else 'double64'}</channel_format></info>"
        )
        samples = b"".join(
            struct.pack("<Bd", 8, stamp) + (b"\1\2go" if text else row.tobytes())
            for stamp, row in zip(t, values, strict=True)
        )
        content += chunk(2, key + header.encode())
        content += chunk(3, key + struct.pack("<BI", 4, len(t)) + samples)
        content += chunk(4, key + struct.pack("<dd", t[0], 0))
    return content


def test_xdf_gives_the_likeliest_stream_and_keeps_a_gap(read):
    paused = FINE + (FINE > 1)
    content = xdf_file(
        ("Cues", "Markers", 0, ["cue"], T[::40] + 900, T[::40]),
        ("Amp", "EEG", 200, ["Cz"], paused + 900, np.sin(FINE)),
        ("Suit", "MoCap", 50, "xyz", T + 900, X),
    )
    assert_same(recording := read(content), "x|y|z")
    assert any('Took "Suit"' in note and '"Amp"' in note for note in recording.notes)
    np.testing.assert_allclose(read(content, "amp").t, paused + 900)


EVEN = np.arange(7200) / 60
UNEVEN = {
    "samples lost": EVEN[(np.random.default_rng(0).random(7200) > 0.05) | (EVEN < 60)],
    "a slower rate": np.r_[EVEN[:3600], 60 + np.arange(2700) / 45],
}


@pytest.mark.parametrize("fault", UNEVEN)
@pytest.mark.parametrize("jitter", [0, 0.001])
def test_xdf_stamps_are_not_forced_onto_a_line(read, fault, jitter):
    t = UNEVEN[fault]
    stamps = 900 + t + np.random.default_rng(1).uniform(-jitter, jitter, len(t))
    recording = read(xdf_file(("Suit", "MoCap", 60, "x", stamps, np.sin(t))))
    assert np.abs(recording.t - 900 - t).max() < 0.01


def test_xdf_chunks_whose_stamps_overlap_keep_their_order(read):
    t = np.arange(4000) / 1000
    late = np.repeat(np.random.default_rng(0).uniform(0, 0.008, 200), 20)
    recording = read(xdf_file(("Amp", "EEG", 1000, "x", 900 + t + late, np.sin(9 * t))))
    np.testing.assert_array_equal(recording.x[:, 0], np.sin(9 * t))
    np.testing.assert_allclose(np.diff(recording.t), 0.001, rtol=0.1)
    assert any("jitter" in note for note in recording.notes)


@pytest.fixture
def record(tmp_path):
    signals = "".join(f"a1.dat 16 2000/mV 16 0 0 0 0 {name}\n" for name in "xyz")
    (tmp_path / "a1.hea").write_text(f"a1 3 50 {len(T)}\n{signals}")
    np.rint(2000 * X).astype("<i2").tofile(tmp_path / "a1.dat")
    return tmp_path / "a1"


@pytest.mark.parametrize("name", ["a1.hea", "a1.dat", "a1", "."])
def test_wfdb_by_any_of_its_names(record, name):
    recording = read_recording(record.parent / name)
    assert (recording.columns, recording.units) == (list("xyz"), ["mV"] * 3)
    np.testing.assert_allclose(np.c_[recording.t, recording.x], np.c_[T, X], atol=1e-3)


@pytest.mark.parametrize(
    ("stated", "origin"), [("", 0), ("0:01:40.5", 100.5), ("0:00:10 14/11/2023", 1_699_920_010)]
)
def test_wfdb_keeps_its_start(record, stated, origin):
    header = record.with_suffix(".hea")
    header.write_text(header.read_text().replace("\n", f" {stated}\n", 1))
    assert read_recording(record).origin == origin


def test_wfdb_with_its_signals_cut_short_or_missing(record):
    signals = record.with_suffix(".dat")
    signals.write_bytes(signals.read_bytes()[: 6 * 70])
    np.testing.assert_allclose(read_recording(record).x, X[:70], atol=1e-3)
    signals.unlink()
    with pytest.raises(InputError, match=r"a1\.dat is missing"):
        read_recording(record)


BVH = (
    "HIERARCHY\nROOT Hips\n{\n OFFSET 0 0 0\n CHANNELS 1 Xposition\n JOINT Left Leg\n {\n"
    "  OFFSET 0 1 0\n  CHANNELS 2 Zrotation Xrotation\n  End Site\n  {\n   OFFSET 0 1 0\n  }\n"
    " }\n}\nMOTION\nFrames: 500\nFrame Time: 0.02\n" + rows("{x} {y}\t{z} ")
)


def test_bvh(read):
    assert_same(read(BVH), "Hips Xposition|Left Leg Zrotation|Left Leg Xrotation")


def test_bvh_with_two_skeletons(read):
    second = "ROOT Prop\n{\n OFFSET 0 0 0\n CHANNELS 1 Yposition\n JOINT Tip\n {\n"
    second += "  OFFSET 0 1 0\n  CHANNELS 1 Yrotation\n }\n}\nMOTION"
    content = BVH.replace("MOTION", second).replace(" \n", " 4.5 5.5\n")
    recording = read(content)
    assert recording.columns[2:] == ["Left Leg Xrotation", "Prop Yposition", "Tip Yrotation"]
    assert recording.x[0].tolist() == [*X[0], 4.5, 5.5]


def acq_file():
    """As AcqKnowledge 3.7 writes it: a signal at 200 Hz, one at 100 Hz and a digital input."""
    channels = [("ECG", np.sin(FINE), 1), ("Resp", np.cos(FINE[::2]), 2),
                ("Digital input", 5.0 * (FINE > 1), 1)]  # fmt: skip
    content = struct.pack("<hiihhhd", 0, 38, 2976, 3, 0, 0, 5.0).ljust(2976, b"\0")
    for number, (name, values, divider) in enumerate(channels):
        about = struct.pack("<ih40s22x20sidd", 252, number, name.encode(), b"mV", len(values), 1, 0)
        content += about.ljust(250, b"\0") + struct.pack("<h", divider)
    content += struct.pack("<hh", 4, 0) + struct.pack("<hh", 8, 1) * 3
    ticks = range(len(FINE))
    samples = [values[i // step] for i in ticks for _, values, step in channels if not i % step]
    markers_and_journal = bytes(8) + b"\x44\x33\x22\x11" * 2 + bytes(128)
    return content + np.array(samples).tobytes() + markers_and_journal


def test_acq(read):
    recording = read(acq_file())
    assert (recording.columns, recording.units) == (["ECG", "Resp"], ["mV", "mV"])
    expected = np.c_[FINE, np.sin(FINE), np.cos(FINE)]
    np.testing.assert_allclose(np.c_[recording.t, recording.x][:-1], expected[:-1], atol=1e-4)


def test_acq_segments_are_placed_at_their_own_times(read, monkeypatch):
    file = bioread.read(io.BytesIO(content := acq_file()))
    file.event_markers = [
        SimpleNamespace(
            type_code=kind, sample_index=row, date_created_utc=datetime.fromtimestamp(when, UTC)
        )
        for kind, row, when in [("apnd", 0, 1.6e9), ("defl", 50, 1.7e9), ("apnd", 200, 1.6e9 + 61)]
    ]
    monkeypatch.setattr(bioread, "read", lambda _: file)  # only later revisions hold dates
    recording = read(content)
    assert recording.origin == 1.6e9
    np.testing.assert_allclose(recording.t, FINE + 60 * (FINE >= 1))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Hidden" else "visible"
        for row in table:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


SHEET = [["time", "x", "y", "z"], *np.c_[T, X].tolist()]


@pytest.mark.parametrize(
    "clock",
    [float, lambda t: START + timedelta(seconds=t), lambda t: timedelta(seconds=t)],
    ids=["seconds", "dates", "durations"],
)
def test_a_workbook_gives_its_likeliest_sheet(read, clock):
    content = workbook(
        About=[["Subject", "A"], ["Age", 30]],
        Rest=[["time", "x"], *np.c_[T, X[:, 1]][:20].tolist()],
        Walk=[["Morning walk"], [], SHEET[0], *([clock(t), *x] for t, *x in SHEET[1:])],
    )
    recording = read(content)
    np.testing.assert_allclose(np.c_[recording.t, recording.x], np.c_[T, X], atol=1e-6)
    assert recording.columns == ["x", "y", "z"]
    assert read(content, "rest").x[:, 0].tolist() == X[:20, 1].tolist()


def test_a_hidden_sheet_is_read_only_on_request(read):
    hidden = [["time", "old"], *np.c_[FINE, np.sin(FINE)].tolist()]
    assert_same(read(content := workbook(Hidden=hidden, Walk=SHEET)), "x|y|z")
    assert read(content, "hidden").columns == ["old"]
    with pytest.raises(InputError, match="--rate"):
        read(workbook(Hidden=hidden, Walk=[row[1:] for row in SHEET]))


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ99999"] = 1, 2
    book.save(out := io.BytesIO())
    with pytest.raises(InputError, match="reaches to cell ZZ99999"):
        read(out.getvalue())


FILES = {
    "bioread": acq_file,
    "c3d": c3d_file,
    "pyxdf": lambda: xdf_file(("Suit", "MoCap", 50, "xyz", T, X)),
    "bvh": BVH.encode,
    "python_calamine": lambda: workbook(Walk=SHEET),
}


@pytest.mark.parametrize("module", FILES)
def test_a_missing_library_is_explained(read, monkeypatch, module):
    content = FILES[module]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'needs the files extra: pip install "\.\[files\]"'):
        read(content)


@pytest.mark.parametrize("module", FILES)
def test_a_file_cut_in_its_header_is_refused(read, module):
    with pytest.raises(InputError, match=r"damaged|can't be unpacked"):
        read(FILES[module]()[: 600 if module == "c3d" else 100])
