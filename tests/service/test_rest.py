"""Sessions and baselines over REST, on both stores."""

import math

import numpy as np
import pytest

from rope_engine import Baseline, Frame, PhaseEstimator
from tests.service.harness import eventually, in_thread, strict_json
from tests.service.signals import assert_same_as_library, batches, column, distance, movement

ANGLES = np.linspace(0, math.tau, 24, endpoint=False)
LOOP = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), np.sin(2 * ANGLES)]).tolist()
MARKERS = [[0, 0, 0], [-1, 0, 1], [1, 0, 1]]


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = strict_json(response.text)
    assert document["status"] == status
    return document


def test_a_sessions_life(stored_service):
    service, name = stored_service, "<b>Zoë</b>'; DROP TABLE records; \0\n"
    created = service.create("sessions", tau_max=2, name=name)
    path = f"/v1/sessions/{created['id']}"
    assert service.http.get(path).json() == created
    assert (created["name"], created["mode"], created["method"]) == (name, "untethered", "adaptive")
    with service.stream(created["id"]) as socket, service.socket(f"{path}/watch") as watcher:
        socket.ask({"seq": 1, "t": 0, "x": [1, 2]})
        for view in (
            service.view(created["id"]),
            service.http.get("/v1/sessions").json()["items"][0],
        ):
            assert (view["connected"], view["samples"], view["channels"]) == (True, 1, 2)
        assert service.http.delete(path).status_code == 204
        assert socket.close_code() == watcher.close_code() == 4410
    for method in ("GET", "DELETE"):
        assert problem(service.http.request(method, path), 404)["code"] == "not_found"


def test_lists_are_paged_newest_first(storage):
    with in_thread(**storage) as service:
        ids = [service.session() for _ in range(5)]
        seen, query = [], {"limit": 2}
        for size in (2, 2, 1):
            page = service.http.get("/v1/sessions", params=query).json()
            assert len(page["items"]) == size
            seen += [item["id"] for item in page["items"]]
            query["cursor"] = page["next"]
        assert (seen, page["next"]) == (ids[::-1], None)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ("{}", "tau_max"),
        ('{"tau_max": NaN}', "tau_max"),
        ('{"tau_max": Infinity}', "tau_max"),
        ('{"tau_max": "2"}', "tau_max"),
        ('{"tau_max": 1e9}', "tau_max"),
        ('{"tau_max": 2000, "rate": 2000}', "tau_max"),
        ('{"tau_max": 2, "tau": 2}', "tau"),
        ('{"tau_max": 2, "tau_min": 2}', "tau_min"),
        ('{"tau_max": 2, "reference": [1, 1]}', "reference"),
        ('{"tau_max": 2, "reference": [3], "channels": 3}', "reference"),
        ('{"tau_max": 2, "metadata": {"age": 7}}', "metadata.age"),
        ('{"tau_max": 2, "metadata": {"a:b": "c"}}', "metadata.a:b"),
        ('{"tau_max": 2, "mode": "tethered"}', "baseline_id"),
        ('{"tau_max": 2, "baseline_id": "nothing"}', "baseline_id"),
        ('{"tau_max": 2, "channels": 257}', "channels"),
        ('{"tau_max": 2, "method": "paper", "lead": 0.1}', "lead"),
        ('{"tau_max": 2, "elapsed_time": true}', "elapsed_time"),
        ('{"tau_max": 2, "frame": {"axes": [[1, 1], [0, 1]]}}', "frame.axes"),
        ('{"tau_max": 2, "frame": {"axes": [[1, NaN], [0, 1]]}}', "frame.axes.0.1"),
        ('{"tau_max": 2, "frame": {"points": [[0,0,0], [1,1,1], [2,2,2]]}}', "frame.points"),
    ],
)
def test_a_wrong_setting_is_named(service, body, field):
    assert problem(service.http.post("/v1/sessions", content=body), 422)["field"] == field


def test_other_errors_are_problem_documents_too(service):
    post = service.http.post
    assert (
        "200 levels" in problem(post("/v1/sessions", content="[" * 202 + "]" * 202), 400)["detail"]
    )
    problem(post("/v1/sessions", content="[" * 200 + "]" * 200), 422)
    problem(post("/v1/sessions", content=b"\xff\xfe"), 400)
    problem(post("/v1/sessions"), 422)
    problem(service.http.get("/v1/nothing"), 404)
    assert problem(service.http.get("/v1/sessions?limit=0"), 422)["field"] == "limit"
    refused = service.http.put("/v1/sessions")
    problem(refused, 405)
    assert refused.headers["allow"] == "GET, POST"
    samples = f"/v1/sessions/{service.session()}/samples"
    assert problem(post(samples, content='{"t": 0, "x": [Infinity]}'), 422)["field"] == "x"


@pytest.mark.parametrize(
    "settings",
    [
        {"lead": 0.2, "zero": "peak"},
        {"tau_min": 0.5, "reference": [2], "repair": False},
        {"method": "paper", "window": [0.1, 0.3], "elapsed_time": True},
    ],
)
def test_settings_reach_the_engine(service, settings):
    t, x = movement()
    with service.stream(service.session(**settings)) as socket:
        assert_same_as_library([socket.ask(m) for m in batches(t, x)], t, x, **settings)


def test_a_baseline_keeps_its_period(stored_service):
    service, id = stored_service, stored_service.session()
    service.http.post(f"/v1/sessions/{id}/samples", json=batches(*movement(), 600)[0])
    bodies = [{"positions": LOOP}, {"positions": LOOP, "period": 2.5}, {"session_id": id}]
    made = [service.create("baselines", **body)["id"] for body in bodies]
    periods = [service.http.get(f"/v1/baselines/{each}").json()["period"] for each in made]
    assert periods == [None, 2.5, pytest.approx(1.0, rel=0.1)]
    refused = service.http.post("/v1/baselines", json={"positions": LOOP, "period": 1e9})
    assert problem(refused, 422)["field"] == "period"


def test_a_baselines_life(stored_service):
    service = stored_service
    created = service.create("baselines", positions=LOOP, frame={"points": MARKERS}, name="eight")
    path = f"/v1/baselines/{created['id']}"
    assert service.http.get(path).json() == created
    assert (created["positions"], created["points"], created["channels"]) == (LOOP, 24, 3)
    assert service.http.get("/v1/baselines").json()["items"][0]["name"] == "eight"

    id = service.session(baseline_id=created["id"], frame={"axes": np.eye(3).tolist()})
    assert service.http.delete(path).status_code == 204
    problem(service.http.get(path), 404)
    t, x = movement()
    with service.stream(id) as socket:
        replies = [socket.ask(message) for message in batches(t, x)]
    baseline = Baseline(LOOP, Frame.from_points(*MARKERS))
    assert_same_as_library(replies, t, x, baseline=baseline, frame=Frame(np.eye(3)))


@pytest.mark.parametrize("positions", [[], [[1, 2]] * 9, [[1, 2], [3]] * 9, [[0], [1]] * 10_001])
def test_a_wrong_baseline_is_named(service, positions):
    response = service.http.post("/v1/baselines", json={"positions": positions})
    assert problem(response, 422)["field"] == "positions"


def test_a_captured_baseline_gives_another_session_the_same_zero(stored_service):
    service, (t, x) = stored_service, movement(20, shape="infinity")
    teacher = service.session()
    early = service.http.post("/v1/baselines", json={"session_id": teacher})
    assert problem(early, 409)["code"] == "not_tracking"
    with service.stream(teacher) as socket:
        taught = column([socket.ask(message) for message in batches(t, x)])
        baseline = service.create("baselines", session_id=teacher, zero=1.0)
    pupil = service.session(baseline_id=baseline["id"])
    with service.stream(pupil) as socket:
        learned = column([socket.ask(message) for message in batches(t[70:], 2 * x[70:])])
    assert distance(learned[-200:], taught[-200:] - 1.0).mean() < 0.2
    alignment = service.view(pupil)["alignment"]
    assert (alignment["verdict"], alignment["fit"] > 0.8) == ("aligned", True)


def test_a_patch_lands_between_two_messages(stored_service):
    service, (t, x) = stored_service, movement(36)
    baseline = service.create("baselines", positions=LOOP)["id"]
    steps = [
        ({"tau_max": 3.0}, {"tau_max": 3.0}, False),
        ({"baseline_id": baseline}, {"baseline": Baseline(LOOP)}, False),
        ({"mode": "untethered", "name": "free"}, {"baseline": None}, False),
        ({"mode": "tethered"}, {"baseline": Baseline(LOOP)}, False),
        ({"method": "paper", "baseline_id": None}, {"method": "paper", "baseline": None}, True),
    ]
    id, library = service.session(), PhaseEstimator(2.0)
    messages = batches(t, x, 300)
    with service.stream(id) as socket:
        for message, step in zip(messages, [*steps, None], strict=True):
            expected = library.process(message["t"], message["x"]).phase
            np.testing.assert_array_equal(column([socket.ask(message)]), expected)
            if step:
                patch, changes, again = step
                view = service.http.patch(f"/v1/sessions/{id}", json=patch).json()
                assert patch.items() <= view.items()
                assert view["listening_again"] is library.reconfigure(**changes) is again


def test_a_refused_patch_changes_nothing(service):
    flat = service.create("baselines", positions=[0, 1, 2, 1])["id"]
    id = service.session()
    service.http.post(f"/v1/sessions/{id}/samples", json={"t": 0, "x": [1, 2, 3]})
    before = service.view(id)
    for patch, field in [
        ({"name": "new", "baseline_id": flat}, "baseline_id"),
        ({"name": "new", "mode": "tethered"}, "baseline_id"),
        ({"name": "new", "tau_max": None}, "tau_max"),
    ]:
        assert problem(service.http.patch(f"/v1/sessions/{id}", json=patch), 422)["field"] == field
    assert service.view(id) == before


def test_an_idle_session_leaves_memory_and_carries_on(storage):
    t, x = movement()
    messages = batches(t, x, 300)
    with in_thread(**storage, idle_seconds=0.1) as service:
        path = f"/v1/sessions/{service.session()}/samples"
        first = service.http.post(path, json=messages[0]).json()
        eventually(lambda: service.metric("rope_sessions") == 0)
        assert_same_as_library([first, service.http.post(path, json=messages[1]).json()], t, x)


def test_an_unused_session_expires_but_a_connected_one_stays(storage):
    with in_thread(**storage, expire_seconds=1.5, checkpoint_seconds=0.05) as service:
        connected = service.session()
        with service.stream(connected):
            unused = service.session()
            eventually(lambda: service.http.get(f"/v1/sessions/{unused}").status_code == 404)
            assert service.view(connected)["connected"]


@pytest.mark.parametrize("kind", ["sessions", "groups"])
def test_lists_filter_by_name_and_metadata(storage, monkeypatch, kind):
    monkeypatch.setattr("service.store.redis.store.SCAN_BATCH", 2)
    required = {"tau_max": 2} if kind == "sessions" else {}
    with in_thread(**storage) as service:

        def found(**query):
            page = service.http.get(f"/v1/{kind}", params={"limit": 2} | query).json()
            more = found(**query | {"cursor": page["next"]}) if page["next"] else []
            return more + [ids.index(item["id"]) for item in page["items"]][::-1]

        labels = [{"ward": "a:é'%"[: 1 + 4 * (n % 2)], "third": str(n % 3)} for n in range(12)]
        ids = [
            service.create(kind, name=f"n{n // 6}", metadata=each, **required)["id"]
            for n, each in enumerate(labels)
        ]
        assert found(name="n1") == [6, 7, 8, 9, 10, 11]
        assert found(metadata="ward:a:é'%") == [1, 3, 5, 7, 9, 11]
        assert found(metadata=["ward:a", "third:0"]) == [0, 6]
        assert found(metadata=["ward:a", "third:0"], name="n0") == [0]
        assert found(name="n") == found(metadata="name:n0") == []
        changed = service.http.patch(f"/v1/{kind}/{ids[0]}", json={"metadata": {"ward": "b"}})
        assert changed.json()["metadata"] == {"ward": "b"}
        service.http.patch(f"/v1/{kind}/{ids[3]}", json={"metadata": None, "name": "n1"})
        service.http.delete(f"/v1/{kind}/{ids[6]}")
        assert (found(metadata="third:0"), found(metadata="ward:b")) == ([9], [0])
        assert found(name="n1") == [3, 7, 8, 9, 10, 11]
        assert problem(service.http.get(f"/v1/{kind}?metadata=ward"), 422)["field"] == "metadata.0"


def test_a_baseline_captured_from_an_untethered_session_keeps_its_frame(service):
    t, x = movement()
    axes = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]
    id, library = service.session(frame={"axes": axes}), PhaseEstimator(2.0, frame=Frame(axes))
    service.http.post(f"/v1/sessions/{id}/samples", json=batches(t, x, len(t))[0])
    library.process(t, x)
    captured = service.create("baselines", session_id=id)
    stored = service.http.get(f"/v1/baselines/{captured['id']}").json()
    assert stored["frame"] == {"axes": axes}
    np.testing.assert_array_equal(stored["positions"], library.capture_baseline().positions)


def test_a_tau_max_in_milliseconds_is_named(service):
    assert "set it to 2." in service.view(service.session(2000))["detail"]
