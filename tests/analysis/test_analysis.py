"""The tables, on simulated signals whose cycles are known."""

import csv
import json

import numpy as np
import pytest

import rope_engine
from rope_engine import InputError, PhaseEstimator, Recording, analyze, read_recording, simulate
from rope_engine.analysis import propose_tau_max


def recorded(t, x, names=None):
    names = names or [f"c{i}" for i in range(x.shape[1])]
    return Recording(t, x, names, [""] * len(names), [])


@pytest.fixture(scope="module")
def steady():
    return simulate.movement(60, period=1.5, variability=0.05)


def test_phases_are_those_of_a_live_stream(steady):
    analysis = analyze(recorded(steady.t, steady.x), 2.5)
    live = PhaseEstimator(2.5).process(steady.t, steady.x)
    for name in ("phase", "cycle", "period", "confidence", "status", "uncertainty"):
        np.testing.assert_array_equal(analysis.samples[name], getattr(live, name))
    assert not analysis.summary.tau_max_proposed


def test_summary_and_cycles_match_the_simulation(steady):
    lengths = np.diff(steady.t[np.flatnonzero(np.diff(steady.phase) < 0)])
    analysis = analyze(recorded(steady.t, steady.x))
    summary, cycles = analysis.summary, analysis.cycles
    assert abs(summary.cycles - (len(lengths) + 1)) <= 1
    assert summary.rate_per_minute == pytest.approx(60 / np.median(lengths), rel=0.03)
    assert summary.variability == pytest.approx(lengths.std() / lengths.mean(), rel=0.35)
    assert 0.9 < summary.tracked < 1
    assert (summary.changes, summary.stops, len(summary.stretches)) == (0, 0, 1)
    assert cycles["cycle"].tolist() == list(range(1, summary.cycles + 1))
    np.testing.assert_allclose(cycles["start"][5:], cycles["end"][4:-1], atol=0.02)


@pytest.mark.parametrize("shape", ["ellipse", "spiral"])
def test_a_short_set_is_not_taken_for_its_harmonic(shape):
    t = np.arange(800) / 50
    x = simulate.movement(rate=50, phase=np.clip((t - 3) / 2, 0, 5) * 2 * np.pi, shape=shape).x
    assert propose_tau_max(recorded(t, x)) == pytest.approx(3, rel=0.1)


def test_a_last_repetition_that_the_file_cuts_short_is_counted():
    t = np.arange(590) / 100
    analysis = analyze(recorded(t, simulate.movement(phase=2 * np.pi * t).x), 1.5)
    assert analysis.cycles["cycle"].tolist() == [1, 2, 3, 4, 5, 6]
    assert analysis.summary.cycles == 6


def test_hindsight_gives_the_librarys_phases_and_a_loop_with_their_zero(steady):
    recording = recorded(steady.t, steady.x)
    analysis = analyze(recording, 2.5, hindsight=True)
    expected = rope_engine.hindsight(steady.t, steady.x, 2.5)
    np.testing.assert_array_equal(analysis.samples["phase"], expected.phase)
    assert analysis.summary.hindsight
    assert analysis.summary.tracked > 0.98
    assert analysis.loop.period == pytest.approx(1.5, rel=0.05)
    tethered = analyze(recording, 2.5, baseline=analysis.loop)
    assert (
        abs(np.angle(np.nanmean(np.exp(1j * (tethered.estimates.phase - expected.phase))))) < 0.15
    )
    assert tethered.summary.fit > 0.8
    assert 0 < tethered.summary.uncertainty < 0.6


def test_a_pause_ends_a_stretch_and_is_not_tracked_time():
    first, second = (simulate.movement(20, period=period) for period in (1.0, 1.6))
    t, x = np.append(first.t, second.t + 40), np.vstack([first.x, second.x[:, ::-1]])
    summary = analyze(recorded(t, x), 2.5).summary
    assert [round(stretch.period, 1) for stretch in summary.stretches] == pytest.approx(
        [1.0, 1.6], abs=0.11
    )
    assert summary.stops + summary.changes == 1
    assert 0.5 < summary.tracked < 2 / 3
    assert summary.variability < 0.1


def test_a_change_of_movement_is_counted():
    t = np.arange(5000) / 100
    beat = np.where(t < 25, t / 1.2, t / 0.45) * 2 * np.pi
    x = np.column_stack([np.sin(beat), np.cos(beat) * np.where(t < 25, 1, -1)])
    x[2000:2800] = np.random.default_rng(0).normal(size=(800, 2)).cumsum(axis=0) / 5  # fidgeting
    summary = analyze(recorded(t, x), 2).summary
    assert summary.changes >= 1
    assert summary.stretches[0].ended == "changed"
    assert 20 < summary.stretches[0].end < 25
    assert summary.stretches[-1].period == pytest.approx(0.45, rel=0.02)


@pytest.mark.parametrize(
    ("signal", "period"),
    [
        (simulate.ecg(40), 0.85),
        (simulate.breathing(), 4.0),
        (simulate.movement(40, 50, period=0.5), 0.5),
        (simulate.movement(40, 50, period=3.5, shape="spiral"), 3.5),
        (simulate.movement(400, 30, period=2.0, shape="infinity"), 2.0),
    ],
    ids=["ecg", "breath", "quick", "spiral", "long"],
)
def test_proposed_tau_max_holds_one_cycle_but_not_two(signal, period):
    assert 1.2 * period < propose_tau_max(recorded(signal.t, signal.x)) < 1.9 * period


def test_proposal_on_real_recordings(shared):
    recordings = json.loads((shared / "rhythms/manifest.json").read_text())["recordings"]
    ratios = []
    for entry in {entry["family"]: entry for entry in recordings}.values():
        recording = read_recording(shared / "rhythms" / entry["file"])
        ratios.append(propose_tau_max(recording) / np.median(np.diff(recording.t[entry["marks"]])))
    assert min(ratios) > 1.15
    # An arrhythmia or a chaotic orbit may truly repeat only after several cycles.
    assert np.count_nonzero(np.array(ratios) > 2) <= 2


@pytest.mark.parametrize("x", [np.zeros((2000, 1)), np.full((2000, 2), np.nan),
    np.random.default_rng(0).normal(size=(2000, 3)), np.eye(2)])  # fmt: skip
def test_no_rhythm(x, tmp_path):
    analysis = analyze(recorded(np.arange(len(x)) / 50, x))
    summary = analysis.summary
    assert (summary.cycles, summary.tracked, summary.tau_max_proposed) == (0, 0, False)
    assert summary.reason is not None
    analysis.write_cycles(tmp_path / "cycles.json")
    assert json.loads((tmp_path / "cycles.json").read_text())["columns"]["duration"] == []


def test_csv_and_json_hold_the_table_and_names_stay_text(steady, tmp_path):
    names = ['=HYPERLINK("x")', "phase", "-Höhe, links"]
    analysis = analyze(recorded(steady.t, steady.x, names), 2.5)
    analysis.write_samples(tmp_path / "out.csv")
    analysis.write_samples(tmp_path / "out.json")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert header[6:-1] == ['\'=HYPERLINK("x")', "phase (signal)", "'-Höhe, links"]
    assert rows[0][:6] == ["0.0", "", "0", "", "0.0", "listening"]
    columns = json.loads((tmp_path / "out.json").read_text())["columns"]
    assert columns["phase"][0] is None
    assert columns[names[0]] == steady.x[:, 0].tolist() == [float(row[6]) for row in rows]
    for phases in (columns["phase"], [row[1] or None for row in rows]):
        np.testing.assert_allclose(np.array(phases, float), analysis.estimates.phase, atol=1e-6)


def test_too_many_channels():
    with pytest.raises(InputError, match=r"300 signals.*--columns"):
        analyze(recorded(np.arange(9.0), np.zeros((9, 300))))


def test_a_huge_value_is_named_with_its_time(steady):
    x = steady.x.copy()
    x[4321, 1] = 3.4e38
    with pytest.raises(InputError, match=r'"c1" is 3.4e\+38 at 43.21 s'):
        analyze(recorded(steady.t, x))
