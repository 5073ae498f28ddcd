"""What a real OSC receiver gets."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from service.cli import main
from service.cli.streaming.osc import OscOutput
from tests.lab.devices import OscReceiver
from tests.service.harness import eventually, in_thread


def test_a_replayed_pair_gives_phases_cycles_and_synchrony(tmp_path):
    phase, files = np.unwrap(simulate.movement(25).phase), []
    for name, lag in ("bob", 1.0), ("ann", 0):
        t, x, _ = simulate.movement(phase=phase - lag)
        np.savetxt(file := tmp_path / f"{name}.csv", np.c_[t, x], header="time x y z")
        files.insert(0, str(file))
    with in_thread(tmp_path / "data") as service, OscReceiver() as osc:
        flags = ["--url", service.url, "--osc", osc.address, "--speed", "15", "--tau-max", "2.5"]
        assert main(["stream", *files, *flags, "--quiet", "--cue", "3"]) == 0
        estimator = PhaseEstimator(2.5)
        period = estimator.process(t, x).period[-1]
        eventually(lambda: osc.at("/rope/1/cycle")[-1][0] >= estimator.latest.cycle - 1)
    assert osc.at("/rope/2/status")[-1] == ("tracking",)
    assert osc.at("/rope/1/phase")[-1][2] == pytest.approx(period, rel=0.05)
    assert osc.at("/rope/group/1/2")[-1] == pytest.approx((1, 1), abs=0.15)
    assert osc.at("/rope/group/order")[-1][::2] == pytest.approx((np.cos(0.5), 1), abs=0.1)
    assert {values[0] for values in osc.at("/rope/2/cue")} == {3}
    numbers = [v for _, values, _ in osc.messages for v in values if not isinstance(v, str)]
    assert np.isfinite(numbers).all()


def test_a_cue_says_how_long_to_wait():
    cue = SimpleNamespace(type="cue", phase=0, cycle=9, due=864_012.84, uncertainty=0.02)
    with OscReceiver() as osc, closing(OscOutput(osc.address, ["ann", "bob"])) as output:
        output.event("bob", cue, now=864_012.6)
        [values] = eventually(lambda: osc.at("/rope/2/cue"))
    assert values == pytest.approx((0, 9, 0.24, 0.02))
    assert list(map(type, values)) == [float, int, float, float]
