"""Several people's recordings, whose lags are known."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from rope_engine import Baseline, Frame, InputError, Recording, simulate
from rope_engine.analysis import analyze_group
from rope_engine.analysis.baselines import read_baseline
from rope_engine.groups.synchrony import wrap
from service.cli import main

PHASE = np.unwrap(simulate.movement(60, 50, period=1.2, variability=0.08).phase)
UNIX = 1_700_000_000
TURNED = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


def person(lag=0.0, rows=slice(None), phase=PHASE):
    t, x, _ = simulate.movement(rate=50, phase=phase - lag, seed=round(10 * abs(lag)))
    return Recording(t[rows], x[rows], list("xyz"), [""] * 3, [])


@pytest.fixture(scope="module")
def trio():
    stranger = np.unwrap(simulate.movement(60, 50, period=1.45, seed=6).phase)
    people = {
        "Ann": person(),
        "=Bob": person(1.0, slice(70, None, 2)),
        "Cy": person(phase=stranger),
    }
    return analyze_group(people, 2.0)


def test_locking_lag_and_significance(trio):
    coupled, *unrelated = trio.summary.pairs
    assert (coupled.a, coupled.b, coupled.lag_meaningful) == ("Ann", "=Bob", True)
    assert (coupled.plv, coupled.lag) == pytest.approx((1, 1.0), abs=0.06)
    assert coupled.lag_seconds == pytest.approx(1.2 / (2 * np.pi), rel=0.1)
    assert coupled.lag_ms == pytest.approx(1200 / (2 * np.pi), rel=0.1)
    assert (coupled.half_cycle_ambiguous, trio.summary.half_cycle_ambiguous) == (True, True)
    assert coupled.p_value < 0.05
    assert all(pair.plv < 0.3 and pair.p_value > 0.05 for pair in unrelated)


def test_tables_and_plot(trio, tmp_path):
    late = trio.locking["time"] > 15
    np.testing.assert_allclose(trio.locking["lag:Ann:=Bob"][late], 1.0, atol=0.15)
    np.testing.assert_allclose(trio.locking["lag_ms:Ann:=Bob"][late], 191, atol=35)
    assert np.isnan(trio.locking["plv:Ann:=Bob"][0])
    np.testing.assert_allclose(np.diff(trio.samples["time"]), 1 / 25)
    assert len(trio.cycles["member"]) == sum(m.cycles for m in trio.summary.members.values())
    for table in "samples", "locking", "cycles", "pairs":
        getattr(trio, f"write_{table}")(tmp_path / f"{table}.csv")
    first = next(csv.DictReader((tmp_path / "pairs.csv").read_text().splitlines()))
    assert (first["a"], first["b"]) == ("Ann", "'=Bob")
    assert float(first["lag"]) == pytest.approx(trio.summary.pairs[0].lag, abs=1e-6)
    trio.plot(tmp_path / "trio.svg")
    assert "3 members, mean order" in (tmp_path / "trio.svg").read_text("utf-8")


def test_the_order_of_two_follows_from_their_lag():
    summary = analyze_group([person(), person(2.0)], 2.0).summary
    assert summary.order == pytest.approx(np.cos(1.0), abs=0.04)
    assert list(summary.members) == ["1", "2"]


def test_locking_follows_a_change_of_lag():
    lag = np.interp(np.arange(len(PHASE)) / 50, [28, 32], [0, 2.5])
    locking = analyze_group([person(), person(phase=PHASE - lag)], 2.0, locking_window=5).locking
    lags = np.interp([25, 45], locking["time"], locking["lag:1:2"])
    assert lags == pytest.approx([0, 2.5], abs=0.15)


def test_frames_and_a_given_baseline():
    loop = simulate.movement(phase=np.arange(100) * 2 * np.pi / 100, noise=0).x
    turned = replace(bob := person(0.5), x=bob.x @ TURNED)
    group = analyze_group(
        [person(), turned], 2.0, baseline=Baseline(loop), frames=[None, Frame(TURNED)]
    )
    assert group.summary.pairs[0].lag == pytest.approx(0.5, abs=0.06)
    assert np.nanmedian(np.abs(wrap(group.samples["phase:1"] - PHASE))) < 0.2


def test_wall_clocks_or_starts_line_recordings_up():
    ann, bob = replace(person(), origin=UNIX), person(1.0, slice(25, None))
    bob = replace(bob, t=bob.t - 0.5, origin=UNIX + 0.5)
    summary = analyze_group([ann, bob], 2.0).summary
    assert summary.offsets == {"1": 0, "2": 0.5}
    assert summary.pairs[0].lag == pytest.approx(1.0, abs=0.06)
    tomorrow = replace(person(1.0), origin=UNIX + 86_400)
    with pytest.raises(InputError, match=r"overlaps no other.*--align start"):
        analyze_group([ann, tomorrow], 2.0)
    lag = analyze_group([ann, tomorrow], 2.0, align="start").summary.pairs[0].lag
    assert lag == pytest.approx(1.0, abs=0.06)


def test_unlike_signals_lock_but_have_no_meaningful_lag():
    one = replace(bob := person(1.0), x=bob.x[:, :1], columns=["x"], units=[""])
    summary = analyze_group([person(), one], 2.0).summary
    assert summary.pairs[0].plv > 0.95
    assert not summary.lags_meaningful
    assert not summary.pairs[0].lag_meaningful


@pytest.mark.parametrize(
    ("recordings", "options", "message"),
    [
        ([person()], {}, "2 to 64 recordings, not 1"),
        ("a.csv", {}, "not 1"),
        ([person()] * 2, {"frames": [None]}, "a frame for each of the 2"),
        ([person()] * 2, {"align": "end"}, "align must be"),
        ({"Ann": person(), "Bob": person()}, {"frames": [None, Frame(np.eye(2))]}, "^Bob: frame"),
    ],
)
def test_a_mistake_is_named(recordings, options, message):
    with pytest.raises(InputError, match=message):
        analyze_group(recordings, 2.0, **options)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ann, bob = person(), person(1.0)
    tables = {
        "ann": ("time,x,y,z", ann.x),
        "bob": ("time,x,y,z", bob.x @ TURNED),
        "still": ("time,x,y,z", np.full_like(bob.x, 9.8)),
        "both": ("time,a_x,a_y,a_z,b_x,b_y,b_z", np.c_[ann.x, bob.x]),
    }
    for name, (header, x) in tables.items():
        np.savetxt(f"{name}.csv", np.c_[ann.t, x], "%.4f", ",", header=header, comments="")
    for name, axes in ("ann", np.eye(3)), ("bob", TURNED):
        (tmp_path / f"{name}.json").write_text(json.dumps({"axes": axes.tolist()}))


@pytest.mark.parametrize(
    "arguments",
    [
        "ann.csv --frame ann.json bob.csv --frame bob.json",
        "both.csv --member ann=a_* --member bob=5-7",
        "both.csv --member ann=a_* --member bob=b_* --hindsight",
        "ann.csv both.csv --member ann=x,y,z --member bob=b_*",
    ],
)
def test_the_command_gives_the_lag(files, capsys, arguments):
    assert main(["analyze", *arguments.split(), "--tau-max", "2", "--json"]) == 0
    (pair,) = json.loads(capsys.readouterr().out)["pairs"]
    assert (pair["a"], pair["b"], pair["lag"]) == ("ann", "bob", pytest.approx(1.0, abs=0.06))


def test_the_command_says_who_has_no_phase(files, tmp_path, capsys):
    flags = "--tau-max 2 --plot --pairs p.json --locking l.csv --save-baseline loop.json"
    assert main(["analyze", "still.csv", "ann.csv", *flags.split()]) == 0
    out, err = capsys.readouterr()
    assert "No phase. The signal is flat" in out
    assert 'Phase zero comes from the loop of "ann"' in err
    assert json.loads((tmp_path / "p.json").read_text())["columns"]["plv"] == [None]
    assert (tmp_path / "still.group.png").exists()


def test_real_pairs_give_their_known_lags(shared):
    corpus = shared / "rhythms"
    for known in json.loads((corpus / "manifest.json").read_text())["pairs"]:
        paths = [corpus / member["file"] for member in known["members"]]
        frames = [Frame.from_points(*member["frame_points"]) for member in known["members"]]
        for baseline in None, read_baseline(corpus / "pairs/baseline.json"):
            (pair,) = analyze_group(paths, 2.0, baseline=baseline, frames=frames).summary.pairs
            assert pair.plv == pytest.approx(known["locking"], abs=0.15)
            if known["locking"] > 0.8:
                assert abs(wrap(pair.lag - known["lag"])) < 0.15
