import json
from types import SimpleNamespace

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from service.cli import main, stream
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
    expected = PhaseEstimator(2.0).process(T, X)
    phase = np.array(json.loads(out.read_text())["columns"]["phase"], float)
    np.testing.assert_allclose(phase, expected.phase, atol=1e-5)
    assert f"2,000 samples, {expected.cycle[-1]} cycles, tracking" in capsys.readouterr().out


def test_tau_max_is_proposed(file, client, capsys):
    assert main(["stream", file, "--fast", "--quiet"]) == 0
    session = next(client.sessions())
    assert (session.name, session.status) == ("arm.csv", "tracking")
    assert f"tau_max: {session.tau_max:g} s, proposed" in capsys.readouterr().err


def test_an_existing_session_is_fed(file, client):
    id = client.create_session(2.0).id
    assert main(["stream", file, "--fast", "--session", id, "--columns", "x,y"]) == 0
    assert (client.session(id).samples, client.session(id).channels) == (len(T), 2)


def test_real_time_sends_no_sample_early_and_skips_a_clock_jump(monkeypatch):
    slept = []
    clock = SimpleNamespace(sleep=slept.append, monotonic=lambda: sum(slept))
    monkeypatch.setattr(stream, "time", clock)
    recording = SimpleNamespace(t=np.r_[T, 1e6])
    *blocks, jumped = [(block, sum(slept)) for block in stream._paced(recording, 1.0)]
    assert np.array_equal(np.concatenate([T[block] for block, _ in blocks]), T)
    assert all(T[block][-1] - 1e-9 <= now < T[block][0] + 0.11 for block, now in blocks)
    assert jumped[1] == pytest.approx(20 + stream.LONGEST_PAUSE, abs=0.11)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--speed 0", "--speed"),
        ("--session nobody", "no such session"),
        ("--session nobody --tau-max 2", "--session"),
        ("--samples {file}", "the recording itself"),
        ("--tau-max 2 --url http://127.0.0.1:{port}", "rope serve"),
    ],
)
def test_a_mistake_is_named(file, capsys, flags, cause):
    arguments = [flag.format(file=file, port=free_port()) for flag in flags.split()]
    assert main(["stream", file, *arguments]) == 2
    assert cause in capsys.readouterr().err
