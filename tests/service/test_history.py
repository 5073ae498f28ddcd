"""A session's stored events: reading them, and keeping each exactly once."""

import csv
import io
import itertools
import time
from datetime import datetime
from functools import partial

import numpy as np
import pytest

from rope_engine import simulate
from service.errors import StoreRefused, StoreUnavailable
from service.store.sqlite import SqliteStore
from service.wire.history import EventPage, SetList
from tests.service.harness import Process, eventually, in_thread
from tests.service.signals import batches, movement
from tests.service.test_rest import problem

T, X = movement(20.0)
MESSAGES = batches(T, X, first_seq=1)
STORED = ("session", "number", "at", "cursor")

never_idle = partial(in_thread, silence_seconds=3600)  # on a slow machine too


@pytest.fixture(scope="module", params=["sqlite", "redis"])
def stored_service(request, tmp_path_factory):
    url = next(request.getfixturevalue("redis_urls")) if request.param == "redis" else None
    with never_idle(tmp_path_factory.mktemp("data"), redis_url=url) as running:
        yield running


def events(service, id, **query):
    response = service.http.get(f"/v1/sessions/{id}/events", params={"limit": 5000} | query)
    EventPage.model_validate_json(response.raise_for_status().text)
    return response.json()["items"]


def announced(items):
    """Stored events as their socket announced them."""
    kept = [item for item in items if item["type"] in ("cycle", "status")]
    return [{k: v for k, v in item.items() if k not in STORED and v} for item in kept]


def states(service, id):
    return [(event["state"], event["reason"]) for event in events(service, id, type="connection")]


def post(service, id, t, x):
    message = {"t": np.asarray(t).tolist(), "x": x.tolist()}
    reply = service.http.post(f"/v1/sessions/{id}/samples", json=message).raise_for_status()
    return reply.json().get("events", [])


def table(response):
    assert response.headers["content-type"].startswith("text/csv"), response.text
    assert response.headers["content-disposition"].startswith("attachment")
    return list(csv.DictReader(io.StringIO(response.text)))


def test_the_history_has_what_the_socket_announced(stored_service):
    service, start = stored_service, time.time()
    id, nanoseconds = service.session(time_unit="ns"), 2**60 + np.rint(T * 1e9).astype(int)
    with service.stream(id) as socket:
        for message in batches(nanoseconds, X):
            socket.ask(message)
        socket.ask({"type": "flush"})
        with service.stream(id):
            assert socket.close_code() == 4409
    opened = ("opened", None)
    expected = [opened, ("closed", "taken_over"), opened, ("closed", None)]
    eventually(lambda: states(service, id) == expected)
    items = events(service, id)
    assert announced(items) == announced(socket.skipped)
    assert [item["number"] for item in items] == list(range(1, len(items) + 1))
    assert all(start <= datetime.fromisoformat(i["at"]).timestamp() <= time.time() for i in items)

    cycles = [item for item in items if item["type"] == "cycle"]
    rows = table(service.http.get(f"/v1/sessions/{id}/cycles.csv"))
    assert len(rows) == pytest.approx(19, abs=2)
    assert [(int(r["cycle"]), int(r["t"]), float(r["duration"]), r["set"]) for r in rows] == [
        (c["cycle"], c["t"], c["duration"], "1") for c in cycles
    ]
    service.http.delete(f"/v1/sessions/{id}")
    for route in ("events", "sets", "cycles.csv"):
        problem(service.http.get(f"/v1/sessions/{id}/{route}"), 404)


@pytest.mark.parametrize("order", ["asc", "desc"])
def test_pages_and_time_ranges(stored_service, monkeypatch, order):
    monkeypatch.setattr("service.history.reader.CHUNK", 4)
    service, id = stored_service, stored_service.session()
    for part in np.array_split(np.arange(len(T)), 4):
        post(service, id, T[part], X[part])
    everything, step = events(service, id), 1 if order == "asc" else -1
    since, until = everything[3]["at"], everything[-2]["at"]
    seconds = [datetime.fromisoformat(item["at"]).timestamp() for item in everything]
    within = [
        e for e, at in zip(everything, seconds, strict=True) if seconds[3] <= at < seconds[-2]
    ]
    for query, expected in [
        ({}, everything),
        ({"type": "cycle"}, [item for item in everything if item["type"] == "cycle"]),
        ({"since": since, "until": until}, within),
        ({"since": seconds[3], "until": until.removesuffix("Z")}, within),
        ({"since": since.replace("Z", " 00:00"), "until": until}, within),
        ({"since": seconds[-1] + 1}, []),
    ]:
        seen, page = [], {"next": None}
        while not seen or page["next"]:
            cursor = {"cursor": page["next"]} if seen else {}
            params = {"limit": 5, "order": order} | query | cursor
            page = service.http.get(f"/v1/sessions/{id}/events", params=params).json()
            seen.append(page["items"])
        assert [*itertools.chain(*seen)] == expected[::step]
        assert all(len(items) == 5 for items in seen[:-1])


@pytest.mark.parametrize(
    "query",
    ["since=yesterday", "until=1&since=2", "cursor=x", "limit=0", "type=sample", "order=up"],
)
def test_a_wrong_parameter_is_named(service, query):
    response = service.http.get(f"/v1/sessions/{service.session()}/events?{query}")
    assert problem(response, 422)["field"].split(".")[0] == query.split("=")[0]


def test_each_event_is_there_once_through_a_kill_and_resends(storage, tmp_path):
    with Process(tmp_path, checkpoint_seconds=3600, silence_seconds=2, **storage) as doomed:
        id, abandoned, unbroken = (doomed.session() for _ in range(3))
        expected = announced(post(doomed, unbroken, T, X))
        with doomed.stream(id) as socket, doomed.stream(abandoned) as other:
            for each, message in itertools.product((socket, other), MESSAGES[:15]):
                each.ask(message)
            for each in (socket, other):
                each.ask({"type": "flush"})
            for message in MESSAGES[15:30]:
                socket.ask(message)
            doomed.kill()
    with in_thread(silence_seconds=0.4, **storage) as service:
        with service.stream(id) as socket:
            assert socket.ready["last_seq"] >= 15
            for message in MESSAGES[10:] + MESSAGES[-5:]:
                socket.ask(message)
            socket.ask({"type": "flush"})
        assert announced(events(service, id)) == expected
        assert [each for each in states(service, id) if each[0] in ("opened", "closed")][:3] == [
            ("opened", None),
            ("closed", "server_lost"),
            ("opened", None),
        ]
        with service.socket("/v1/events?cursor=oldest") as follower:
            follower.until(
                "cycle", lambda e: (e["session"], e["cycle"]) == (id, expected[-1]["cycle"])
            )
        # Its sender never comes back, and no replica holds it.
        eventually(
            lambda: (
                {*states(service, abandoned)[-2:]} == {("closed", "server_lost"), ("idle", None)}
            )
        )
        view = service.view(abandoned)
        assert (view["status"], view["idle"], view["connected"]) == ("lost", True, False)
        with service.stream(abandoned) as socket:
            assert socket.ask(MESSAGES[15])["status"][0] == "tracking"


@pytest.mark.parametrize("written", [False, True])
def test_each_event_is_there_once_when_a_refused_post_is_repeated(tmp_path, monkeypatch, written):
    save = SqliteStore.save

    async def fail(store, checkpoints):
        if not written:
            raise StoreRefused
        await save(store, checkpoints)
        raise StoreUnavailable  # its answer was lost

    with never_idle(tmp_path) as service:
        id, unbroken = service.session(), service.session()
        expected = announced(post(service, unbroken, T, X))
        first = announced(post(service, id, T[:400], X[:400]))
        with monkeypatch.context() as patch:
            patch.setattr(SqliteStore, "save", fail)
            message = {"t": T[400:].tolist(), "x": X[400:].tolist()}
            for _ in range(2):
                problem(service.http.post(f"/v1/sessions/{id}/samples", json=message), 503)
        with service.stream(id) as socket:  # an event comes between the attempts
            socket.ask({"type": "flush"})
        assert announced(events(service, id)) == (expected if written else first)
        post(service, id, T[400:], X[400:])
        assert announced(events(service, id)) == expected
        assert [state for state, _ in states(service, id)] == ["opened", "closed"]


def test_a_session_whose_samples_stop_does_not_read_as_live(tmp_path):
    t, x = T / 4, X  # so that tau_max, which idleness waits for, is short
    with in_thread(tmp_path, silence_seconds=0.2) as service:
        id, start = service.session(0.5), time.time()
        assert (service.view(id)["heard_at"], service.view(id)["idle"]) == (None, False)
        with service.stream(id) as socket, service.socket(f"/v1/sessions/{id}/watch") as watcher:
            reply = socket.ask(batches(t, x, 600)[0])
            assert reply["status"][-1] == "tracking"
            watcher.until("session", lambda state: state["session"]["idle"])
            for view in (service.view(id), service.http.get("/v1/sessions").json()["items"][0]):
                assert (view["status"], view["reason"], view["phase"]) == ("lost", "no_data", None)
                assert (view["connected"], view["cycle"]) == (True, reply["cycle"][-1])
                assert (
                    start
                    <= datetime.fromisoformat(view["heard_at"]).timestamp()
                    < time.time() - 0.5
                )
            assert socket.ask(batches(t, x, 600)[1])["status"][0] == "tracking"
            socket.ask({"type": "flush"})
            assert [state for state, _ in states(service, id)][:3] == ["opened", "idle", "resumed"]
    time.sleep(0.5)
    with in_thread(tmp_path, silence_seconds=0.5) as service:  # at once, not after the first sweep
        assert service.view(id)["idle"]


def test_sets_are_split_at_rests(service):
    rate, plan = 50, [(8, 1.0), (12, 1.5), (6, 1.0)]
    speeds = [
        v
        for count, period in plan
        for v in [1 / period] * int(count * period * rate) + [0] * 10 * rate
    ]
    phase = 2 * np.pi * np.cumsum(speeds) / rate
    t, x, _ = simulate.movement(rate=rate, phase=phase, noise=0.001)
    id = service.session(2.5)
    post(service, id, t, x)
    sets = SetList(**service.http.get(f"/v1/sessions/{id}/sets").json()).items
    assert sum(each.count for each in sets) == service.view(id)["cycle"]
    assert [each.count for each in sets] == pytest.approx([8, 12, 6], abs=1)
    assert [each.rate for each in sets] == pytest.approx([60, 40, 60], rel=0.05)
    assert [each.start for each in sets] == pytest.approx([0, 18, 46], abs=0.8)
    assert [each.end for each in sets] == pytest.approx([8, 36, 52], abs=1.6)
    assert all(each.variability < 0.1 and each.match > 0.8 and each.fit is None for each in sets)
    assert len(service.http.get(f"/v1/sessions/{id}/sets?gap=30").json()["items"]) == 1
    rows = table(service.http.get(f"/v1/sessions/{id}/cycles.csv"))
    assert [row["set"] for row in rows].count("2") == sets[1].count


def test_a_clock_that_wraps_does_not_split_a_set(service):
    id, t = service.session(time_unit="ms"), np.rint(T * 1000).astype(int)
    post(service, id, (t + 55_000) % 2**16, X)
    (only,) = service.http.get(f"/v1/sessions/{id}/sets").json()["items"]
    assert only["count"] == pytest.approx(20, abs=1)


def test_the_end_of_a_recording_ends_its_set(service):
    id = service.session()
    post(service, id, T[:500], X[:500])
    count = service.http.post(f"/v1/sessions/{id}/end").json()["cycle"]
    post(service, id, T[500:], X[500:])
    (ended,) = [event for event in events(service, id) if event.get("state") == "ended"]
    first, _ = service.http.get(f"/v1/sessions/{id}/sets").json()["items"]
    assert first["count"] == ended["cycle"] == count


def test_history_is_capped_and_expires(storage):
    with never_idle(max_history_events=5, **storage) as service:
        id = service.session()
        expected = announced(
            post(service, id, T[:500], X[:500]) + post(service, id, T[500:], X[500:])
        )
        assert announced(events(service, id)) == expected[-5:]
    with in_thread(history_seconds=0.2, **storage) as service:
        eventually(lambda: not events(service, id))
        assert service.view(id)["cycle"] == expected[-1]["cycle"]


def test_history_can_be_turned_off(service, tmp_path):
    id = service.session(history=False)
    assert post(service, id, T[:500], X[:500])
    assert events(service, id) == []
    service.http.patch(f"/v1/sessions/{id}", json={"history": True}).raise_for_status()
    expected = announced(post(service, id, T[500:], X[500:]))
    assert announced(events(service, id)) == expected
    with in_thread(tmp_path, history=False) as off, off.socket("/v1/events") as follower:
        assert (follower.ready["code"], follower.close_code()) == ("history_off", 4403)
        id = off.session()
        assert post(off, id, T, X)
        assert events(off, id) == []


def test_history_is_for_its_owner_and_their_watchers(tmp_path):
    keys = {"ann": ["a" * 20], "bob": ["b" * 20]}
    with in_thread(tmp_path, "a" * 20, api_keys=keys) as service:
        id, other = service.session(), service.session()
        group = service.create("groups", members=[id])["id"]
        token = service.create("tokens", group_id=group)["token"]
        stranger = service.create("tokens", session_id=other)["token"]
        paths = [f"sessions/{id}/{route}" for route in ("events", "sets", "cycles.csv")]
        paths += [f"groups/{group}/{route}" for route in ("history", "history.csv")]
        for credential, status in [(token, 200), (stranger, 403), ("b" * 20, 404), ("c", 401)]:
            headers = {"Authorization": f"Bearer {credential}"}
            assert {service.http.get(f"/v1/{p}", headers=headers).status_code for p in paths} == {
                status
            }
        with service.socket(f"/v1/events?token={token}", additional_headers={}) as follower:
            assert follower.close_code() == 4403
        post(service, id, T, X)
        with service.socket(
            f"/v1/events?cursor=oldest&token={'b' * 20}", additional_headers={}
        ) as bob:
            service.http.headers["Authorization"] = f"Bearer {'b' * 20}"
            post(service, own := service.session(), T, X)
            assert bob.receive()["session"] == own
