import json
import re
import runpy
import threading
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
import uvicorn
from websockets.sync.client import connect

from rope_engine import PhaseEstimator
from tests.client.conftest import run_node
from tests.client.test_stream import BLOCKS, T, X
from tests.service.harness import PATIENCE, ROOT, eventually

pytestmark = pytest.mark.usefixtures("environment")


def test_the_streaming_example_locks_on(capsys):
    runpy.run_path(ROOT / "examples/stream.py")
    lines = capsys.readouterr().out.splitlines()
    phases = [line for line in lines if "phase" in line]
    assert "listening" in phases[0]
    assert "tracking" in phases[-1]
    assert any(line.startswith("repetition 5: out in") for line in lines)


def test_the_two_people_are_in_step_and_then_opposed(capsys):
    runpy.run_path(ROOT / "examples/two_people.py")
    rows = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines()}
    for time, lag in ("18", 0), ("40", np.pi):
        true, measured, locking = map(float, rows[time])
        assert (true, abs(measured)) == pytest.approx((lag, lag), abs=0.2)
        assert locking > 0.95


def test_the_ticks_fall_on_heel_strikes(capsys):
    runpy.run_path(ROOT / "examples/heel_strike.py")
    misses = np.array(re.findall(r"(\S+) ms from", capsys.readouterr().out), float)
    assert len(misses) >= 4
    assert np.median(np.abs(misses)) < 50


def test_the_javascript_example_follows_its_circle():
    *_, before, last = (float(line.split()[-1]) for line in run_node("examples/stream.mjs")[-2:])
    assert (last - before) % (2 * np.pi) == pytest.approx(5 * 0.5, abs=0.1)


@pytest.fixture
def backend():
    app = runpy.run_path(ROOT / "examples/relay.py")["app"]
    server = uvicorn.Server(uvicorn.Config(app, port=0, log_config=None, ws="websockets-sansio"))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started or not thread.is_alive())
        yield f"127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}"
    finally:
        server.should_exit = True
        thread.join()


def test_the_relay_counts_each_devices_repetitions_over_one_socket(backend, service):
    def ask(device, message):
        device.send(json.dumps(message))
        return json.loads(device.recv(PATIENCE))

    lengths, counts = {"left-band": 60, "right-band": 30}, {}
    with ExitStack() as stack:
        devices = {
            name: stack.enter_context(connect(f"ws://{backend}/devices/{name}", proxy=None))
            for name in lengths
        }
        for name, device in devices.items():
            assert "error" in ask(device, {"t": [0, 1], "x": ["text"]})
            estimator = PhaseEstimator(4.0)
            for block in BLOCKS[: lengths[name]]:
                answer = ask(device, {"t": T[block].tolist(), "x": X[block].tolist()})
                assert answer["count"] == estimator.process(T[block], X[block]).cycle[-1]
            counts[name] = ask(device, {"type": "end"})["count"]
            assert counts[name] == estimator.finish().cycle > 5
        eventually(lambda: service.metric('rope_sockets{kind="streams"}') == 1)
    for name, count in counts.items():
        sets = httpx.get(f"http://{backend}/devices/{name}/sets", trust_env=False).json()
        assert [each["count"] for each in sets] == [count]


@pytest.mark.parametrize(("number", "printed"), [(0, r"\d+ tracking"), (1, r"(\d cycles\n){5}")])
def test_the_manuals_programs_run(capsys, number, printed):
    page = (ROOT / "docs/client.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[number], {})
    assert re.search(printed, capsys.readouterr().out)
