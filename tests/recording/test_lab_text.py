"""Text as lab software writes it: LabChart's blocks, BIDS, DeepLabCut and scanners' logs."""

import gzip
import json

import numpy as np
import pytest

from rope_engine import InputError, read_recording
from tests.recording.sample import T, X, assert_same, rows

STARTS = [0, 180, 2000]


def labchart(template):
    return "".join(
        f"Interval=\t0.02 s\nExcelDateTime=\t{45_000 + start / 86400!r}\t03/15/23\n"
        "TimeFormat=\tStartOfBlock\nChannelTitle=\tx\ty\tz\nRange=\t10.0 V\t10.0 V\t10.0 V\n"
        + rows(template).replace("\n", "\t#* go\n", 1)
        for start in STARTS
    )


def logged(header):
    return "".join(header(start) + rows("{ms},{x},{y},{z}") for start in STARTS)


BLOCKS = {
    "labchart": labchart("{t}\t{x}\t{y}\t{z}"),
    "decimal commas": labchart("{t}\t{x}\t{y}\t{z}").replace(".", ","),
    "figures in the header": labchart("{t}\t{x}\t{y}\t{z}").replace("Range=", "1 ms"),
    "no clock": labchart("{x}\t{y}\t{z}"),
    "a logger": logged(lambda s: f"Start: 2024-01-31 09:{s // 60:02}:{s % 60:02}\nms,x,y,z\n"),
}


@pytest.mark.parametrize("form", BLOCKS)
def test_blocks_are_placed_at_their_start_times(read, form):
    recording = read(BLOCKS[form])
    assert recording.columns == ["x", "y", "z"]
    np.testing.assert_allclose(recording.t, np.add.outer(STARTS, T).ravel(), atol=1e-4)
    np.testing.assert_array_equal(recording.x, np.tile(X, (3, 1)))


def test_labchart_has_a_wall_clock(read):
    assert read(BLOCKS["labchart"]).origin == 1_678_838_400


def test_blocks_with_no_start_times_are_kept_apart(read):
    recording = read(logged(lambda _: "ms,x,y,z\n"))
    assert np.flatnonzero(np.diff(recording.t) > 60).tolist() == [119, 239]
    assert any("no start times" in note for note in recording.notes)


SIDECAR = {"SamplingFrequency": 50, "StartTime": -12.5, "Columns": ["x", "y", "z", "trigger"]}


@pytest.fixture
def bids(tmp_path):
    path = tmp_path / "sub-01/func/sub-01_task-rest_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress(rows("{x}\t{y}\t{z}\t{flag}.5").encode()))
    sidecar = path.with_name("sub-01_task-rest_physio.json")
    sidecar.write_text(json.dumps(SIDECAR | {"x": {"Units": "mV"}}))
    return path, sidecar


def test_bids_by_its_table_its_sidecar_or_its_folder(bids):
    for path in *bids, bids[0].parent:
        assert_same(recording := read_recording(path), "x|y|z")
        assert (recording.t[0], recording.units[0]) == (-12.5, "mV")


def test_bids_inherits_a_sidecar(bids, tmp_path):
    bids[1].write_text('{"StartTime": 3}')
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(SIDECAR))
    (tmp_path / "task-walking_physio.json").write_text('{"SamplingFrequency": 7}')
    np.testing.assert_allclose(read_recording(bids[0]).t, 3 + T)


@pytest.mark.parametrize(
    ("sidecar", "cause"),
    [
        (json.dumps(SIDECAR | {"Columns": ["x"]}), '4 columns, but its sidecar names "x"'),
        (json.dumps(SIDECAR | {"SamplingFrequency": "n/a"}), "must be numbers"),
        ("{", "not a JSON object"),
    ],
)
def test_a_wrong_sidecar_is_refused(bids, sidecar, cause):
    bids[1].write_text(sidecar)
    with pytest.raises(InputError, match=cause):
        read_recording(bids[0])


@pytest.mark.parametrize("animals", ["", "individuals" + ",rat" * 6 + "\n"])
def test_deeplabcut(read, animals):
    content = (
        "scorer" + ",DLC_resnet50_walkJan1shuffle1_1000" * 6 + f"\n{animals}"
        "bodyparts,paw,paw,paw,nose,nose,nose\ncoords,x,y,likelihood,x,y,likelihood\n"
    ) + rows("{i},{x},{y},0.99{i},{z},{x},0.{flag}01")
    with pytest.raises(InputError, match="give --rate HZ"):
        read(content)
    recording = read(content, rate=50)
    assert recording.columns == ["paw x", "paw y", "nose x", "nose y"]
    nose = np.where((T > 1.2)[:, None], X[:, [2, 0]], np.nan)
    np.testing.assert_array_equal(recording.x, np.c_[X[:, :2], nose])


PULSE = np.rint(2000 + 900 * np.sin(np.arange(600) / 7)).astype(int)


@pytest.mark.parametrize("footer", ["", "\nPULS Freq Per: 72 823\nLogStartMDHTime: 3663\n6003\n"])
@pytest.mark.parametrize("between", [" ", ","])
def test_a_scanners_pulse_log_is_refused(read, footer, between):
    numbers = [1, 2, 40, 280, *np.insert(PULSE, range(11, 600, 44), 5000), 5003]
    with pytest.raises(InputError, match=r"samples with codes \(value 16 is 5000\)"):
        read(between.join(map(str, numbers)) + footer, rate=50)


def test_a_scanners_log_of_two_leads_is_refused(read):
    numbers = [1, 1, 2, 40, 280, *np.c_[PULSE, PULSE + 8192].ravel(), 5003]
    with pytest.raises(InputError, match="samples with codes"):
        read(" ".join(map(str, numbers)), rate=400)


@pytest.mark.parametrize("offset", [0, 2200])
def test_one_long_line_of_only_samples_is_read(read, offset):
    recording = read(" ".join(map(str, PULSE + offset)), rate=50)
    np.testing.assert_array_equal(recording.x[:, 0], PULSE + offset)
