"""Stalled replicas, a store that refuses, and senders that ask too much."""

import asyncio
import json
import signal
import socket as sockets
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from websockets.client import ClientProtocol
from websockets.sync.client import connect
from websockets.uri import parse_uri

from rope_engine import PhaseEstimator
from service.errors import StoreUnavailable
from service.store.sqlite import SqliteStore
from tests.service.harness import PATIENCE, Process, Proxy, RedisServer, eventually, in_thread
from tests.service.signals import assert_same_as_library, batches, movement
from tests.service.test_resume import MESSAGES, T, X, resume

KEY = "key-0123456789abcdef"


@pytest.fixture(scope="module")
def replicas(redis_urls, tmp_path_factory):
    """A process that can be stalled, and a replica in this process."""
    folder = tmp_path_factory.mktemp("replicas")
    settings = {"redis_url": next(redis_urls), "api_keys": KEY, "checkpoint_seconds": 3600}
    with (
        Process(folder, KEY, **settings) as stalling,
        in_thread(folder, KEY, **settings, lease_seconds=0.5) as healthy,
    ):
        yield stalling, healthy


@contextmanager
def stalled(replica):
    replica.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        replica.process.send_signal(signal.SIGCONT)


def give_up_on(url, request):
    """Send a request, get no answer, and hang up."""
    with sockets.create_connection(("127.0.0.1", int(url.rsplit(":", 1)[1])), 0.2) as connection:
        connection.sendall(request)
        with pytest.raises(TimeoutError):
            connection.recv(1)


def dial(url, id):
    uri = parse_uri(f"{url.replace('http', 'ws')}/v1/sessions/{id}/stream?token={KEY}")
    return ClientProtocol(uri).connect().serialize()


def post(url, id):
    body = json.dumps({"t": 1e6, "x": [0, 0, 0]})
    head = f"POST /v1/sessions/{id}/samples?token={KEY} HTTP/1.1\r\nHost: localhost"
    return f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def refusals(replica):
    return replica.metric('rope_refusals_total{code="gone"}')


@pytest.mark.parametrize("request_for", [dial, post])
@pytest.mark.parametrize("route", ["direct", "nginx", "same replica"])
def test_a_caller_that_gave_up_on_a_stalled_replica_takes_nothing(
    replicas, tmp_path, request_for, route
):
    stalling, healthy = replicas
    id, before = healthy.session(), refusals(stalling)
    with ExitStack() as stack:
        url = stalling.url
        if route == "nginx":
            url = stack.enter_context(Proxy(tmp_path, [stalling, stalling], KEY)).url
        socket = stack.enter_context((stalling if route == "same replica" else healthy).stream(id))
        replies = [socket.ask(message) for message in MESSAGES[:10]]
        with stalled(stalling):
            give_up_on(url, request_for(url, id))
        eventually(lambda: refusals(stalling) > before)
        replies += [socket.ask(message) for message in MESSAGES[10:]]
    assert_same_as_library(replies, T, X)


def test_a_shared_socket_that_was_given_up_takes_nothing(replicas):
    stalling, healthy = replicas
    id = healthy.session()
    with healthy.stream(id) as socket:
        old = stalling.streams()
        with stalled(stalling):
            old.send({"packets": [{"session": id, "t": 1e6, "x": [0, 0, 0]}]})
            old.drop()
        eventually(lambda: stalling.metric('rope_sockets{kind="streams"}') == 0)
        assert_same_as_library([socket.ask(message) for message in MESSAGES], T, X)


def test_a_request_that_waited_at_a_stalled_holder_lapses_with_its_caller(replicas):
    stalling, healthy = replicas
    id, before = healthy.session(), refusals(healthy)
    with stalling.stream(id) as socket:
        replies = [socket.ask(message) for message in MESSAGES[:10]]
        with stalled(stalling):
            with connect(
                f"{healthy.url.replace('http', 'ws')}/v1/sessions/{id}/stream?token={KEY}",
                proxy=None,
            ):
                time.sleep(0.1)  # for the holder to be asked
            eventually(lambda: refusals(healthy) > before)
        assert healthy.view(id)["connected"]
        replies += [socket.ask(message) for message in MESSAGES[10:]]
    assert_same_as_library(replies, T, X)


def test_a_patch_during_a_stall_costs_the_sender_one_reconnect(replicas):
    stalling, healthy = replicas
    id = healthy.session()
    with stalling.stream(id) as socket:
        replies = [socket.ask(message) for message in MESSAGES[:10]]
        with stalled(stalling):
            healthy.http.patch(f"/v1/sessions/{id}", json={"name": "new"}).raise_for_status()
        assert socket.close_code() == 1013
    resume(stalling, id, replies)


def test_a_session_on_a_stalled_replica_holds_up_no_other_on_a_shared_socket(replicas):
    stalling, healthy = replicas
    stuck, free = healthy.session(), healthy.session()
    with stalling.stream(stuck), healthy.streams() as socket, stalled(stalling):
        packets = [{"session": id, **message} for message in MESSAGES[:2] for id in (stuck, free)]
        replies = socket.exchange(packets)
    order = [(free, 1), (free, 2), (stuck, 1), (stuck, 2)]
    assert [(reply["session"], reply["seq"]) for reply in replies] == order


def test_a_bad_post_does_not_displace_the_sender_on_another_replica(replicas):
    one, other = replicas
    id = one.session()
    with one.stream(id) as socket:
        socket.ask(MESSAGES[0])
        for bad in ({"t": 1}, {"t": 1, "x": [1, 2]}, MESSAGES[1] | {"t": [1]}):
            assert other.http.post(f"/v1/sessions/{id}/samples", json=bad).status_code == 422
        assert socket.ask(MESSAGES[1])["seq"] == 2


def test_what_a_full_redis_refuses_changes_nothing(tmp_path):
    from redis import Redis

    unnumbered = [{"t": m["t"], "x": m["x"]} for m in MESSAGES]
    with (
        RedisServer(tmp_path, durable=False) as server,
        Redis.from_url(server.url) as redis,
        in_thread(tmp_path, redis_url=server.url) as service,
        in_thread(tmp_path, redis_url=server.url) as other,
    ):
        id = service.session()
        path = f"/v1/sessions/{id}"
        with service.stream(id) as socket:
            replies = [socket.ask(message) for message in unnumbered[:10]]
            redis.config_set("maxmemory", 1)
            for refused in (
                service.http.patch(path, json={"tau_max": 0.5, "method": "paper"}),
                other.http.patch(path, json={"tau_max": 0.5}),
                service.http.post(f"{path}/samples", json=unnumbered[10]),
                other.http.post(f"{path}/samples", json=unnumbered[10]),
                service.http.post(f"{path}/end"),
            ):
                assert (refused.status_code, refused.json()["code"]) == (503, "store_unavailable")
            replies.append(socket.ask(unnumbered[10]))
            redis.config_set("maxmemory", 0)
        replies += [service.http.post(f"{path}/samples", json=m).json() for m in unnumbered[11:]]
        assert (other.view(id)["tau_max"], other.view(id)["samples"]) == (2.0, len(T))
    assert_same_as_library(replies, T, X)


def test_a_write_that_landed_but_was_not_confirmed_is_taken_back(tmp_path, monkeypatch):
    save = SqliteStore.save

    async def unconfirmed(store, checkpoints):
        monkeypatch.undo()
        await save(store, checkpoints)
        raise StoreUnavailable

    with in_thread(tmp_path, checkpoint_seconds=3600) as service:
        id = service.session()
        monkeypatch.setattr(SqliteStore, "save", unconfirmed)
        assert service.http.patch(f"/v1/sessions/{id}", json={"tau_max": 9}).status_code == 503
    with in_thread(tmp_path) as service:
        assert service.view(id)["tau_max"] == 2.0


@pytest.fixture
def endless_batch(monkeypatch):
    """A long batch whose parts each take 50 ms until `go_on` is set."""
    process, begun, go_on = PhaseEstimator.process, threading.Event(), threading.Event()

    def slow(estimator, t, x):
        if len(t) > len(MESSAGES[0]["t"]):
            begun.set()
            go_on.wait(0.05)
        return process(estimator, t, x)

    monkeypatch.setattr(PhaseEstimator, "process", slow)
    monkeypatch.setattr("service.session.incoming.blocks.PART_VALUES", 80)  # 1,000 parts
    yield batches(*movement(540), 26_000, first_seq=2)[0] | {"t": [*range(1, 26_001)]}, begun
    go_on.set()


def test_long_batches_delay_no_other_sessions_save_and_no_shutdown(tmp_path, endless_batch):
    long, begun = endless_batch
    with ExitStack() as stack:
        with in_thread(tmp_path, checkpoint_seconds=0.01, shutdown_seconds=6) as service:
            heavy = [service.session() for _ in range(3)]
            for id in heavy:
                socket = stack.enter_context(service.stream(id))
                first = socket.ask(MESSAGES[0])
                socket.send(long)
            assert begun.wait(PATIENCE)
            path = f"/v1/sessions/{service.session()}/samples"
            assert service.http.post(path, json=MESSAGES[0]).json()["durable_seq"] == 1
            assert service.metric("rope_samples_total") == 4 * 25
        with in_thread(tmp_path) as service:  # which could not start beside a server that lingered
            assert [service.view(id)["last_seq"] for id in heavy] == [1] * 3
            resume(service, heavy[0], [first])


def test_a_long_batch_with_one_bad_value_at_its_end_changes_nothing(service):
    t, x = movement(200)
    x[-1, 0] = 1e300
    id = service.session()
    with service.stream(id) as socket:
        refused = socket.ask(batches(t, x, len(t))[0])
        assert f"sample {len(t) - 1}," in refused["detail"]
        assert_same_as_library([socket.ask(message) for message in MESSAGES], T, X)


def test_a_watcher_sees_the_loop_of_a_session_that_has_left_memory(storage):
    with in_thread(**storage) as service, service.stream(id := service.session()) as socket:
        for message in MESSAGES:
            socket.ask(message)
    with in_thread(**storage) as service, service.socket(f"/v1/sessions/{id}/watch") as watcher:
        loop = watcher.receive("session")["loop"]
        assert service.metric("rope_sessions") == 0
    library = PhaseEstimator(2.0)
    library.process(T, X)
    np.testing.assert_array_equal(loop[0], library.loop()[0])


def test_a_durable_write_does_not_wait_behind_the_saves_of_many_others(tmp_path, monkeypatch):
    save, saved, asked = SqliteStore.save, [], threading.Event()

    async def slow(store, checkpoints):
        await asyncio.to_thread(asked.wait, PATIENCE)
        saved.extend(checkpoint.record.id for checkpoint in checkpoints)
        return await save(store, checkpoints)

    monkeypatch.setattr("service.runtime.sessions.saver.BATCH_BYTES", 2)  # two sessions a write
    with in_thread(tmp_path, checkpoint_seconds=3600) as service, service.streams() as socket:
        *many, one = ids = [service.session() for _ in range(12)]
        socket.request("resume", ids)
        monkeypatch.setattr(SqliteStore, "save", slow)
        socket.send({"type": "flush", "sessions": many})
        socket.send({"type": "flush", "sessions": [one]})
        socket.exchange([{"session": one, **MESSAGES[0]}])
        asked.set()
        socket.entries(len(ids), "durable")
    assert saved.index(one) < 4


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("elsewhere", [False, True])
def test_ending_a_recording_leaves_its_sender_alone(replicas, elsewhere, shared):
    other, here = replicas
    id, library = here.session(), PhaseEstimator(2.0)
    with here.streams() if shared else here.stream(id) as socket:

        def ask(message):
            return (
                socket.exchange([message | {"session": id}])[0] if shared else socket.ask(message)
            )

        for message in MESSAGES[:-1]:
            ask(message)
            library.process(message["t"], message["x"])
        ended = (other if elsewhere else here).http.post(f"/v1/sessions/{id}/end").json()
        assert ended["cycle"] == library.finish().cycle
        last = ask(MESSAGES[-1])
        assert last["cycle"] == library.process(MESSAGES[-1]["t"], MESSAGES[-1]["x"]).cycle.tolist()
        ask({"t": [], "x": []})
    cycles = [each["cycle"] for each in socket.skipped if each["type"] == "cycle"]
    assert cycles == list(range(1, last["cycle"][-1] + 1))
