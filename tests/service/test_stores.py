"""One suite for both stores."""

import re
import sqlite3
import struct
from contextlib import closing

import pytest

from service.errors import StartupError
from service.settings import Settings
from service.store import store_for
from service.store.base import FORMAT_VERSION, Checkpoint, Events, Outcome, Record
from service.store.logs import Saved, Span, owner_log
from service.store.tags import Filter
from tests.service.harness import ROOT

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


def entry(at):
    return struct.pack("<d", at) + b"event"


async def log_of(store, name):
    (lines,) = await store.read_logs([Span(name, 0, 10_000)])
    return lines


async def test_events_are_stored_once_and_only_with_their_checkpoint(store):
    stalled, _ = await store.acquire(RECORD, "one")
    a, b, c = map(entry, (1, 2, 3))
    await store.save([Checkpoint(stalled, b"", 1, 100.0, False, 1, [a, b])])
    await store.save([Checkpoint(stalled, b"", 2, 100.0, False, 1, [a, b, c])])  # no answer came
    await store.save([Checkpoint(stalled, b"", 3, 100.0, False, 2, [b, c])])
    successor, _ = await store.acquire(stalled, "two")
    await store.save([Checkpoint(stalled, b"", 4, 100.0, False, 4, [entry(4)])])
    assert (successor.events, await log_of(store, "a")) == (3, [(1, a), (2, b), (3, c)])
    saves = [Saved.unpack(line.data)[1:] for line in await log_of(store, owner_log("ann"))]
    assert saves == [(1, 2, "a"), (3, 1, "a")]
    await store.delete("session", successor)
    assert (await log_of(store, "a"), await store.log_ends(["a"])) == ([], [0])


async def test_trimming_keeps_the_newer_entries_and_the_numbering(store):
    held, _ = await store.acquire(RECORD, "one")
    await store.save([Checkpoint(held, b"", 1, 100.0, False, 1, [*map(entry, range(1, 1201))])])
    assert not await store.trim_logs(due=1.0, before=1100.0)
    for before, left in [(1100.0, 101), (2000.0, 0)]:
        while await store.trim_logs(before, before):
            pass
        assert [line.number for line in await log_of(store, "a")] == [*range(1201 - left, 1201)]
    await store.save([Checkpoint(held, b"", 2, 100.0, False, 1201, [entry(3000)])])
    assert await store.trim_logs(4000.0, 4000.0)
    assert (await log_of(store, "a"), await store.log_ends(["a"])) == ([], [1201])


async def test_an_overdue_session_is_claimed_once(store):
    held, _ = await store.acquire(RECORD, "one")
    await store.save([Checkpoint(held, b"", 1, 100.0, idle_at=110.0)])
    claims = [await store.claim_overdue(now, now + 15, 10) for now in (105, 111, 112, 130)]
    assert claims == [[], ["a"], [], ["a"]]
    await store.save([Checkpoint(held, b"", 2, 100.0, idle_at=None)])
    assert await store.claim_overdue(1000, 1015, 10) == []


async def test_deleting_every_session_gives_the_space_back(storage):
    store = store_for(Settings(**storage))
    await store.open()
    records = [Record(f"ses_{n}", "ann", b'{"name": "%d"}' % n) for n in range(40)]
    for record in records:
        await store.create("session", record, b"", 100, now=100.0)
    events = [entry(1.0) * 4] * 500
    held = [record for record, _ in await store.acquire_all(records, "one")]
    await store.save([Checkpoint(r, bytes(60_000), 1, 100.0, False, 1, events, 9.0) for r in held])
    for record in records[:20]:
        await store.delete("session", record)
    assert len(await store.expire(200.0, 100)) == 20
    if "redis_url" in storage:
        from redis import Redis

        with Redis.from_url(storage["redis_url"]) as redis:
            keys = {key.decode() for key in redis.scan_iter() if b":gone:" not in key}
        assert keys == {
            f"rope:{k}" for k in ("meta:format", "log:owner:ann", "log-ends", "log-ages")
        }
    else:
        assert (storage["data_dir"] / "rope.sqlite3").stat().st_size < 400_000  # of 3.7 MB
    await store.close()


def test_no_statement_needs_a_recent_sqlite():
    source = "".join(path.read_text() for path in (ROOT / "service/store/sqlite").glob("*.py"))
    assert "INSERT" in source
    assert not re.search(r"RETURNING|STRICT|DROP COLUMN|ON CONFLICT|json_\w+\(|unixepoch", source)


async def test_events_ahead_of_a_checkpoint_are_fenced_read_and_stored_once(store):
    stalled, _ = await store.acquire(RECORD, "one")
    held, _ = await store.acquire(stalled, "two")
    await store.create("session", gone := Record("b", "ann", b""), b"", 10, now=100.0)
    await store.delete("session", gone)
    a, b, c, d = map(entry, (1, 2, 3, 4))
    await store.save([Checkpoint(held, b"", 1, 100.0, False, 1, [a])])
    batch = [Events(stalled, 2, [d]), Events(gone, 1, [d]), Events(held, 1, [a, b, c])]
    assert await store.append(batch) == [Outcome.FENCED, Outcome.GONE, Outcome.SAVED]
    spans = [Span("a", after, 2) for after in range(4)] * 200
    numbers = [[line.number for line in lines] for lines in await store.read_logs(spans)]
    assert numbers == [[1, 2], [2, 3], [3], []] * 200
    await store.save([Checkpoint(held, b"", 2, 100.0, False, 3, [c, d])])
    assert await log_of(store, "a") == [(1, a), (2, b), (3, c), (4, d)]


@pytest.mark.parametrize("count", [3, 32, 33, 470])
async def test_a_write_of_many_sessions_gives_each_its_own(storage, count):
    store = store_for(Settings(**storage, max_history_events=2))
    await store.open()
    ids = [f"s{number:03}" for number in range(count)]
    for id in ids:
        await store.create("session", Record(id, "ann", b'{"name":"old"}'), b"", count, now=100.0)
    held = [record for record, _ in await store.acquire_all(await store.get("session", ids), "one")]
    a, b, c = map(entry, (1, 2, 3))
    await store.save([Checkpoint(record, b"", 1, 100.0, idle_at=101.0) for record in held])
    assert await store.append([Events(r, 1, [a, b]) for r in held]) == [Outcome.SAVED] * count
    renamed = [record._replace(doc=b'{"name":"new"}') for record in held[::2]]
    await store.save(
        [Checkpoint(record, b"", 2, 100.0, False, 2, [b, c]) for record in renamed]
        + [Checkpoint(record, b"", 2, 100.0, idle_at=102.0) for record in held[1::2]]
    )
    for name, some, log in [
        ("new", ids[::2], [(2, b), (3, c)]),
        ("old", ids[1::2], [(1, a), (2, b)]),
    ]:
        named = await store.page("session", "ann", None, count, Filter(name))
        assert [record.id for record in named] == some[::-1]
        assert [await log_of(store, id) for id in some] == [log] * len(some)
    assert await store.log_ends([owner_log("ann")]) == [count + len(renamed)]
    assert await store.claim_overdue(101.5, 300.0, count) == []
    assert sorted(await store.claim_overdue(200.0, 300.0, count)) == ids[1::2]
    await store.close()
