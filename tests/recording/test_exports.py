"""Real files, as their devices saved them."""

import json

import numpy as np
import pytest

from rope_engine import read_recording

EXPORTS = [  # file, samples, Hz, channels, the first channel's name
    ("vicon_spiral.csv", 3000, 100, 24, "Global Angle belly:belly RX"),
    ("ecg_rounded_clock.csv", 12031, 360, 2, "column 2"),
    ("phyphox_comma.csv", 1500, 100, 4, "Linear Acceleration x (m/s^2)"),
    ("phyphox_semicolon.csv", 800, 203, 3, "Gyroscope x (rad/s)"),
    ("sensorlogger_Accelerometer.csv", 522, 62.4, 3, "x"),
    ("metawear_Accelerometer.csv", 152, 12.5, 3, "x-axis (g)"),
    ("polar_acc.txt", 1000, 51.7, 3, "X [mg]"),
    ("xsens_dot.csv", 382, 60, 7, "Quat_W"),
    ("opensignals_ecg.txt", 5000, 1000, 1, "A2"),
    ("qualisys.tsv", 200, 100, 45, "New 0000 X"),
    ("markers.trc", 1091, 100, 27, "gu X1"),
    ("edf_generator.edf", 13000, 200, 11, "squarewave"),
    ("biosppy_pulse.txt", 20000, 1000, 1, "PPG"),
    ("geneactiv.csv", 3000, 50, 5, "MEMS accelerometer x-axis"),
    ("mocap.bvh", 455, 30, 60, "Hips Xposition"),
    ("markers.c3d", 100, 120, 225, "Sternum X"),
    ("minimal.xdf", 9, 10, 3, "SendDataC 1"),
    ("vicon_markers.xlsx", 580, 100, 6, "boite:gauche_ext X"),
    ("100.hea", 10800, 360, 2, "MLII"),
    ("100.dat", 10800, 360, 2, "MLII"),
    ("burst_stamps.txt", 5000, 250, 5, "column 2"),
    ("stray_markers.trc", 240, 60, 24, "M0 X1"),
    ("sensorlogger.zip", 2000, 100, 6, "Accelerometer x"),
    ("sensorlogger_pushes.jsonl", 2000, 100, 6, "accelerometer x"),
    ("labchart.txt", 3000, 100, 9, "PushSWE"),
    ("sub-01_physio.tsv.gz", 2902, 200, 1, "cardiac"),
    ("sub-01_physio.json", 2902, 200, 1, "cardiac"),
    ("biopac.acq", 2522, 500, 3, "Pulse"),
]


@pytest.mark.parametrize(("name", "samples", "rate", "channels", "first"), EXPORTS)
def test_export_opens_with_no_options(shared, name, samples, rate, channels, first):
    recording = read_recording(shared / "exports" / name)
    assert recording.x.shape == (samples, channels)
    assert recording.columns[0] == first
    assert recording.rate == pytest.approx(rate, rel=0.002)
    assert 3 / np.median(np.diff(recording.t[::3])) == pytest.approx(rate, rel=0.002)
    assert (np.diff(recording.t) > 0).all()


@pytest.mark.parametrize("columns", ["right_hand*T?", "24-26", "right_hand.*T[XYZ]",
    ["right_hand TX", "right_hand TY", "right_hand TZ"]])  # fmt: skip
def test_one_marker_among_repeated_names(shared, columns):
    hand = read_recording(shared / "exports/vicon_spiral.csv", columns)
    assert hand.x[0].tolist() == [336.994659, 306.834534, 1631.389160]
    assert hand.units == ["mm"] * 3


def test_the_app_gives_one_recording_as_a_zip_and_as_pushes(shared):
    zipped = read_recording(shared / "exports/sensorlogger.zip")
    pushed = read_recording(shared / "exports/sensorlogger_pushes.jsonl")
    np.testing.assert_allclose(pushed.t + pushed.origin, zipped.t + zipped.origin, 0, 1e-6)
    np.testing.assert_allclose(pushed.x, zipped.x, atol=1e-4)


def test_corpus_files_read_as_numpy_reads_them(shared):
    recordings = json.loads((shared / "rhythms/manifest.json").read_text())["recordings"]
    for name in {entry["family"]: entry["file"] for entry in recordings}.values():
        plain = np.genfromtxt(shared / "rhythms" / name, delimiter=",", skip_header=1)
        recording = read_recording(shared / "rhythms" / name)
        np.testing.assert_array_equal(recording.t, plain[:, 0], name)
        np.testing.assert_array_equal(recording.x, plain[:, 1:], name)
