"""One suite for both stores."""

import sqlite3
from contextlib import closing

import pytest

from service.errors import StartupError
from service.settings import Settings
from service.store import store_for
from service.store.base import FORMAT_VERSION, Checkpoint, Outcome, Record

RECORD = Record("a", "ann", b"doc")


@pytest.fixture
async def store(storage):
    opened = store_for(Settings(**storage))
    await opened.open()
    await opened.create("session", RECORD, b"state", 10, now=100.0)
    yield opened
    await opened.close()


async def test_records_are_kept_apart_by_kind_and_owner(store):
    for id, owner in [("b", "ann"), ("c", "bob"), ("d", "ann")]:
        assert await store.create("group", Record(id, owner, id.encode()), b"", 2, now=0.0)
    assert not await store.create("group", Record("e", "ann", b""), b"", 2, now=0.0)
    assert await store.get("group", ["a", "c", "e"]) == [None, Record("c", "bob", b"c"), None]
    assert [record.id for record in await store.page("group", "ann", None, 5)] == ["d", "b"]
    assert [record.id for record in await store.page("group", "ann", "d", 5)] == ["b"]
    assert (await store.state("session", "a"), await store.state("group", "a")) == (b"state", None)


async def test_replacing_needs_the_latest_document(store):
    assert await store.replace("session", RECORD, b"first")
    assert not await store.replace("session", RECORD, b"second")
    assert (await store.get("session", ["a"]))[0].doc == b"first"


async def test_the_first_value_is_kept(store):
    assert [await store.keep("name", value) for value in ("one", "two")] == ["one", "one"]


async def test_of_two_who_read_one_fence_only_one_acquires(store):
    assert await store.acquire(RECORD, "one") == (Record("a", "ann", b"doc", "one", 1), b"state")
    assert await store.acquire(RECORD, "two") is None


async def test_a_stalled_holder_cannot_overwrite_its_successor(store):
    stalled, _ = await store.acquire(RECORD, "one")
    successor, _ = await store.acquire(stalled, "two")
    writes = [Checkpoint(successor, b"new", 1, 100.0), Checkpoint(stalled, b"old", 9, 100.0, True)]
    assert await store.save(writes) == [Outcome.SAVED, Outcome.FENCED]
    assert await store.state("session", "a") == b"new"
    assert await store.get("session", ["a"]) == [successor]


async def test_a_late_write_cannot_undo_a_later_one(store):
    held, _ = await store.acquire(RECORD, "one")
    await store.save([Checkpoint(held, b"later", 2, 100.0, release=True)])
    await store.save([Checkpoint(held, b"late", 1, 100.0)])
    assert await store.state("session", "a") == b"later"
    assert (await store.get("session", ["a"]))[0].holder == ""


async def test_a_save_does_not_bring_back_the_deleted(store):
    held, _ = await store.acquire(RECORD, "one")
    await store.delete("session", held)
    assert await store.save([Checkpoint(held, b"new", 1, 100.0)]) == [Outcome.GONE]
    assert await store.page("session", "ann", None, 5) == []


async def test_only_sessions_expire_and_a_save_puts_it_off(store):
    await store.create("session", Record("b", "ann", b""), b"", 10, now=100.0)
    await store.create("baseline", Record("c", "ann", b""), b"", 10, now=100.0)
    held, _ = await store.acquire(RECORD, "one")
    await store.save([Checkpoint(held, b"new", 1, 300.0)])
    assert await store.expire(200.0, 10) == ["b"]
    assert await store.get("session", ["a", "b"]) == [held, None]


async def test_a_newer_format_is_refused(storage):
    store = store_for(Settings(**storage))
    await store.open()
    await store.close()
    if "redis_url" in storage:
        from redis import Redis

        with Redis.from_url(storage["redis_url"]) as redis:
            redis.set("rope:meta:format", FORMAT_VERSION + 1)
    else:
        with closing(sqlite3.connect(storage["data_dir"] / "rope.sqlite3")) as database:
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    with pytest.raises(StartupError, match="newer release"):
        await store_for(Settings(**storage)).open()
