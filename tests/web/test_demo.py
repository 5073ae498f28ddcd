"""`rope demo`."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import webbrowser
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from service.cli import demo, main
from service.demo import dancers, terminal
from tests.service.harness import COMPILE_PATIENCE, PATIENCE, ROOT, eventually


@pytest.fixture
def taken_port(monkeypatch):
    """The demo's usual port is one that something else listens on."""
    with socket.create_server(("127.0.0.1", 0)) as other:
        monkeypatch.setattr(demo, "USUAL_PORT", other.getsockname()[1])
        yield demo.USUAL_PORT


def test_unattended_it_prints_phases_ends_and_leaves_nothing(
    taken_port, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(demo, "UNATTENDED_SECONDS", 2.5)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("ROPE_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setenv("ROPE_API_KEYS", "for-the-real-service")
    monkeypatch.setenv("ROPE_API_KEY", "for-the-real-service")
    assert main(["demo", "--no-browser"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"^ +\ds  (\d\.\d\d  ){7}in step$", out, re.MULTILINE)
    assert f":{taken_port}/" not in out
    assert "\x1b" not in out
    assert list(tmp_path.iterdir()) == []


def test_on_a_terminal_it_opens_the_page_and_draws_a_panel(taken_port, monkeypatch, capsys):
    opened = []
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr(webbrowser, "get", lambda: SimpleNamespace(open=opened.append))
    monkeypatch.setattr(terminal, "is_terminal", lambda: True)
    assert main(["demo", "--duration", "1.5"]) == 0
    out = capsys.readouterr().out
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/#/groups/\w+", opened[0])
    assert re.search(r"Dancer 6 +\.*O\.* +\d\.\d\d", out)
    assert re.search(r"Synchrony +#+", out)


def test_a_port_that_was_asked_for_is_not_swapped(taken_port, capsys):
    assert main(["demo", "--no-browser", "--port", str(taken_port)]) == 2
    assert "Cannot listen" in capsys.readouterr().err


def test_told_to_stop_it_cleans_up(tmp_path):
    log, scratch = tmp_path / "log", tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "service", "demo", "--no-browser", "--port", "0"]
    environment = os.environ | {"TMPDIR": str(scratch)}
    with (
        log.open("w") as out,
        subprocess.Popen(command, cwd=ROOT, env=environment, stdout=out, stderr=out) as process,
    ):
        try:
            eventually(lambda: "in step\n" in log.read_text(), COMPILE_PATIENCE)
            url = re.search(r"http://[^/]+", log.read_text())[0]
            assert len(httpx.get(f"{url}/v1/sessions", trust_env=False).json()["items"]) == 6
        finally:
            process.terminate()
        assert process.wait(PATIENCE) == 0
    assert "Traceback" not in log.read_text()
    assert list(scratch.iterdir()) == []


def test_the_dancers_drift_out_of_step_and_back():
    t = dancers.LEAD_IN + np.array([0, 0.5, 1]) * dancers.ROUND
    first, middle, last = np.abs(np.exp(1j * dancers.true_phases(t)).mean(axis=1))
    assert min(first, last) > 0.95
    assert middle < 0.3
