"""A real Redis that is full, read-only, restricted, misaddressed or failed over."""

import pytest
from redis import Redis

from service.errors import StartupError
from service.settings import Settings
from service.store import store_for
from tests.service.failover import redis_pair
from tests.service.harness import RedisServer, eventually, free_port, in_thread
from tests.service.signals import batches, movement

MESSAGES = batches(*movement(), first_seq=1)


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    monkeypatch.setattr("service.store.redis.channels.CHECK_SECONDS", 0.1)
    monkeypatch.setattr("service.store.redis.channels.RESUBSCRIBE_SECONDS", 0.05)
    monkeypatch.setattr("service.store.redis.connection.RECONNECT_SECONDS", 0.05)


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path, durable=False) as server, Redis.from_url(server.url) as client:
        client.url = server.url
        yield client


def complaint(service):
    response = service.http.get("/readyz")
    return response.json()["detail"] if response.status_code == 503 else ""


def test_a_failover_heals_busy_and_quiet_replicas(tmp_path):
    with (
        redis_pair(tmp_path) as redis,
        in_thread(tmp_path, redis_url=redis.url) as busy,
        in_thread(tmp_path, redis_url=redis.url, checkpoint_seconds=3600) as quiet,
    ):
        id = busy.session()
        with quiet.stream(id) as socket:
            socket.ask(MESSAGES[0])
            redis.fail_over()
            eventually(lambda: busy.http.post("/v1/sessions", json={"tau_max": 2}).is_success)
            eventually(lambda: redis.primary.pubsub_numsub("rope:0:all")[0][1] == 2)
            assert socket.ask(MESSAGES[1])["type"] == "phase"
            # Only the replica that holds the session knows this, so they reach each other again.
            assert (busy.view(id)["last_seq"], busy.view(id)["connected"]) == (2, True)
            assert socket.ask({"type": "flush"})["durable_seq"] == 2
        eventually(lambda: busy.is_ready() and quiet.is_ready())


@pytest.mark.parametrize(
    ("fault", "cure", "cause"),
    [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
        ("REPLICAOF 127.0.0.1 {unused_port}", "REPLICAOF NO ONE", "read-only"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "replicas"),
        ("ACL SETUSER default -@write", "ACL SETUSER default +@all", "permission"),
    ],
)
def test_a_redis_that_takes_no_writes_is_named(redis, tmp_path, caplog, fault, cure, cause):
    with in_thread(tmp_path, redis_url=redis.url) as service:
        id = service.session()
        redis.execute_command(*fault.format(unused_port=free_port()).split())
        assert cause in complaint(service)
        refused = service.http.post("/v1/sessions", json={"tau_max": 2})
        assert (refused.status_code, cause in refused.json()["detail"]) == (503, True)
        assert cause in caplog.text
    with in_thread(tmp_path, redis_url=redis.url) as newcomer:
        assert newcomer.view(id)["id"] == id
        redis.execute_command(*cure.split())
        eventually(newcomer.is_ready)
        assert len(newcomer.http.get("/v1/sessions").json()["items"]) == 1


def test_a_full_redis_lets_sessions_be_deleted(redis, tmp_path):
    with in_thread(tmp_path, redis_url=redis.url) as service:
        id = service.session(name="ann")
        redis.config_set("maxmemory", 1)
        assert service.http.delete(f"/v1/sessions/{id}").status_code == 204


def test_a_user_without_channels_is_named_and_the_documented_rights_suffice(
    redis, tmp_path, caplog
):
    rights = "~rope:*", "+@all", "-@dangerous"
    redis.execute_command("ACL", "SETUSER", "rope", "on", ">hush", *rights)
    with in_thread(tmp_path, redis_url=redis.url.replace("//", "//rope:hush@")) as service:
        assert "channels" in complaint(service)
        assert "channels" in caplog.text
        redis.execute_command("ACL", "SETUSER", "rope", "&rope:*")
        eventually(service.is_ready)
        path = f"/v1/sessions/{service.session(name='ann')}"
        service.http.post(f"{path}/samples", json=batches(*movement(), 600)[0]).raise_for_status()
        assert service.http.get(f"{path}/sets").json()["items"]
        service.http.delete(path).raise_for_status()
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("ssl=true", "ssl. For TLS, start it with rediss://"),
        ("ssl_cert_reqs=none", "rediss://"),
        ("colour=blue", "colour"),
        ("socket_timeout=soon", "valid values"),
        ("decode_responses=true", "decode_responses"),
        ("protocol=9", "ROPE_REDIS_URL"),
        ("", "password"),
    ],
)
async def test_a_wrong_url_gets_one_line_without_its_password(redis, query, said):
    with pytest.raises(StartupError, match=said) as raised:
        await store_for(
            Settings(redis_url=f"{redis.url.replace('//', '//a:hush@')}?{query}")
        ).open()
    assert "hush" not in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_write_that_timed_out_and_landed_later_stores_no_cycle_twice(
    redis, tmp_path, monkeypatch
):
    monkeypatch.setattr("service.store.redis.connection.TIMEOUT_SECONDS", 0.3)
    first, second = batches(*movement(20.0), 500, first_seq=1)
    with in_thread(tmp_path, redis_url=redis.url) as service:
        path = f"/v1/sessions/{service.session()}"
        service.http.post(f"{path}/samples", json=first).raise_for_status()
        redis.client_pause(30_000, all=False)
        assert service.http.post(f"{path}/samples", json=second).status_code == 503
        redis.client_unpause()
    with in_thread(tmp_path, redis_url=redis.url) as service:
        count = service.http.post(f"{path}/samples", json=second).json()["cycle"][-1]
        events = service.http.get(f"{path}/events?type=cycle").json()["items"]
    assert [event["cycle"] for event in events] == list(range(1, count + 1))
    assert count > 15


async def test_a_cluster_is_refused_at_the_start(tmp_path):
    server = RedisServer(tmp_path, durable=False)
    server.command += ["--cluster-enabled", "yes", "--cluster-port", str(free_port())]
    with server, pytest.raises(StartupError, match="Cluster"):
        await store_for(Settings(redis_url=server.url)).open()


@pytest.mark.parametrize("policy", ["noeviction", "allkeys-lru"])
def test_a_policy_that_drops_data_is_named_at_the_start(redis, tmp_path, caplog, policy):
    redis.config_set("maxmemory-policy", policy)
    with in_thread(tmp_path, redis_url=redis.url):
        assert (f"policy is {policy}" in caplog.text) == (policy != "noeviction")


async def test_nothing_is_upgraded_beside_an_earlier_release(redis):
    redis.set("rope:meta:format", 2)
    with redis.pubsub() as earlier:
        earlier.subscribe("rope:0:all")
        earlier.get_message(timeout=5)
        with pytest.raises(StartupError, match="earlier release"):
            await store_for(Settings(redis_url=redis.url)).open()
    assert redis.get("rope:meta:format") == b"2"


def test_an_earlier_release_that_was_missed_cannot_take_a_session(redis, tmp_path):
    with in_thread(tmp_path, redis_url=redis.url) as service:
        unused, used = service.session(), service.session()
        service.http.post(f"/v1/sessions/{used}/samples", json=MESSAGES[0])
    for id in (unused, used):
        fence = redis.hget(f"rope:session:{id}", "fence")
        assert fence != b"%d" % int(fence)  # it takes one only if these are equal
