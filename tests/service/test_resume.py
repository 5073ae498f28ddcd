"""Nothing is lost or counted twice, whatever ends a connection."""

import sqlite3
from contextlib import closing

import pytest

from service.errors import StoreUnavailable
from service.session.outgoing.replies import KEEP_BYTES, KEEP_SECONDS, ReplyLog
from service.store.sqlite import SqliteStore
from service.wire.closing import should_reconnect
from tests.service.harness import Process, eventually, in_thread
from tests.service.signals import assert_same_as_library, batches, column, movement

T, X = movement(20)
MESSAGES = batches(T, X, first_seq=1)


def resume(service, id, replies):
    """Finish MESSAGES as a sender should, given the replies it has so far."""
    with service.stream(id, f"?received={len(replies)}") as socket:
        for message in MESSAGES[socket.ready["last_seq"] :]:
            socket.send(message)
        while len(replies) < len(MESSAGES):
            reply = socket.receive("phase")
            assert "seq_gap" not in reply
            if reply["seq"] > len(replies):
                replies.append(reply)
    assert_same_as_library(replies, T, X)
    assert service.view(id)["samples"] == len(T)


def test_replies_lost_with_a_socket_are_sent_again(stored_service):
    id = stored_service.session()
    with stored_service.stream(id) as socket:
        replies = [socket.ask(message) for message in MESSAGES[:15]]
        for message in MESSAGES[15:20]:
            socket.send(message)
        eventually(lambda: stored_service.view(id)["last_seq"] == 20)
        socket.drop()
    resume(stored_service, id, replies)
    assert [reply["seq"] for reply in replies if reply.get("duplicate")] == [16, 17, 18, 19, 20]


def test_a_duplicate_gets_its_old_reply_and_is_not_applied(service):
    id = service.session()
    with service.stream(id) as socket:
        replies = [socket.ask(message) for message in MESSAGES[:20]]
        assert socket.ask(MESSAGES[17]) == replies[17] | {"duplicate": True}
        replies.append(socket.ask(MESSAGES[20] | {"ack": 20}))
        assert socket.ask(MESSAGES[17])["code"] == "duplicate"
    resume(service, id, replies)


def test_a_gap_in_seq_is_reported(service):
    with service.stream(service.session()) as socket:
        replies = [socket.ask(MESSAGES[index]) for index in (0, 4, 5)]
    assert [reply.get("seq_gap") for reply in replies] == [None, [2, 4], None]


def test_replies_say_what_is_durable(storage):
    with (
        in_thread(**storage, checkpoint_seconds=3600) as service,
        service.stream(service.session()) as socket,
    ):
        assert [socket.ask(message)["durable_seq"] for message in MESSAGES[:3]] == [0, 0, 0]
        assert socket.ask({"type": "flush"}) == {"type": "durable", "durable_seq": 3}
        assert socket.ask(MESSAGES[3])["durable_seq"] == 3


def test_checkpoints_come_unasked(stored_service):
    id = stored_service.session()
    with stored_service.stream(id) as socket:
        socket.ask(MESSAGES[0])
        assert eventually(lambda: stored_service.view(id)["durable_seq"]) == 1


def test_a_new_writer_takes_over(stored_service):
    service = stored_service
    id = service.session()
    with service.stream(id) as old:
        replies = [old.ask(message) for message in MESSAGES[:5]]
        with service.stream(id) as new:
            assert (new.ready["last_seq"], old.close_code()) == (5, 4409)
            assert old.skipped[-1]["code"] == "taken_over"
            replies.append(new.ask(MESSAGES[5]))
            replies.append(service.http.post(f"/v1/sessions/{id}/samples", json=MESSAGES[6]).json())
            assert new.close_code() == 4409
    assert not should_reconnect(4409)
    resume(service, id, replies)


def test_sigterm_and_kill_9_lose_nothing(storage, tmp_path):
    with Process(tmp_path, **storage, checkpoint_seconds=3600) as service:
        id = service.session()
        with service.stream(id) as socket:
            replies = [socket.ask(message) for message in MESSAGES[:10]]
            socket.ask(MESSAGES[10])  # a reply that never arrives
            service.terminate()
            assert socket.close_code() == 1012
        assert should_reconnect(1012)

        service.start()
        with service.stream(id, "?received=10") as socket:
            assert (socket.ready["last_seq"], socket.ready["durable_seq"]) == (11, 11)
            replies.append(socket.receive("phase"))
            replies += [socket.ask(message) for message in MESSAGES[11:20]]
            service.http.patch(f"/v1/sessions/{id}", json={"name": "kept"}).raise_for_status()
            replies += [socket.ask(message) for message in MESSAGES[20:30]]
            assert replies[-1]["durable_seq"] == 20
            baseline = service.create("baselines", session_id=id)
            other, doomed = service.session(), service.session()
            group = service.create("groups", members=[id, other])
            service.http.post(f"/v1/sessions/{other}/samples", json=MESSAGES[0]).raise_for_status()
            service.http.delete(f"/v1/sessions/{doomed}").raise_for_status()
            service.kill()

        service.start()
        views = service.http.get("/v1/sessions").json()["items"]
        assert [(v["id"], v["name"], v["last_seq"], v["connected"]) for v in views] == [
            (other, None, 1, False),
            (id, "kept", 20, False),
        ]
        assert service.http.get(f"/v1/baselines/{baseline['id']}").json() == baseline
        assert service.http.get("/v1/groups").json()["items"] == [group]
        resume(service, id, replies)


def test_a_store_that_takes_no_checkpoints_fails_readiness_but_not_streams(tmp_path, monkeypatch):
    async def full_disk(*_):
        raise StoreUnavailable

    with in_thread(tmp_path, checkpoint_seconds=0.01) as service:
        id = service.session()
        monkeypatch.setattr(SqliteStore, "save", full_disk)
        with service.stream(id) as socket:
            socket.ask(MESSAGES[0])
            eventually(lambda: not service.is_ready())
            assert socket.ask(MESSAGES[1])["durable_seq"] == 0
            assert service.http.patch(f"/v1/sessions/{id}", json={}).status_code == 503
            service.http.delete(f"/v1/sessions/{id}")
            monkeypatch.undo()
            eventually(service.is_ready)


def damage(storage, id, change):
    if "redis_url" in storage:
        from redis import Redis

        with Redis.from_url(storage["redis_url"]) as redis:
            key = f"rope:session:{id}"
            redis.hset(key, "state", change(redis.hget(key, "state")))
        return
    with closing(sqlite3.connect(storage["data_dir"] / "rope.sqlite3")) as database, database:
        (state,) = database.execute("SELECT state FROM records WHERE id = ?", [id]).fetchone()
        database.execute("UPDATE records SET state = ? WHERE id = ?", [change(state), id])


def test_a_damaged_checkpoint_costs_only_that_sessions_lock(storage):
    changes = [lambda b: b"", lambda b: b[:-9], lambda b: b[:30] + b"?" + b[31:]]
    with in_thread(**storage) as service:
        intact = service.session()
        with service.stream(intact) as socket:
            replies = [socket.ask(message) for message in MESSAGES[:20]]
        baseline = service.create("baselines", session_id=intact)["id"]
        damaged = [service.session(baseline_id=baseline, name="hurt") for _ in changes]
        for id in damaged:
            with service.stream(id) as socket:
                counted = [socket.ask(message) for message in MESSAGES[:20]][-1]["cycle"][-1]
    for id, change in zip(damaged, changes, strict=True):
        damage(storage, id, change)
    with in_thread(**storage) as service:
        resume(service, intact, replies)
        for id in damaged:
            with service.stream(id) as socket:
                assert socket.ready["last_seq"] == 20
                after = [socket.ask(message) for message in MESSAGES[20:]]
            assert column(after, "status")[[0, -1]].tolist() == ["listening", "tracking"]
            assert column(after, "cycle")[0] == counted > 0
            view = service.view(id)
            assert (view["name"], view["mode"], view["samples"]) == ("hurt", "tethered", len(T))


@pytest.mark.parametrize(
    ("ack", "seconds_apart", "kept"),
    [
        (None, 0.0, 100),  # by size
        (None, KEEP_SECONDS / 49.5, 50),  # by age
        (None, 60.0, KEEP_BYTES // 1000),  # never fewer than this
        (0, 60.0, 100),  # a sender that acknowledges is waited for
        (195, 0.0, 5),
    ],
)
def test_which_replies_are_kept(ack, seconds_apart, kept):
    log = ReplyLog(max_bytes=100_000)
    for seq in range(1, 201):
        log.add(seq, ["r" * 1000], ack, seq * seconds_apart)
    assert (log.oldest, len(log.after(0))) == (201 - kept, kept)


def stored_state(storage, id):
    found = []
    damage(storage, id, lambda state: found.append(state) or state)
    return found[0]


@pytest.mark.parametrize("newer", ["service.session.checkpoint", "rope_engine.snapshot"])
def test_a_newer_checkpoint_is_refused_and_left_alone(storage, monkeypatch, newer):
    with monkeypatch.context() as patch:
        patch.setattr(f"{newer}.VERSION", 99)
        with in_thread(**storage) as service, service.stream(id := service.session()) as socket:
            socket.ask(MESSAGES[0])
    written = stored_state(storage, id)
    with in_thread(**storage) as service:
        refused = service.http.post(f"/v1/sessions/{id}/samples", json=MESSAGES[1])
        assert (refused.status_code, refused.json()["code"]) == (503, "newer_checkpoint")
        with service.stream(id) as socket:
            assert (socket.ready["code"], socket.close_code()) == ("newer_checkpoint", 1013)
        with service.socket(f"/v1/sessions/{id}/watch") as watcher:
            assert watcher.receive("session")["session"]["last_seq"] == 1
    assert stored_state(storage, id) == written
