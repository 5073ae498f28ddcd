"""Records, marks, movements, curves and variability, on signals whose truth is known."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

from rope_engine import Baseline, InputError, Recording, analyze, analyze_group, simulate
from rope_engine.analysis.baselines import write_baseline
from rope_engine.analysis.marks import read_marks
from service.cli import main

both_ways = pytest.mark.parametrize("flags", [[], ["--hindsight"]], ids=["live", "hindsight"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, t, x, names="x,y,z"):
    np.savetxt(name, np.c_[t, x], "%.5f", ",", header=f"time,{names}", comments="")


def rows(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def column(table, name):
    return np.array([row[name] or "nan" for row in table], float)


def run(capsys, command, flags=()):
    assert main(["analyze", *command.split(), *flags]) == 0
    out = capsys.readouterr().out
    return json.loads(out) if "--json" in command else out


def recorded(t, x, origin=0.0):
    return Recording(t, x, list("xyz")[: x.shape[1]], [""] * x.shape[1], [], origin)


@both_ways
def test_repetitions_have_their_records_a_summary_and_curves(capsys, flags):
    t, starts, depths = np.arange(1800) / 50, 2 + 3.2 * np.arange(10), np.linspace(80, 60, 10)
    lift = np.sin(np.pi * np.clip((t[:, None] - starts) / 2, 0, 1)) ** 2 @ depths
    noise = np.random.default_rng(0).normal(0, 0.1, (len(t), 2))
    save("set.csv", t, np.c_[lift / 2, 10 + lift] + noise, "hip,knee")
    command = "set.csv --tau-max 5 --zero rest --measure knee --cycles c.csv --curves m.csv"
    summary = run(capsys, f"{command} --json", flags)
    cycles, curves, [only] = rows("c.csv"), rows("m.csv"), summary["sets"]
    np.testing.assert_allclose(column(cycles, "turn"), starts + 1, atol=0.15)
    np.testing.assert_allclose(column(cycles, "high:knee"), 10 + depths, atol=1.5)
    assert (summary["measured"], only["count"]) == (["knee"], 10)
    assert only["range"] == pytest.approx([70], abs=2)
    assert only["range_change"] == pytest.approx([-0.25], abs=0.04)
    assert column(curves, "percent").tolist() == list(range(101))
    assert column(curves, "mean")[[0, 50, 100]] == pytest.approx([10, 80, 10], abs=5)
    assert column(curves, "sd")[50] == pytest.approx(depths.std(ddof=1), rel=0.3)
    assert 'The range is that of "knee"' in run(capsys, f"{command} --plot p.svg", flags)
    assert "Mean ± SD" in Path("p.svg").read_text("utf-8")


@both_ways
def test_marks_give_two_feet_a_meaningful_lag(capsys, flags):
    t = np.arange(1500) / 50
    for name, shape, late in ("left", "ellipse", 0.0), ("right", "infinity", 0.5):
        x = simulate.movement(rate=50, phase=math.tau * t / 1.2, shape=shape).x
        save(f"{name}.csv", t, x)
        np.savetxt(f"{name}.txt", 0.3 + late + 1.2 * np.arange(1, 20))
    command = "left.csv right.csv --tau-max 2 --marks left.txt --marks right.txt --cycles c.csv"
    summary = run(capsys, f"{command} --curves m.csv --json", flags)
    assert (summary["lags_meaningful"], summary["half_cycle_ambiguous"]) == (True, False)
    assert summary["pairs"][0]["lag_ms"] == pytest.approx(500, abs=30)
    ends = column([row for row in rows("c.csv") if row["member"] == "right"], "end")[4:-1]
    np.testing.assert_allclose(ends % 1.2, 0.8, atol=0.04)
    assert len(rows("m.csv")) == 2 * 3 * 101


def test_members_may_have_their_own_baselines_and_channels(capsys):
    t, turn = np.arange(1000) / 50, np.linspace(0, math.tau, 64, endpoint=False)

    def body(phase, channels):
        return np.cos(phase[:, None] - np.arange(channels)) + 0.4 * np.cos(2 * phase[:, None])

    for name, channels, lag in ("a", 2, 0), ("b", 3, 1):
        save(f"{name}.csv", t, body(math.tau * t - lag, channels), ",".join("xyz"[:channels]))
        write_baseline(Baseline(body(turn, channels)), f"{name}.json")
    command = "a.csv b.csv --tau-max 2 --baseline a.json --baseline b.json"
    [pair] = run(capsys, f"{command} --json")["pairs"]
    assert (pair["lag_meaningful"], pair["half_cycle_ambiguous"]) == (True, True)
    assert pair["lag_ms"] == pytest.approx(1000 / math.tau, abs=20)
    assert "may be off by half a cycle" in run(capsys, f"{command} --cycles c.csv")
    assert {row["member"] for row in rows("c.csv") if row["low:z"]} == {"b"}


@both_ways
def test_cycles_are_named_and_each_movement_has_a_set_and_curves(capsys, flags):
    parts = {"ring": "ellipse", "eight": "infinity"}
    signals = [simulate.movement(15, 50, period=1.2, shape=shape).x for shape in parts.values()]
    save("gym.csv", np.arange(1500) / 50, np.vstack(signals))
    for shape, x in zip(parts.values(), signals, strict=True):
        write_baseline(analyze(recorded(np.arange(750) / 50, x), 2).loop, f"{shape}.json")
    Path("infinity.json").rename("eight.json")
    command = "gym.csv --tau-max 2 --movement eight.json --movement ring=ellipse.json --json"
    sets = run(capsys, f"{command} --curves m.csv --plot p.png", flags)["sets"]
    assert [each["movement"] for each in sets if each["count"] > 8] == ["ring", "eight"]
    assert {"ring", "eight"} <= {row["movement"] for row in rows("m.csv")}


def test_variability_leaves_out_a_premature_beat_and_says_so(capsys):
    gaps = 0.8 + 0.04 * np.sin(np.arange(70) * 0.9)
    usual = np.delete(gaps, [30, 31])
    gaps[30:32] = 0.5, 1.1
    t, beats = np.arange(14_000) / 250, np.cumsum(gaps)
    since = t[:, None] - beats
    x = (np.exp(-((since / 0.015) ** 2)) + 0.3 * np.exp(-(((since - 0.25) / 0.05) ** 2))).sum(1)
    save("ecg.csv", t, x, "lead")
    summary = run(capsys, "ecg.csv --tau-max 1.5 --hindsight --json")
    assert summary["sdnn"] == pytest.approx(usual.std(), rel=0.1)
    assert summary["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(usual) ** 2)), rel=0.1)
    assert summary["variability"] == pytest.approx(usual.std() / usual.mean(), rel=0.1)
    assert 2 <= summary["left_out"] <= 5
    text = run(capsys, "ecg.csv --tau-max 1.5 --hindsight")
    assert f"with {summary['left_out']} irregular cycles left out" in text


@pytest.mark.parametrize(
    "text",
    ["1.5\n2.5\n4\n", "[1.5, 2.5, 4]", "duration\tonset\tkind\n0\t1.5\ta\n0\t2.5\ta\n0\t4\tb\n"],
)
def test_forms_of_a_file_of_marks(text):
    Path("marks.txt").write_text(text)
    assert read_marks("marks.txt").tolist() == [1.5, 2.5, 4]


def test_marks_that_cannot_be_placed():
    Path("marks.txt").write_text("left,right\n1,2\n3,4\n")
    with pytest.raises(InputError, match=r'one column of seconds.*"left"'):
        read_marks("marks.txt")
    t, x, _ = simulate.movement(10)
    with pytest.raises(InputError, match="mark at 1500 lies outside"):
        analyze(recorded(t, x), 2, marks=[3, 1500])
    with pytest.raises(InputError, match="marks for each of the 2 members"):
        analyze_group([recorded(t, x)] * 2, 2, marks=[[3]])
    assert analyze(recorded(t, x, origin=1.7e9), 2, marks=[1.7e9 + 5]).summary.marked
    assert not analyze(recorded(t + 100 * (t > 5), x), 2, marks=[50]).summary.marked


def test_pauses_are_not_recorded_time_and_progress_covers_hindsight():
    t, x, _ = simulate.movement(20)
    shares = []
    paused = recorded(t + 1000 * (t > 10), x)
    summary = analyze(paused, 2, hindsight=True, progress=shares.append).summary
    assert summary.paused == pytest.approx(1000, abs=0.1)
    assert 0.8 < summary.tracked_while_recording <= 1
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert any(0.3 < share < 0.99 for share in shares)
