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
    (total,) = numbers(r"total: (\d+)", printed)
    assert total == pytest.approx(18, abs=1)
    assert numbers(r"repetition (\d+)", printed).tolist() == list(range(1, int(total) + 1))
    assert numbers(r"stopped moving at (\d+)", printed) == pytest.approx([23, 53], abs=3)
    sets = numbers(r"set of (\d+) at (\d+)", printed)
    assert sets == pytest.approx(np.array([[10, 30], [8, 24]]), abs=1)
    assert (tmp_path / "repetitions.csv").read_text().count("\n") == total + 1


def test_measuring_a_group(run):
    rows = numbers(r"order (\S+), Ann leads Bob by (\S+), Cat by (\S+)", run("group-synchrony.md"))
    assert rows[:, 0] == pytest.approx([0.97, 0.67], abs=0.05)
    # Each phase may be off by half of one of the filter's 64 steps, and lags are printed to 0.1.
    assert rows[:, 1:] == pytest.approx(np.array([[0.5, 0.0], [0.5, 2.0]]), abs=0.11)
