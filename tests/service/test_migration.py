"""Stores that earlier releases wrote (see stores/write.py) open whole, and carry on."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from tests.service.harness import in_thread

# An idle session shows no phase, and addresses follow the port.
CHANGING = {"stream_url", "watch_url", "report", "status", "reason", "detail"}
CHANGING |= {"phase", "period", "confidence", "uncertainty", "idle"}


@pytest.fixture(params=[1, 2])
def old(storage, request):
    kind = "redis" if "redis_url" in storage else "sqlite"
    packed = (Path(__file__).parent / f"stores/v{request.param}-{kind}.gz").read_bytes()
    written = msgspec.msgpack.decode(gzip.decompress(packed))
    if kind == "sqlite":
        storage["data_dir"].mkdir()
        (storage["data_dir"] / "rope.sqlite3").write_bytes(written["file"])
    else:
        from redis import Redis

        with Redis.from_url(storage["redis_url"]) as redis:
            write = {
                b"string": redis.set,
                b"hash": lambda key, value: redis.hset(key, mapping=value),
                b"stream": lambda key, lines: [redis.xadd(key, data, id) for id, data in lines],
                b"zset": redis.zadd,
            }
            for key, type, value in written["keys"]:
                write[type](key, value)
    return written


def test_an_earlier_store_opens_whole_and_its_session_carries_on(storage, old):
    walker, unused, _, group = old["views"]
    events = old.get("events", [])
    settings = storage | {"expire_seconds": 1e10, "history_seconds": 1e10}
    with in_thread(**settings) as service:
        kinds = ["sessions", "sessions", "baselines", "groups"]
        for kind, view in zip(kinds, old["views"], strict=True):
            now = service.http.get(f"/v1/{kind}/{view['id']}").json()
            assert all(now[name] == view[name] for name in view.keys() - CHANGING)
        for kind, view in [("sessions", walker), ("sessions", unused), ("groups", group)]:
            found = service.http.get(f"/v1/{kind}", params={"name": view["name"]}).json()["items"]
            assert [(item["id"], item["metadata"]) for item in found] == [(view["id"], {})]
        view = service.view(walker["id"])
        assert view["heard_at"] == walker.get("heard_at", walker["active_at"])
        if not events:  # version 1
            assert (view["idle"], view["status"]) == (True, "lost")
        assert bool(service.http.get(f"/v1/groups/{group['id']}/history").json()["t"]) == bool(
            events
        )
        with service.socket("/v1/events?cursor=oldest") as follower:
            for event in events:
                assert event.items() <= follower.receive().items()
        with service.stream(walker["id"]) as socket:
            replies = [socket.ask(message) for message in old["unsent"]]
        assert {status for reply in replies for status in reply["status"]} == {"tracking"}

    with in_thread(**settings) as service:
        cycles = service.http.get(f"/v1/sessions/{walker['id']}/events?type=cycle").json()["items"]
        first, last = 1 if events else walker["cycle"] + 1, replies[-1]["cycle"][-1]
        assert [event["cycle"] for event in cycles] == list(range(first, last + 1))
        assert last - walker["cycle"] == pytest.approx(10, abs=1)
    if "redis_url" not in storage:
        with closing(sqlite3.connect(storage["data_dir"] / "rope.sqlite3")) as database:
            assert database.execute("PRAGMA auto_vacuum").fetchone() == (1,)
