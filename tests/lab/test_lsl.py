import subprocess
import sys

import numpy as np
import pytest

from service.cli import main
from service.cli.streaming.lsl.inlet import in_order
from tests.lab.namespace import isolated
from tests.service.harness import COMPILE_PATIENCE, ROOT


def test_real_outlets_and_inlets():
    try:
        command = isolated(sys.executable, "-m", "pytest", "-q", "tests/lab/in_namespace.py")
    except OSError as error:
        pytest.skip(f"LSL runs only in a network namespace with nothing but loopback: {error}")
    run = subprocess.run(
        command, cwd=ROOT, capture_output=True, text=True, timeout=COMPILE_PATIENCE
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "passed" in run.stdout


def test_overlapping_chunks_are_put_in_order_and_other_stamps_are_kept():
    t = 10 + np.arange(20) / 1000
    moved = in_order(t, last=10.003, rate=1000)
    assert (np.diff(moved, prepend=10.003) > 0).all()
    np.testing.assert_allclose(moved[8:], t[8:], rtol=0, atol=1e-12)
    for last in -np.inf, 9.5, 500.0:  # the first chunk, lost samples, and a new clock
        assert in_order(t, last, 1000) is t


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "either a FILE"),
        ("--lsl Suit --fast", "--speed or --fast is for files"),
        ("--lsl Suit --time-unit ms", "--time-unit is for files"),
        ("--lsl Ann --lsl Bob --session one", "--session takes one"),
        ("walk.csv --lsl-marks Steps", "--lsl-marks needs --lsl"),
        ("--lsl Suit --lsl-marks A --lsl-marks B", "once for all, or once for each"),
        ("--lsl Suit --cue-ahead 1", "needs a --cue"),
        ("--lsl Suit", 'needs the lab extra: pip install ".[lab]"'),
    ],
)
def test_a_mistake_is_named(monkeypatch, capsys, flags, cause):
    monkeypatch.setitem(sys.modules, "pylsl", None)  # so LSL can't start here
    assert main(["stream", "--url", "http://127.0.0.1:1", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
