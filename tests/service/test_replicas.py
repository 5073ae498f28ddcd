"""Several replicas on one Redis."""

import signal
from contextlib import ExitStack

import psutil
import pytest

from service.wire.closing import should_reconnect
from tests.service.harness import Process, Proxy, RedisServer, eventually, in_thread
from tests.service.signals import column
from tests.service.test_resume import MESSAGES, T, resume

KEY = "key-0123456789abcdef"


@pytest.fixture
def pair(redis_urls, tmp_path):
    settings = {"redis_url": next(redis_urls), "api_keys": KEY, "checkpoint_seconds": 3600}
    with in_thread(tmp_path, KEY, **settings) as a, in_thread(tmp_path, KEY, **settings) as b:
        yield a, b


def test_any_replica_reaches_the_one_that_holds_the_stream(pair):
    a, b = pair
    id = b.session()
    token = b.create("tokens", session_id=id, scope="stream")["token"]
    with a.stream(id, f"?token={token}", additional_headers={}) as socket:
        for message in MESSAGES[:20]:
            socket.ask(message)
        assert (b.view(id)["last_seq"], b.view(id)["connected"]) == (20, True)
        assert b.create("baselines", session_id=id)["channels"] == 3
        refused = b.http.patch(f"/v1/sessions/{id}", json={"mode": "tethered"})
        assert (refused.status_code, refused.json()["field"]) == (422, "baseline_id")
        assert b.http.patch(f"/v1/sessions/{id}", json={"method": "paper"}).json()[
            "listening_again"
        ]
        assert b.http.get("/v1/sessions").json()["items"][0]["connected"]
        assert column([socket.ask(MESSAGES[20])], "status")[0] == "listening"
        b.http.delete(f"/v1/sessions/{id}").raise_for_status()
        assert socket.close_code() == 4410


def test_a_session_follows_its_writer_from_replica_to_replica(pair):
    a, b = pair
    id = a.session()
    with a.stream(id) as first:
        replies = [first.ask(message) for message in MESSAGES[:10]]
        with b.stream(id) as second:
            assert (second.ready["last_seq"], first.close_code()) == (10, 4409)
            replies += [second.ask(message) for message in MESSAGES[10:20]]
    for index, message in enumerate(MESSAGES[20:26]):
        replies.append(pair[index % 2].http.post(f"/v1/sessions/{id}/samples", json=message).json())
    resume(a, id, replies[:-2])


def test_groups_and_watchers_span_replicas(pair):
    a, b = pair
    ids = [a.session(), b.session()]
    group = a.create("groups", members=ids[:1], clock="shared", silence=600)["id"]
    with (
        b.socket(f"/v1/groups/{group}/watch") as group_watcher,
        b.socket(f"/v1/sessions/{ids[0]}/watch") as watcher,
        a.stream(ids[0]) as one,
        b.stream(ids[1]) as two,
    ):
        a.http.patch(f"/v1/groups/{group}", json={"add": ids[1:]}).raise_for_status()
        group_watcher.until("group", lambda report: len(report["members"]) == 2)
        for message in MESSAGES:
            last = one.ask(message)
            two.ask(message)
        assert (
            watcher.until("signal", lambda m: m["t"][-1] == T[-1])["phase"][-1] == last["phase"][-1]
        )
        report = group_watcher.until("group", lambda r: r["t"] == T[-1] and r["pairs"]["plv"][0][1])
        assert report["pairs"]["plv"][0][1] > 0.99
        a.http.delete(f"/v1/groups/{group}")
        a.http.delete(f"/v1/sessions/{ids[0]}")
        assert group_watcher.close_code() == watcher.close_code() == 4410


def test_redis_is_not_on_the_path_of_a_sample(pair, redis_urls):
    from redis import Redis

    a, _ = pair
    with a.stream(a.session()) as socket, Redis.from_url(next(redis_urls)) as redis:
        before = redis.info("stats")["total_commands_processed"]
        for t in range(1000):
            socket.ask({"seq": t + 1, "t": t / 100, "x": 0})
        assert redis.info("stats")["total_commands_processed"] - before < 100


@pytest.mark.parametrize("durable", [True, False], ids=["with its data", "empty"])
def test_streams_carry_on_without_redis_and_heal_when_it_returns(tmp_path, durable):
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(tmp_path, durable))
        settings = {"redis_url": redis.url, "checkpoint_seconds": 0.05}
        a, b = (stack.enter_context(in_thread(tmp_path, **settings)) for _ in range(2))
        id = a.session()
        socket = stack.enter_context(a.stream(id))
        replies = [socket.ask(message) for message in MESSAGES[:10]]
        assert socket.ask({"type": "flush"})["durable_seq"] == 10

        redis.kill()
        replies += [socket.ask(message) for message in MESSAGES[10:20]]
        assert socket.ask({"type": "flush"})["durable_seq"] == 10
        assert (a.http.get("/healthz").status_code, a.is_ready(), b.is_ready()) == (
            200,
            False,
            False,
        )
        refused = a.http.post("/v1/sessions", json={"tau_max": 2})
        assert (refused.status_code, refused.json()["code"]) == (503, "store_unavailable")
        with b.stream(id) as newcomer:
            assert should_reconnect(newcomer.close_code())

        redis.start()
        eventually(lambda: a.is_ready() and b.is_ready())
        assert b.view(id)["durable_seq"] == 20
        resume(b, id, replies)


def test_behind_nginx_a_replica_is_killed_and_another_stalls_mid_stream(redis_urls, tmp_path):
    settings = {"redis_url": next(redis_urls), "api_keys": KEY, "checkpoint_seconds": 3600}
    replicas = [Process(tmp_path, KEY, **settings, lease_seconds=0.5) for _ in range(2)]
    with ExitStack() as stack:
        for replica in replicas:
            stack.push(replica).launch()
        for replica in replicas:
            replica.wait_until_ready()
        proxy = stack.enter_context(Proxy(tmp_path, replicas, KEY))

        # Stalled: its successor does not wait for it, and it cannot undo the successor's work.
        stalled, successor = replicas
        id = proxy.session()
        with stalled.stream(id) as socket:
            replies = [socket.ask(message) for message in MESSAGES[:5]]
            socket.ask({"type": "flush"})
            replies += [socket.ask(message) for message in MESSAGES[5:10]]
            stalled.process.send_signal(signal.SIGSTOP)
            resume(successor, id, replies)
            eventually(lambda: successor.view(id)["durable_seq"] == len(MESSAGES))
            stalled.process.send_signal(signal.SIGCONT)
            assert socket.close_code() == 4409
        eventually(lambda: stalled.metric('rope_checkpoints_total{outcome="fenced"}'))
        resume(stalled, id, replies)

        # Killed: the sender only ever talks to the proxy.
        id = proxy.session()
        minted = proxy.create("tokens", session_id=id, scope="stream")
        assert minted["url"].startswith(proxy.url.replace("http", "ws"))
        with proxy.stream(id, f"?token={minted['token']}", additional_headers={}) as socket:
            replies = [socket.ask(message) for message in MESSAGES[:10]]
            socket.ask({"type": "flush"})
            replies += [socket.ask(message) for message in MESSAGES[10:20]]
            (holder,) = (r for r in replicas if holds_a_stream(r, replicas))
            socket.send(MESSAGES[20])
            holder.kill()
            assert should_reconnect(socket.close_code())
        resume(proxy, id, replies)
        assert f"/v1/sessions/{id}/stream" in proxy.log.read_text()
        assert minted["token"] not in proxy.log.read_text()


def holds_a_stream(replica, replicas):
    streams = 'rope_sockets{kind="stream"}'
    eventually(lambda: sum(each.metric(streams) for each in replicas) == 1)
    return replica.metric(streams)


def test_workers_share_sessions_and_stop_together(redis_urls, tmp_path):
    with Process(tmp_path, redis_url=next(redis_urls), workers=2) as service:
        id, replies = service.session(), []
        for message in MESSAGES[:20]:
            with service.stream(id) as socket:
                replies.append(socket.ask(message))
        resume(service, id, replies)
        assert len(psutil.Process(service.process.pid).children()) >= 2
        assert service.terminate() == 0
    assert '"error"' not in service.log.read_text()


def test_a_redis_that_hangs_does_not_hold_up_a_stream(tmp_path, monkeypatch):
    monkeypatch.setattr("service.store.redis.connection.TIMEOUT_SECONDS", 1.0)
    with (
        RedisServer(tmp_path, durable=False) as redis,
        in_thread(tmp_path, redis_url=redis.url, checkpoint_seconds=0.01) as service,
    ):
        id = service.session()
        with service.stream(id) as socket:
            redis.process.send_signal(signal.SIGSTOP)
            replies = [socket.ask(message) for message in MESSAGES[:20]]
            eventually(lambda: service.metric('rope_checkpoints_total{outcome="failed"}'))
            assert not service.is_ready()
            redis.process.send_signal(signal.SIGCONT)
            eventually(lambda: service.is_ready() and service.view(id)["durable_seq"] == 20)
        resume(service, id, replies)
