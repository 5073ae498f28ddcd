"""Small requests for large answers, from clients that do not read them."""

import json
import socket as sockets
import tracemalloc
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from tests.service.harness import eventually, in_thread
from tests.service.signals import batches, movement

(LONG,) = batches(*movement(200), 10_000, first_seq=1)  # its reply is a megabyte
REPEAT = {"seq": 1, "t": 0, "x": 0}
COPIES = 60
MIB = 2**20


@pytest.fixture(scope="module")
def kept(service):
    """A session that keeps a long reply."""
    id = service.session()
    assert len(service.http.post(f"/v1/sessions/{id}/samples", json=LONG).content) > 0.9 * MIB
    return id


@contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("kind", ["resume", "repeats"])
def test_a_shared_socket_works_out_answers_only_as_they_are_read(service, kept, kind, is_open):
    request = {"type": "resume", "sessions": [kept] * COPIES, "received": {kept: 0}}
    if kind == "repeats":
        request = {"packets": [{"session": kept, **REPEAT}] * COPIES}
    with service.streams("?events=false", max_queue=1) as socket:
        if is_open:
            socket.request("resume", [kept])
        with memory_below(20 * MIB):
            socket.send(request)
            for _ in range(20):  # time for the server to run as far ahead as it will
                service.view(kept)
            count = 0
            while count < COPIES:
                count += socket.raw.recv(decode=False).count(b'"duplicate":true')


def test_unread_http_answers_are_bounded_for_each_caller(service, kept, monkeypatch):
    monkeypatch.setattr("service.api.http.unread.MAX_UNREAD_BYTES", MIB // 2)
    token = service.create("tokens", session_id=kept, scope="stream")["token"]
    path, body = f"/v1/sessions/{kept}/samples?token={token}", json.dumps(REPEAT)
    request = (
        f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    )
    with sockets.create_connection(("127.0.0.1", int(service.url.rsplit(":", 1)[1]))) as deaf:
        deaf.sendall(request.encode() * 40)  # more than the system's buffers take
        eventually(lambda: service.http.post(path, json=REPEAT).status_code == 429)
        assert service.http.post(f"/v1/sessions/{kept}/samples", json=REPEAT).json()["duplicate"]
    eventually(lambda: service.http.post(path, json=REPEAT).is_success)


def test_a_page_of_large_sessions_ends_early_and_skips_none(tmp_path, monkeypatch):
    monkeypatch.setattr("service.runtime.sessions.operations.MAX_PAGE_BYTES", 10_000)
    monkeypatch.setattr("service.runtime.sessions.operations.PAGE_PART", 2)
    with in_thread(tmp_path) as service:
        ids = [service.session(frame={"axes": np.eye(30).tolist()}) for _ in range(8)]
        pages = [service.http.get("/v1/sessions").json()]
        while cursor := pages[-1]["next"]:
            pages.append(service.http.get(f"/v1/sessions?cursor={cursor}").json())
    assert [len(page["items"]) for page in pages] == [3, 3, 2]
    assert [item["id"] for page in pages for item in page["items"]] == ids[::-1]


def test_one_token_cannot_leave_a_reply_unread_on_socket_after_socket(service, monkeypatch):
    monkeypatch.setattr("service.api.sockets.peers.MAX_SENDER_SOCKETS", 2)
    token = service.create("tokens", session_id=service.session(), scope="stream")["token"]
    with ExitStack() as stack:
        opened = [stack.enter_context(service.streams(f"?token={token}")) for _ in range(3)]
        assert [socket.ready.get("code") for socket in opened] == [None, None, "too_many_sockets"]
        assert opened[-1].close_code() == 1013
        assert all(stack.enter_context(service.streams()).ready["limits"] for _ in range(3))
