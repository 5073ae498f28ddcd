"""The guides' code, run as written against a real server."""

import re

import numpy as np
import pytest

from tests.service.harness import ROOT


@pytest.fixture
def run(service, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ROPE_URL", service.url)
    monkeypatch.chdir(tmp_path)

    def printed_by(guide):
        page = (ROOT / "docs/guides" / guide).read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        return capsys.readouterr().out

    return printed_by


def numbers(pattern, text):
    return np.array(re.findall(pattern, text), float)


def test_counting_repetitions(run, tmp_path):
    printed = run("count-repetitions.md")
    assert numbers(r"total: (\d+)", printed) == [14]
    assert re.findall(r"repetition \d+, a (\w+)", printed) == ["squat"] * 8 + ["lunge"] * 6
    knee, down, held = numbers(r"knee to (\d+)°, down in (\S+) s, held (\S+) s", printed).T
    assert knee == pytest.approx([*np.linspace(95, 77, 8), *[75] * 6], abs=2)
    assert (np.median(down), np.median(held)) == pytest.approx((1.0, 0.5), abs=0.25)
    sets = numbers(r"set of (\d+) .* range (\d+)°, changing by (\S+)%", printed)
    assert sets == pytest.approx(np.array([[8, 81, -20], [6, 70, 0]]), abs=2.1)
    assert (tmp_path / "repetitions.csv").read_text().count("\n") == 15


def test_gait_and_cues(run):
    printed = run("gait-and-cues.md")
    assert numbers(r"leads by (\d+) ms; meaningful: True", printed) == pytest.approx([450], abs=20)
    assert numbers(r"strides of (\S+) s", printed) == pytest.approx([1.0], abs=0.03)
    assert numbers(r"peaks at (\d+)%", printed) == pytest.approx([70], abs=6)
    misses = numbers(r"tick, (\S+) ms", printed)
    assert len(misses) >= 2
    assert np.abs(misses).min() < 40


def test_measuring_a_group(run):
    rows = numbers(r"order (\S+), Ann leads Bob by (\S+), Cat by (\S+)", run("group-synchrony.md"))
    assert rows[:, 0] == pytest.approx([0.97, 0.67], abs=0.05)
    # Each phase may be off by half of one of the filter's 64 steps, and lags are printed to 0.1.
    assert rows[:, 1:] == pytest.approx(np.array([[0.5, 0.0], [0.5, 2.0]]), abs=0.11)
