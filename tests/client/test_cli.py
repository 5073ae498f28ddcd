import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from service.cli import main
from service.cli.streaming import replay
from tests.service.harness import free_port

pytestmark = pytest.mark.usefixtures("environment")
T, X, _ = simulate.movement(20)


@pytest.fixture
def file(tmp_path):
    np.savetxt(tmp_path / "arm.csv", np.c_[T, X], delimiter=",", header="time,x,y,z", comments="")
    return str(tmp_path / "arm.csv")


@pytest.mark.parametrize("pace", ["--fast", "--speed=50"])
def test_a_file_gets_the_librarys_phases(file, tmp_path, capsys, pace):
    out = tmp_path / "out.json"
    assert main(["stream", file, pace, "--tau-max", "2", "--samples", str(out)]) == 0
    expected = (estimator := PhaseEstimator(2.0)).process(T, X)
    phase = np.array(json.loads(out.read_text())["columns"]["phase"], float)
    np.testing.assert_allclose(phase, expected.phase, atol=1e-5)
    assert f"2,000 samples, {estimator.finish().cycle} cycles, tracking" in capsys.readouterr().out


def test_a_long_pause_in_a_file_is_not_taken_for_a_new_clock(tmp_path):
    np.save(file := tmp_path / "paused.npy", np.c_[t := T + 600 * (T > 10), X])
    out = tmp_path / "out.json"
    assert main(["stream", str(file), "--fast", "--tau-max", "2", "--samples", str(out)]) == 0
    columns = json.loads(out.read_text())["columns"]
    assert columns["t"] == t.tolist()
    assert columns["status"][1000:1002] == ["tracking", "lost"]


def test_tau_max_is_proposed(file, client, capsys):
    assert main(["stream", file, "--fast", "--quiet"]) == 0
    session = next(client.sessions())
    assert (session.name, session.status) == ("arm.csv", "tracking")
    assert f"tau_max: {session.tau_max:g} s, proposed" in capsys.readouterr().err


def test_an_existing_session_is_fed(file, client):
    id = client.create_session(2.0).id
    assert main(["stream", file, "--fast", "--session", id, "--columns", "x,y"]) == 0
    assert (client.session(id).samples, client.session(id).channels) == (len(T), 2)


def test_settings_reach_the_session(file, client):
    flags = "--fast --quiet --tau-max 2 --tau-min 0.5 --reference z --no-repair"
    assert main(["stream", file, *flags.split()]) == 0
    session = next(client.sessions())
    assert (session.tau_min, session.reference, session.repair) == (0.5, [2], False)


def test_measured_signals_and_movements_reach_the_session(file, client, tmp_path):
    np.save(loop := tmp_path / "loop.npy", np.cos(np.arange(30)[:, None] / 5 - np.arange(3)))
    flags = f"--fast --quiet --tau-max 2 --zero rest --measure z --movement ring={loop}"
    assert main(["stream", file, *flags.split()]) == 0
    session = next(client.sessions())
    assert (session.zero, session.measured) == ("rest", [2])
    assert [client.baseline(each).name for each in session.baseline_ids] == ["ring"]


def test_several_files_make_a_group_with_their_true_lag(tmp_path, client, capsys):
    phase = np.unwrap(simulate.movement(25).phase)
    for name, lag, late in ("ann", 0, 0), ("bob", 1.0, 50):
        t, x, _ = simulate.movement(phase=phase - lag, seed=late)
        table = np.c_[1_700_000_000 + t, x][late:]
        np.savetxt(tmp_path / f"{name}.csv", table, "%.4f", ",", header="time,x,y,z", comments="")
    files = [str(tmp_path / name) for name in ("ann.csv", "bob.csv", "out.csv")]
    assert main(["stream", *files[:2], "--fast", "--tau-max", "2.5", "--samples", files[2]]) == 0
    out = capsys.readouterr().out
    assert float(
        re.search(r"ann, bob: locking (?:1.00|0.99), lag (\S+) rad", out)[1]
    ) == pytest.approx(1.0, abs=0.1)
    assert "arbitrary" not in out
    group = next(client.groups())
    assert (group.clock, group.name, len(group.members)) == ("shared", "ann, bob", 2)
    rows = (tmp_path / "out.csv").read_text().splitlines()
    assert (len(rows), rows[2501].split(",")[:2]) == (1 + 2500 + 2450, ["bob", "0.5"])


def test_no_member_runs_ahead_of_the_others():
    clocks = [T, T[500::4]]
    blocks = list(replay._paced(clocks, np.inf))
    for t, own in zip(clocks, zip(*blocks, strict=True), strict=True):
        assert np.array_equal(np.concatenate([t[block] for block in own]), t)
    sent = [np.r_[T[first], clocks[1][second]] for first, second in blocks]
    assert max(map(np.ptp, sent)) <= replay.GROUP_BLOCK


def test_real_time_sends_no_sample_early_and_skips_a_clock_jump(monkeypatch):
    slept = []
    clock = SimpleNamespace(sleep=slept.append, monotonic=lambda: sum(slept))
    monkeypatch.setattr(replay, "time", clock)
    *blocks, jumped = [(block, sum(slept)) for (block,) in replay._paced([np.r_[T, 1e6]], 1.0)]
    assert np.array_equal(np.concatenate([T[block] for block, _ in blocks]), T)
    assert all(T[block][-1] - 1e-9 <= now < T[block][0] + 0.11 for block, now in blocks)
    assert jumped[1] == pytest.approx(20 + replay.LONGEST_PAUSE, abs=0.11)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--speed 0", "--speed"),
        ("--lsl Suit", "either a FILE"),
        ("--lsl-out", "needs --lsl"),
        ("--osc 9000", "HOST:PORT"),
        ("--osc 127.0.0.1:70000", "HOST:PORT"),
        ("--session nobody", "no such session"),
        ("--session nobody --tau-max 2", "--session"),
        ("{file} --session nobody", "one recording"),
        ("--samples {file}", "the recording itself"),
        ("--tau-max 2 --url http://127.0.0.1:{port}", "rope serve"),
    ],
)
def test_a_mistake_is_named(file, capsys, flags, cause):
    arguments = [flag.format(file=file, port=free_port()) for flag in flags.split()]
    assert main(["stream", file, *arguments]) == 2
    assert cause in capsys.readouterr().err
