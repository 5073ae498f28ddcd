"""The traps of the web stack, and the limits."""

import asyncio
import json
import socket as sockets
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from websockets.client import ClientProtocol
from websockets.uri import parse_uri

from service.runtime.sessions.ownership import taken_over
from service.session.session import Session
from tests.service.harness import PATIENCE, Process, eventually, in_thread
from tests.service.signals import batches, movement

KEY = "key-0123456789abcdef"
SAMPLE = {"t": 0, "x": 1}


@contextmanager
def bare_socket(service, path):
    """A websocket that reads its handshake and then nothing. Yields a function that sends."""
    protocol = ClientProtocol(parse_uri(service.url.replace("http", "ws") + path))
    with sockets.socket() as connection:
        connection.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 2048)
        connection.connect(("127.0.0.1", protocol.uri.port))
        protocol.send_request(protocol.connect())
        connection.sendall(b"".join(protocol.data_to_send()))
        protocol.receive_data(connection.recv(1024))
        connection.settimeout(1.0)

        def send(*messages):
            for message in messages:
                protocol.send_text(json.dumps(message).encode())
            connection.sendall(b"".join(protocol.data_to_send()))

        yield send


def clog(send):
    """Ask for replies until the server, unable to send them, stops reading."""
    with suppress(OSError):
        for start in range(0, 10**7, 20_000):
            send({"t": list(range(start, start + 20_000)), "x": [0] * 20_000})


def test_a_client_that_stops_reading_is_dropped(tmp_path):
    with in_thread(tmp_path, send_timeout_seconds=0.3, heartbeat_seconds=3600) as service:
        id = service.session()
        with bare_socket(service, f"/v1/sessions/{id}/stream") as send:
            clog(send)
            eventually(lambda: not service.view(id)["connected"])
            assert service.view(id)["samples"] > 0


@pytest.fixture(scope="module")
def terminated(tmp_path_factory):
    """A real process that served a day's mix of callers, and then got SIGTERM."""
    folder = tmp_path_factory.mktemp("terminated")
    settings = {"api_keys": KEY, "log_level": "debug", "checkpoint_seconds": 3600}
    with Process(folder, KEY, **settings, send_timeout_seconds=3600, shutdown_seconds=2) as service:
        id, stuck = service.session(), service.session()
        token = service.create("tokens", session_id=id, scope="stream")["token"]
        service.http.get(f"/v1/sessions/{id}?token={token}").raise_for_status()
        service.stream("nothing", f"?token={token}", additional_headers={}).close()
        with (
            service.stream(id, f"?token={token}", additional_headers={}) as socket,
            bare_socket(service, f"/v1/sessions/{stuck}/stream?token={KEY}") as send,
        ):
            socket.ask({"seq": 1, "t": 0, "x": 8675.309})
            socket.ask({"t": 0, "x": [8675.309, "text"]})
            clog(send)
            assert service.terminate() == 0  # raises if the process does not end
            yield service, id, token, socket.close_code()


def test_sigterm_ends_the_process_despite_a_stuck_client_and_saves_state(terminated):
    service, id, _, close_code = terminated
    assert close_code == 1012
    with in_thread(service.data_dir, KEY, api_keys=KEY) as successor:
        assert successor.view(id)["last_seq"] == 1
    assert '"error"' not in service.log.read_text()


def test_logs_are_json_and_hold_no_secret_and_no_sample(terminated):
    service, id, token, _ = terminated
    log = service.log.read_text()
    lines = [json.loads(line) for line in log.splitlines()]
    assert {f"/v1/sessions/{id}", f"/v1/sessions/{id}/stream"} <= {x.get("path") for x in lines}
    assert [secret for secret in (KEY, token, "8675") if secret in log] == []


def test_uvicorns_own_lines_lose_their_query(tmp_path, caplog):
    with caplog.at_level("INFO", "uvicorn.error"), in_thread(tmp_path) as service:
        service.stream(service.session(), f"?token={KEY}").close()
    assert "/stream" in caplog.text
    assert KEY not in caplog.text


def test_a_flood_lets_others_have_their_turn(service, monkeypatch):
    feed, runs = Session.feed, [0]

    def counting(session, *arguments):
        if not runs[-1]:
            asyncio.get_running_loop().call_soon(runs.append, 0)
        runs[-1] += 1
        return feed(session, *arguments)

    monkeypatch.setattr(Session, "feed", counting)
    id = service.session()
    with bare_socket(service, f"/v1/sessions/{id}/stream") as send:
        send(*({"t": t / 100, "x": 0} for t in range(4454)))
        eventually(lambda: sum(runs) == 4454)
    assert max(runs) < 500


def test_a_large_batch_does_not_stall_other_streams(service, monkeypatch):
    feed, begun, other_answered = Session.feed, threading.Event(), threading.Event()

    def slow(session, message, *more):
        if message.x.size > 1:
            begun.set()
            other_answered.wait(2 * PATIENCE)
        return feed(session, message, *more)

    monkeypatch.setattr(Session, "feed", slow)
    with service.stream(service.session()) as large, service.stream(service.session()) as small:
        large.send(batches(*movement(40), 2000)[0])
        assert begun.wait(PATIENCE)
        assert small.ask(SAMPLE)["type"] == "phase"
        other_answered.set()
        assert len(large.receive("phase")["phase"]) == 2000


def test_sockets_are_capped_and_probes_still_answer(tmp_path):
    with in_thread(tmp_path, max_sockets=2) as service:
        id = service.session()
        with service.stream(id), service.socket(f"/v1/sessions/{id}/watch"):
            with service.stream(service.session()) as third:
                assert (third.ready["code"], third.close_code()) == ("too_many_sockets", 1013)
            assert service.is_ready()
            assert service.http.head("/healthz").status_code == 200
        eventually(lambda: service.metric("rope_sockets") == 0)
        with service.stream(id) as again:
            assert again.ready["type"] == "ready"


@pytest.mark.parametrize(
    ("path", "code", "close_code"),
    [
        ("/v1/sessions/nothing/stream", "not_found", 4404),
        ("/v1/stream", "not_found", 4404),
        ("/v1/sessions/{id}/stream?received=soon", "invalid_value", 4400),
        ("/v1/sessions/{id}/watch?rate=nan", "invalid_value", 4400),
    ],
)
def test_a_refused_socket_learns_why(service, path, code, close_code):
    with service.socket(path.format(id=service.session())) as socket:
        assert (socket.ready["code"], socket.close_code()) == (code, close_code)


def test_a_watcher_that_vanishes_leaves_no_task_behind(tmp_path):
    with in_thread(tmp_path) as service:
        id = service.session()
        group = service.create("groups", members=[id])["id"]
        for path in (f"sessions/{id}", f"groups/{group}"):
            watcher = service.socket(f"/v1/{path}/watch?rate=0.1")
            assert watcher.ask(SAMPLE)["code"] == "read_only"
            watcher.drop()
        eventually(lambda: service.metric("rope_sockets") == 0, patience=9)


def test_a_socket_whose_handler_ends_as_it_is_dismissed_still_learns_why(service, monkeypatch):
    async def dismissed(sender):
        sender._peer.dismiss(taken_over())

    monkeypatch.setattr("service.api.sockets.single._Sender.listen", dismissed)
    with service.stream(service.session()) as socket:
        assert socket.close_code() == 4409


def test_deflate_is_off(service):
    with service.stream(service.session(), compression="deflate") as socket:
        assert socket.raw.protocol.extensions == []


def test_a_quiet_socket_gets_heartbeats(tmp_path):
    with (
        in_thread(tmp_path, heartbeat_seconds=0.1) as service,
        service.stream(service.session()) as socket,
    ):
        assert socket.receive() == socket.receive() == {"type": "heartbeat"}


def test_sizes_past_the_limits_are_refused(tmp_path):
    with in_thread(tmp_path, max_message_bytes=2000, max_batch=10) as service:
        id = service.session()
        padded = json.dumps(SAMPLE).ljust
        for body in (padded(2001), iter([padded(1000).encode()] * 3)):
            response = service.http.post(f"/v1/sessions/{id}/samples", content=body)
            assert (response.status_code, response.json()["code"]) == (413, "too_large")
        with service.stream(id) as socket:
            assert socket.ask(padded(2001))["code"] == "too_large"
            assert socket.ask({"t": [0] * 11, "x": [0] * 11})["code"] == "batch_too_long"
            assert socket.ask({"t": 0, "x": [0] * 257})["code"] == "wrong_channels"
            assert socket.ask(padded(2000))["type"] == "phase"
            socket.send(padded(5000))
            assert socket.close_code() == 1009


def test_counts_past_the_limits_are_refused(storage):
    limits = {"max_sessions": 2, "max_live_sessions": 1, "max_baselines": 1, "max_groups": 1}
    with in_thread(**storage, **limits) as service:
        first, second = service.session(), service.session()
        bodies = {
            "sessions": {"tau_max": 2},
            "baselines": {"positions": [0, 1, 2, 1]},
            "groups": {},
        }
        for kind, body in bodies.items():
            response = [service.http.post(f"/v1/{kind}", json=body) for _ in range(2)][-1]
            assert (response.status_code, response.json()["code"]) == (429, f"too_many_{kind}")
        with service.stream(first), service.stream(second) as socket:
            assert (socket.ready["code"], socket.close_code()) == ("too_many_live_sessions", 1013)
        eventually(lambda: not service.view(first)["connected"])
        with service.stream(second) as socket:  # the idle one makes room
            assert socket.ready["type"] == "ready"


def test_past_the_message_rate_a_sender_is_told_and_slowed_but_loses_nothing(tmp_path):
    with (
        in_thread(tmp_path, max_messages_per_second=20) as service,
        service.stream(service.session()) as socket,
    ):
        start = time.monotonic()
        for t in range(230):
            socket.send({"t": t / 100, "x": 0})
        replies = [socket.receive("phase") for _ in range(230)]
        assert time.monotonic() - start > 1.0
    assert np.array_equal([reply["t"] for reply in replies], np.arange(230) / 100)
    assert [m["type"] for m in socket.skipped].count("throttled") == 1


def test_metrics(tmp_path):
    with in_thread(tmp_path) as service, service.stream(service.session()) as socket:
        for message in [*batches(*movement(12, 50), 100), "nonsense", {"type": "flush"}]:
            socket.ask(message)
        for name, value in {
            "rope_samples_total": 600,
            "rope_message_latency_seconds_count": 8,
            'rope_sessions{status="tracking"}': 1,
            'rope_sessions{status="listening"}': 0,
            'rope_refusals_total{code="invalid_json"}': 1,
            'rope_sockets{kind="stream"}': 1,
            'rope_http_responses_total{status="201"}': 1,
        }.items():
            assert service.metric(name) == value, name
