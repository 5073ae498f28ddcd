"""The socket that follows all of a caller's sessions."""

import shutil
from contextlib import contextmanager

import pytest
from pydantic import TypeAdapter

from service.errors import StoreRefused
from service.settings import Settings
from service.store import store_for
from service.wire import history as wire
from tests.service.test_history import MESSAGES, T, X, events, never_idle, post

MESSAGE = TypeAdapter(wire.CycleEvent | wire.StatusEvent | wire.ConnectionEvent | wire.Dropped)


def take(follower, count):
    messages = [follower.receive() for _ in range(count)]
    for message in messages:
        assert MESSAGE.validate_python(message).model_dump().keys() == message.keys()
    return messages


def stored(messages):
    return [{k: v for k, v in message.items() if k != "cursor"} for message in messages]


def test_a_follower_resumes_from_any_cursor_on_any_replica(storage, monkeypatch):
    monkeypatch.setattr("service.history.follow.BATCH", 3)
    with never_idle(**storage) as first:
        old, a, b = (first.session() for _ in range(3))
        before = len(post(first, old, T[:300], X[:300]))
        with first.socket("/v1/events") as follower:
            count = sum(
                len(post(first, id, T[part], X[part]))
                for part in (slice(300), slice(300, 600))
                for id in (a, b)
            )
            live = take(follower, count)
        for id in (a, b):
            assert stored(each for each in live if each["session"] == id) == events(first, id)
    with never_idle(**storage) as second:
        cursors = [follower.ready["cursor"], *(each["cursor"] for each in live)]
        for seen in range(0, count, 3):
            with second.socket(f"/v1/events?cursor={cursors[seen]}") as resumed:
                assert take(resumed, count - seen) == live[seen:]
        with second.socket("/v1/events?cursor=oldest") as everything:
            assert take(everything, before + count)[before:] == live
        with second.socket(f"/v1/events?cursor={cursors[-1]}&type=connection") as some:
            post(second, a, T[600:], X[600:])
            with second.stream(b):
                assert take(some, 1)[0]["state"] == "opened"


def test_a_follower_is_told_what_was_dropped(storage):
    with never_idle(max_history_events=6, max_event_backlog=4, **storage) as service:
        old, deleted, capped = (service.session() for _ in range(3))
        with service.socket("/v1/events") as follower:
            cursor = follower.ready["cursor"]
        post(service, old, T[:200], X[:200])
        gone, cut = (
            len(post(service, id, T[:200], X[:200]) + post(service, id, T[200:400], X[200:400]))
            for id in (deleted, capped)
        )
        service.http.delete(f"/v1/sessions/{deleted}")
        with service.socket(f"/v1/events?cursor={cursor}") as follower:
            messages = take(follower, 9)
        assert [(each["type"], each["session"], each["count"]) for each in messages[:3]] == [
            ("dropped", None, None),
            ("dropped", deleted, gone),
            ("dropped", capped, cut - 6),
        ]
        assert stored(messages[3:]) == events(service, capped)
        for seen in (1, 2, 3):
            with service.socket(f"/v1/events?cursor={messages[seen - 1]['cursor']}") as follower:
                assert take(follower, 9 - seen) == messages[seen:]


@pytest.mark.parametrize("posts", [0, 2])
def test_a_follower_is_told_when_a_backup_was_restored(tmp_path, posts):
    with never_idle(tmp_path / "data") as service:
        post(service, id := service.session(), T[:300], X[:300])
    shutil.copytree(tmp_path / "data", tmp_path / "backup")
    with never_idle(tmp_path / "data") as service:
        post(service, id, T[300:600], X[300:600])
        with service.socket("/v1/events") as follower:
            cursor = follower.ready["cursor"]
    with never_idle(tmp_path / "backup") as service:
        other, parts = service.session(), [slice(300), slice(300, 600), slice(600, None)]
        count = sum(len(post(service, other, T[part], X[part])) for part in parts[:posts])
        with service.socket(f"/v1/events?cursor={cursor}") as follower:
            assert "lost recent writes" in take(follower, 1)[0]["detail"]
            count += len(post(service, other, T[parts[posts]], X[parts[posts]]))
            assert stored(take(follower, count)) == events(service, other)


def test_a_wrong_cursor_is_refused(service):
    with service.socket("/v1/events?cursor=7") as follower:
        assert (follower.ready["field"], follower.close_code()) == ("cursor", 4400)


@contextmanager
def about_to_crash(storage, monkeypatch):
    """A server that writes no more checkpoints, not even when it stops."""

    async def lost(*_):
        raise StoreRefused

    with monkeypatch.context() as patch:
        patch.setattr("service.runtime.sessions.saver.EVENT_SECONDS", 0.02)
        with never_idle(**storage, checkpoint_seconds=3600) as service:
            yield service
            patch.setattr(type(store_for(Settings(**storage))), "save", lost)


def cycles_in(messages):
    return [(each["cycle"], each["t"]) for each in messages if each["type"] == "cycle"]


@pytest.mark.parametrize("resends", [True, False])
def test_cycles_come_ahead_of_checkpoints_and_once_through_crashes(storage, monkeypatch, resends):
    with never_idle(**storage) as service:
        id = service.session()
    cursor, followed, announced = "oldest", [], []
    for start, stop in [(0, 20), (0, 12), (0, 40)] if resends else [(0, 14), (14, 27), (27, 40)]:
        with (
            about_to_crash(storage, monkeypatch) as service,
            service.socket(f"/v1/events?cursor={cursor}&type=cycle") as follower,
        ):
            socket = service.stream(id)
            assert socket.ready["last_seq"] == 0
            for message in [*MESSAGES[start:stop], {"t": [], "x": []}]:
                socket.ask(message if resends else message | {"seq": None})
            announced += [each for each in cycles_in(socket.skipped) if each not in announced]
            followed += take(follower, len(announced) - len(followed))
            cursor = followed[-1]["cursor"]
            assert service.metric("rope_checkpoints_total") == 0
        socket.close()
    with never_idle(**storage) as service:
        assert cycles_in(followed) == cycles_in(events(service, id)) == announced
    assert [number for number, _ in announced] == list(range(1, len(announced) + 1))
    assert len(announced) > 14
