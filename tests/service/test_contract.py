"""The public interface, used the way an outside program would: plain httpx and websockets."""

import json
import math

import httpx
import numpy as np
import pytest
import websockets

from service.settings import Settings
from tests.service.harness import asgi_client
from tests.service.signals import assert_same_as_library, batches, movement


async def test_the_minimal_conversation(service):
    created = httpx.post(f"{service.url}/v1/sessions", json={"tau_max": 2.0}, trust_env=False)
    assert created.status_code == 201
    async with websockets.connect(created.json()["stream_url"], proxy=None) as socket:

        async def ask(message):
            await socket.send(json.dumps(message))
            return json.loads(await socket.recv())

        ready = json.loads(await socket.recv())
        assert (ready["type"], ready["last_seq"]) == ("ready", 0)
        assert ready["limits"]["max_channels"] == 256
        assert await ask({"t": 12.30, "x": [0.1, 9.8, 0.4]}) == {
            "type": "phase",
            "t": 12.30,
            "phase": None,
            "cycle": 0,
            "period": None,
            "confidence": 0.0,
            "uncertainty": None,
            "status": "listening",
        }
        batch = await ask({"seq": 7, "t": [12.31, 12.32], "x": [[0, 9, 1], [1, 9, 0]]})
        assert (batch["type"], batch["seq"], batch["t"]) == ("phase", 7, [12.31, 12.32])
        assert batch["phase"] == [None, None]
        error = await ask({"seq": 8, "t": 12.33, "x": [1.0]})
        assert (error["type"], error["seq"], error["code"]) == ("error", 8, "wrong_channels")
        assert (await ask({"t": 12.33, "x": [0.1, 9.8, 0.4]}))["type"] == "phase"


def test_starlettes_test_client(tmp_path):
    with asgi_client(Settings(data_dir=tmp_path)) as client:
        session = client.post("/v1/sessions", json={"tau_max": 2.0}).json()
        with client.websocket_connect(session["stream_url"]) as socket:
            assert socket.receive_json()["type"] == "ready"
            socket.send_json({"t": 0, "x": math.nan})
            assert socket.receive_json()["status"] == "listening"
        assert client.get(f"/v1/sessions/{session['id']}").json()["samples"] == 1


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize("size", [1, 7, 5000])
def test_a_socket_gives_the_librarys_output(service, method, size):
    t, x = movement(30 if size > 100 else 8)
    singles = [{"t": a, "x": b} for a, b in zip(t.tolist(), x.tolist(), strict=True)]
    with service.stream(service.session(method=method)) as socket:
        replies = [socket.ask(m) for m in (singles if size == 1 else batches(t, x, size))]
    assert_same_as_library(replies, t, x, method=method)


def test_http_gives_the_librarys_output_and_announcements(stored_service):
    t, x = movement()
    path = f"/v1/sessions/{stored_service.session()}/samples"
    replies = [stored_service.http.post(path, json=m).json() for m in batches(t, x, 100, 1)]
    assert_same_as_library(replies, t, x)
    assert [reply["durable_seq"] for reply in replies] == [reply["seq"] for reply in replies]
    assert {e["type"] for reply in replies for e in reply.get("events", [])} == {"status", "cycle"}


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_real_recording_gives_the_librarys_output(service, shared, method):
    table = np.genfromtxt(shared / "rhythms/circles/a1.csv", delimiter=",", names=True)
    t, x = table["time"], np.column_stack([table[name] for name in table.dtype.names[1:4]])
    with service.stream(service.session(tau_max=5.0, method=method)) as socket:
        replies = [socket.ask(message) for message in batches(t, x, 100)]
    assert_same_as_library(replies, t, x, 5.0, method=method)
