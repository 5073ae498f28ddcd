"""Options, damaged files, and what the reader says about them."""

import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_engine import InputError, read_recording
from tests.recording.sample import CLEAN, T, X, assert_same, rows

NAMED = "Frame,Time (s),Acc X (g),Acc Y (g),gyroZ,Status\n" + rows("{n},{t},{x},{y},{z},{flag}")


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        ("acc x", ["Acc X (g)"]),
        (["gyroZ", "Acc X (g)"], ["gyroZ", "Acc X (g)"]),
        ("acc*", ["Acc X (g)", "Acc Y (g)"]),
        ("*", ["Acc X (g)", "Acc Y (g)", "gyroZ"]),
        ("gyro, y", ["gyroZ", "Acc Y (g)"]),
        ("^acc.[xy]", ["Acc X (g)", "Acc Y (g)"]),
        (5, ["gyroZ"]),
        ("3-4,3", ["Acc X (g)", "Acc Y (g)"]),
        ("status", ["Status"]),
    ],
)
def test_columns_by_name_pattern_or_number(read, wanted, names):
    assert read(NAMED, wanted).columns == names


def test_says_what_it_chose(read):
    assert read(NAMED).notes == [
        "Text, columns separated by commas; data from line 2.",
        'Time: column 2 "Time (s)", in seconds.',
        'Signals: 3 "Acc X (g)", 4 "Acc Y (g)", 5 "gyroZ".',
        'Not signals: 1 "Frame" (counters); 6 "Status" (status).',
    ]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,x\n", {}, "no rows of numbers"),
        ("time,x\n0,1\n", {}, "fewer than two samples"),
        ("x,y,z\n" + rows("{x},{y},{z}"), {}, "no time column.*--rate"),
        ("time,x\n" + rows("1.7E+12,{x}"), {}, '"time" does not advance.*--rate'),
        ("time,x\n" + rows("{z},{x}"), {}, '"time" does not advance'),
        ("time,x\n" + rows("{i},{x}"), {}, "rises by 1.*--rate HZ or --time-unit"),
        ("time,label\n" + rows("{t},walk"), {}, "no column looks like a signal.*--columns"),
        (CLEAN.replace(".", ","), {}, "both separators and decimal marks"),
        (CLEAN.replace(",10.", ",ten.", 20), {}, 'not numbers, such as "ten.8" in data row 1;'),
        (b"PK\x03\x04\0\0", {}, "zip that can't be unpacked"),
        (bytes(range(256)) * 9, {}, "binary"),
        (b"\x1f\x8bnot gzip", {}, "can't be read"),
        ("1," * 600_000, {}, "line is over"),
        (NAMED, {"columns": "elbow"}, '"elbow" matches no column.*3 "Acc X'),
        (NAMED, {"columns": 0}, "matches no column"),
        (NAMED, {"columns": "2"}, "is the clock"),
        (NAMED, {"columns": []}, "names no column"),
        (NAMED, {"time_column": "when"}, '--time-column "when" matches no column'),
        (NAMED, {"rate": float("nan")}, "--rate must be"),
        (NAMED, {"time_unit": "years"}, "--time-unit must be"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusal_names_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read_recording(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="no files in it"):
        read_recording(tmp_path)


def test_flags_settle_an_ambiguous_clock(read):
    counted = "time,x,y,z\n" + rows("{i},{x},{y},{z}")
    assert_same(read(counted, rate=50))
    assert read(counted, time_unit="ms").rate == pytest.approx(1000)
    assert read(CLEAN, rate=200).rate == pytest.approx(200)
    assert read(NAMED, time_column="frame", time_unit="s").rate == pytest.approx(1)


def test_nanoseconds_stay_exact(read):
    stamps = 704_201_974_831_254_116 + 19_340_401 * np.arange(50)
    recording = read("t [ns];x\n" + "".join(f"{t};{t % 7}.5\n" for t in stamps))
    np.testing.assert_allclose(np.diff(recording.t), 0.019340401, rtol=1e-12)


def test_a_clock_that_counts_from_the_start_keeps_its_values(read):
    assert read(rows("21{t},{x}")).t[0] == 210


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf", "null", "oops"])
@pytest.mark.parametrize("row", [0, 1, 60, 119])
def test_a_cell_with_no_number_is_a_missing_value(read, cell, row):
    written, expected = X.astype(object), X.copy()
    written[row, 0], expected[row, 0] = cell, np.nan
    recording = read("time,x,y,z\n" + rows("{t},{x},{y},{z}", written))
    np.testing.assert_array_equal(recording.x, expected)
    assert any("taken as missing" in note for note in recording.notes) == (cell in ("inf", "oops"))


def test_rows_that_end_early_while_a_marker_is_hidden(read):
    lines = CLEAN.splitlines()
    lines[1:100] = [line.rsplit(",", 2)[0] for line in lines[1:100]]
    expected = X.copy()
    expected[:99, 1:] = np.nan
    np.testing.assert_array_equal(read("\n".join(lines)).x, expected)


def test_a_row_with_no_time_keeps_its_place(read):
    assert_same(read(CLEAN.replace("\n1.0,", "\n,")))
    assert_same(read(CLEAN.replace("\n0.0,", "\n#REF!,")))


def test_a_frame_counter_shows_dropped_rows(read):
    lines = ("frame,x\n" + rows("{n},{x}")).splitlines(keepends=True)
    recording = read("".join(lines[:11] + lines[21:]), rate=50)
    np.testing.assert_allclose(recording.t, np.delete(T, range(10, 20)))


def test_stamps_shared_by_a_packet_are_spread_and_a_pause_is_kept(read):
    t = np.arange(400) / 100 + 30 * (np.arange(400) >= 200)
    stamps = np.repeat(t[::10], 10)
    recording = read("".join(f"{a:.2f},{np.sin(b):.4f}\n" for a, b in zip(stamps, t, strict=True)))
    np.testing.assert_allclose(recording.t, t, atol=1e-9)


def test_a_walker_and_a_dead_channel_are_signals(read):
    forward = 1.3 * T + 0.02 * np.sin(12 * T)
    signals = np.column_stack([forward, np.zeros_like(T), X[:, 0]])
    assert read("x,y,z\n" + rows("{x},{y},{z}", signals), rate=50).columns == ["x", "y", "z"]


def test_signals_with_clocks_of_their_own(read):
    content = "X[s],EMG,X[s],Force\n" + "".join(
        f"{t},{x}," + (f"{T[2 * i]},{X[2 * i, 1]}\n" if i < 60 else ",\n")
        for i, (t, x) in enumerate(zip(T, X[:, 0], strict=True))
    )
    both = read(content)
    np.testing.assert_allclose(both.x[:-1], X[:-1, :2], atol=0.01)
    assert read(content, "force").rate == pytest.approx(25)


def test_sensors_that_take_turns(read):
    content = "time,sensor,value\n" + rows("{t},ACC,{x}\n{t},GYR,{y}")
    recording = read(content)
    assert recording.columns == ["ACC value", "GYR value"]
    np.testing.assert_array_equal(recording.x, X[:, :2])
    assert read(content, "gyr").columns == ["GYR value"]


def test_memory_is_proportional_to_the_values(tmp_path):
    count = 100_000
    path = tmp_path / "long.csv"
    path.write_text("time,x\n" + "".join(f"{i / 360:.6f},{i % 17 / 7}\n" for i in range(count)))
    shares = []
    tracemalloc.start()
    recording = read_recording(path, progress=shares.append)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(recording.t) == count
    assert peak < 6 * (recording.t.nbytes + recording.x.nbytes)
    assert len(shares) > 5
    assert shares[-1] == 1


SCRAPS = st.sampled_from([*',;\t \n"#-.:0159ex[]{}', "time", "1e999", "nan", "\0", "12:00:01"])


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 30), st.lists(SCRAPS)), max_size=4))
def test_damage_is_read_or_refused(tmp_path_factory, edits):
    text = CLEAN[:200]
    for place, length, scraps in edits:
        text = text[:place] + "".join(scraps) + text[place + length :]
    path = tmp_path_factory.mktemp("damage") / "file.csv"
    path.write_text(text)
    with suppress(InputError):
        recording = read_recording(path)
        assert np.isfinite(recording.t).all()
        assert recording.x.shape == (len(recording.t), len(recording.columns))
