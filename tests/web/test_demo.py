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
import zxingcpp

from rope_client import Client
from service import addresses
from service.cli import demo, main
from service.demo import dancers, phones, terminal
from service.errors import StartupError
from tests.service.harness import COMPILE_PATIENCE, PATIENCE, ROOT, Service, eventually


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


@pytest.mark.parametrize(
    ("order", "meaningful", "plv", "words"),
    [
        (0.95, True, None, "in step"),
        (0.7, True, 0.99, "locked at a steady lag"),
        (0.0, True, 0.99, "locked at a steady lag"),
        (0.95, False, 0.99, "locked at a steady lag"),
        (0.7, True, 0.4, "drifting"),
        (0.7, True, None, "not in step"),
    ],
)
def test_only_a_lag_that_changes_is_drifting(order, meaningful, plv, words):
    pairs = SimpleNamespace(plv=[[1, plv], [plv, 1]])
    report = SimpleNamespace(order=order, lags_meaningful=meaningful, pairs=pairs)
    assert terminal.verdict(report) == words


def test_for_phones_it_prints_a_qr_code_of_a_link_that_works(monkeypatch, capsys):
    seen = {}

    def a_phone_joins(link):
        seen["link"] = link
        terminal_qr(link)
        base, token = link.split("/phone#")
        with Service(base) as stranger, Service(base, token) as phone:
            assert stranger.http.get("/v1/sessions").status_code == 401
            group = phone.http.get("/v1/invites/self").json()["id"]
            me = phone.http.post(f"/v1/groups/{group}/join", json={"name": "\x1b[2JAnn"}).json()
            seen["url"] = f"{base}/v1/sessions/{me['session_id']}/samples?token={me['token']}"

    def it_moves(panel, seconds, report):
        show(panel, seconds, report)
        if report.lags_meaningful and report.members[0].status == "tracking":
            seen["tethered"] = True
            raise KeyboardInterrupt
        t = seen["t"] = seen.get("t", [0])[-1] + np.arange(1, 101) / 50
        x = np.cos(6 * t[:, None] - np.arange(6))
        with Service("") as phone:
            phone.http.post(seen["url"], json={"t": t.tolist(), "x": x.tolist()})

    terminal_qr, show = terminal.print_qr, terminal.Panel.show
    monkeypatch.setattr(terminal, "print_qr", a_phone_joins)
    monkeypatch.setattr(terminal.Panel, "show", it_moves)
    monkeypatch.setattr(terminal, "is_terminal", lambda: True)
    monkeypatch.setattr(phones, "STEADY_SECONDS", 0)
    flags = ["--host", "127.0.0.1", "--port", "0", "--no-browser", "--duration", str(PATIENCE)]
    assert main(["demo", "--phone", *flags]) == 0
    assert seen.get("tethered")
    out = capsys.readouterr().out
    assert seen["link"].startswith("https://127.0.0.1:")
    assert re.search(r"^ \[2JAnn +\.*O", out, re.MULTILINE)

    lines = re.findall(r"[ ▀▄█]*█[ ▀▄█]{40,}", out)
    light = np.array([[c in half for c in line] for line in lines for half in ("▀█", "▄█")])
    (code,) = zxingcpp.read_barcodes(np.kron(light, np.full((4, 4), 255)).astype(np.uint8))
    assert code.text == seen["link"]


@pytest.mark.parametrize(
    ("flags", "answer", "words"),
    [
        (["--phone"], None, "--host 192.0.2.7"),
        (["--phone"], "", "nothing was started"),
        (["--phone", "--host", "0.0.0.0"], None, "one address"),
        (["--phone", "--host", "laptop"], None, "IP address"),
        (["--host", "127.0.0.1"], None, "only for --phone"),
        (["--phone"], "y", "would listen on 192.0.2.7"),
    ],
)
def test_it_listens_on_the_network_only_if_asked_to(monkeypatch, capsys, flags, answer, words):
    def instead_of_listening(port, host, https, api_keys):
        assert https
        assert len(api_keys[0]) > 30
        raise StartupError(f"would listen on {host}")

    monkeypatch.setattr(demo, "_service", instead_of_listening)
    monkeypatch.setattr(addresses, "network_addresses", lambda: ["192.0.2.7"])
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: answer is not None))
    monkeypatch.setattr("builtins.input", lambda _: answer)
    assert main(["demo", *flags]) == 2
    assert words in capsys.readouterr().err


def test_when_it_ends_its_phones_have_been_told(service):
    with Client(service.url) as client:
        room = phones.Phones(client)
        (group,) = client.groups()
        me = service.create(f"groups/{group.id}/join", name="Ann")
        with service.stream(me["session_id"], f"?token={me['token']}") as phone:
            room.close()
            assert not service.view(me["session_id"])["connected"]
            assert phone.receive("error")["code"] == "group_deleted"
