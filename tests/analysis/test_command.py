"""`rope analyze`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rope_engine.analysis
from rope_engine import PhaseEstimator, simulate
from rope_engine.analysis.baselines import read_baseline
from rope_engine.results import REPAIRS
from service.cli import main, progress


@pytest.fixture
def hand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signal = simulate.movement(30, 50, period=1.5)
    table = np.column_stack([signal.t, signal.x])
    np.savetxt("hand.csv", table, "%.5f", ",", header=r"time,x,$\frac{y$,高さ", comments="",
               encoding="utf-8")  # fmt: skip
    return signal


def test_summary_and_every_output(hand, tmp_path, capsys):
    assert main(["analyze", "hand.csv", "--samples", "s.csv", "--cycles", "c.json", "--plot"]) == 0
    out, err = capsys.readouterr()
    for words in ("1,500 samples at 50 Hz", "proposed from", "Cycles", "0 of move", "--hindsight"):
        assert words in out
    assert 'Time: column 1 "time"' in err
    assert len((tmp_path / "s.csv").read_text("utf-8").splitlines()) == 1501
    durations = json.loads((tmp_path / "c.json").read_text())["columns"]["duration"]
    assert np.median(durations[3:]) == pytest.approx(1.5, rel=0.05)
    assert (tmp_path / "hand.phase.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("form", ["saved.json", "loop.npy"])
def test_a_baseline_sets_phase_zero(hand, tmp_path, capsys, form):
    main(["analyze", "hand.csv", "--tau-max", "2.5", "--save-baseline", "saved.json",
          "--samples", "free.json"])  # fmt: skip
    saved = json.loads((tmp_path / "saved.json").read_text())
    assert saved["period"] == pytest.approx(1.5, rel=0.1)
    assert read_baseline("saved.json").period == saved["period"]
    turned = np.roll(saved["positions"], len(saved["positions"]) // 2, axis=0)
    (tmp_path / "saved.json").write_text(json.dumps({**saved, "positions": turned.tolist()}))
    np.save("loop.npy", turned)
    capsys.readouterr()
    main(["analyze", "hand.csv", "--baseline", form, "--samples", "tied.json", "--json"])
    assert json.loads(capsys.readouterr().out)["alignment"]["verdict"] == "aligned"
    free, tied = (
        np.array(json.loads((tmp_path / name).read_text())["columns"]["phase"][-500:])
        for name in ("free.json", "tied.json")
    )
    assert abs(np.angle(-np.exp(1j * (tied - free)).mean())) < 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gone.csv", "no such file"),
        ("hand.csv --samples ./hand.csv", "already an input"),
        ("hand.csv --samples a.csv --cycles a.csv", "already an input or an output"),
        ("hand.csv --samples out.xlsx", "must end in .csv or .json"),
        ("hand.csv --plot nowhere/a.png", "no folder"),
        ("hand.csv --tau-max -1", "tau_max"),
        ("hand.csv --columns elbow", "matches no column"),
        ("hand.csv --columns x --baseline hand.csv", "has 3 channels and the recording 1"),
        ("hand.csv --baseline gone.json", "can't be read"),
        ("hand.csv --frame hand.csv", "not JSON"),
        ("hand.csv --tau-min 3 --tau-max 2", "below tau_max"),
        ("hand.csv --reference elbow", 'reference "elbow" matches none of the signals, "x"'),
        ("hand.csv --reference 3", "numbered 0 to 2"),
        ("hand.csv --hindsight --method paper --tau-max 2", "hindsight needs"),
        ("hand.csv --measure elbow", 'measure "elbow" matches none of the signals'),
        ("hand.csv --marks hand.csv --marks hand.csv", "--marks once for each person"),
        ("hand.csv --movement a=hand.csv --movement a=x", "a name of its own"),
        ("hand.csv --columns x --movement hand.csv", "baseline has 3 channels and the recording 1"),
        ("hand.csv --movement a=a.json --curves a.json", "already an input"),
        ("hand.csv --method paper --curves c.csv", "needs the adaptive method"),
        ("hand.csv --pairs p.csv", "--pairs needs several people"),
        (". --samples s.csv", "would become part of the recording"),
        ("hand.csv hand.csv --frame a.json", "--frame once for each person"),
        ("hand.csv --member a=x --member a=3", "a name of its own"),
        ("hand.csv --member a=x --member b=3 --columns x", "leave out --columns"),
        ("hand.csv hand.csv --member a=x", "--member once for each of the 2 files"),
        ("hand.csv hand.csv --locking-window 0", "above 0 seconds"),
    ],
)
def test_refusals_write_nothing(hand, tmp_path, capsys, arguments, message):
    before = (tmp_path / "hand.csv").read_bytes()
    assert main(["analyze", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--tau-min 0.9", {"tau_min": 0.9}),
        ("--no-repair", {"repair": False}),
        ("--reference 1,2", {"reference": (1, 2)}),
        ("--reference 高さ", {"reference": (2,)}),
        ("--columns 3 --reference x*", {"reference": (1,)}),
    ],
)
def test_flags_reach_the_estimator(hand, monkeypatch, flags, settings):
    made = []

    def estimator(*args, **keywords):
        made.append(PhaseEstimator(*args, **keywords))
        return made[-1]

    for module in "run", "proposal":
        monkeypatch.setattr(f"rope_engine.analysis.{module}.PhaseEstimator", estimator)
    assert main(["analyze", "hand.csv", *flags.split()]) == 0
    assert len(made) > 2
    assert all({name: getattr(e.settings, name) for name in settings} == settings for e in made)


def test_hindsight_tracks_from_the_start(hand, capsys):
    assert (
        main(["analyze", "hand.csv", "--tau-max", "2.5", "--hindsight", "--samples", "s.json"]) == 0
    )
    assert "--hindsight" not in capsys.readouterr().out
    assert None not in json.loads(Path("s.json").read_text())["columns"]["phase"][25:-25]


def test_repairs_are_reported(hand, capsys):
    angle = (400 * hand.x[:, 0] + 360) % 360 - 180
    np.savetxt("angle.csv", np.c_[hand.t, angle], "%.3f", ",", header="time,yaw", comments="")
    main(["analyze", "angle.csv", "--tau-max", "2.5", "--json"])
    wraps = json.loads(capsys.readouterr().out)["repairs"]["angle_wraps"]
    assert wraps == pytest.approx(np.count_nonzero(np.abs(np.diff(angle)) > 180), abs=2)
    main(["analyze", "angle.csv", "--tau-max", "2.5"])
    assert f"Repaired     {wraps} {REPAIRS['angle_wraps']}" in capsys.readouterr().out


def test_a_file_with_no_rhythm_says_why(tmp_path, capsys):
    np.save(tmp_path / "flat.npy", np.full(500, 9.8))
    plot = tmp_path / "flat.svg"
    assert main(["analyze", str(tmp_path / "flat.npy"), "--rate", "50", "--plot", str(plot)]) == 0
    assert "The signal is flat" in capsys.readouterr().out
    assert "no rhythm found" in plot.read_text("utf-8")


def test_missing_extra_says_how_to_get_it(hand, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "rope_engine.analysis.plotting", raising=False)
    monkeypatch.delattr(rope_engine.analysis, "plotting", raising=False)
    assert main(["analyze", "hand.csv", "--plot"]) == 2
    assert 'pip install ".[plot]"' in capsys.readouterr().err


def test_the_guide_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs/guides/analyse-a-recording.md").read_text("utf-8")
    names = {}
    for block in page.split("```python")[1:]:
        exec(block.split("```")[0], names)
    assert names["analysis"].summary.rate_per_minute == pytest.approx(50, rel=0.06)
    assert names["pair"].lag == pytest.approx(0.8, abs=0.1)
    assert all((tmp_path / name).exists() for name in ("ann.png", "cycles.csv", "pair.png"))


def test_slow_work_shows_progress(hand, monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    main(["analyze", "hand.csv", "--tau-max", "2.5", "--samples", "s.csv"])
    err = capsys.readouterr().err
    assert all(f"{stage} 0%" in err for stage in ("Reading", "Tracking", "Writing"))


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    t, x, _ = simulate.movement(10)
    np.savetxt(
        path := tmp_path / "hand.csv", np.c_[t, x], delimiter=",", header="t,x,y,z", comments=""
    )
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-u", "-m", "service", "analyze", path]
    run = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, text=True, check=False)
    os.close(write)
    assert run.returncode == 141
    assert "Traceback" not in run.stderr
