"""The Sensor Logger app's HTTP push."""

import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from service.session.sensor_logger import pushes, readings
from service.session.sensor_logger.readings import Push, read_push
from service.session.session import finished
from tests.service.harness import PATIENCE, Process, eventually, in_thread

EPOCH = 1_700_000_000 * 10**9
PERIOD = 1.1
RATES = {"accelerometer": 100, "gyroscope": 50}


def signal(seconds, sensor):
    turn = 1.3 * (np.arange(3) + 3 * list(RATES).index(sensor))
    return np.cos(math.tau * np.asarray(seconds)[..., None] / PERIOD - turn)


def push(number, recording="first", sensors=RATES, start=EPOCH):
    """One second of signal. The gyroscope is slower, and its stamps are 4 ms later."""
    payload = [{"name": "battery", "time": start, "values": {"batteryState": "unplugged"}}]
    for sensor in sensors:
        for seconds in number + np.arange(RATES[sensor]) / RATES[sensor]:
            seconds += 0.004 * (sensor == "gyroscope")
            values = dict(zip("xyz", signal(seconds, sensor).tolist(), strict=True))
            payload.append({"name": sensor, "time": start + round(1e9 * seconds), "values": values})
    return {"messageId": number, "sessionId": recording, "deviceId": "d", "payload": payload}


def read(body):
    return finished(read_push(json.dumps(body).encode(), list(RATES)))


def post(service, id, body, query="", **headers):
    path = f"/v1/sessions/{id}/sensor-logger{query}"
    return service.http.post(path, json=body, headers=headers)


def outcomes(service, id, numbers, **options):
    replies = [post(service, id, push(number, **options)) for number in numbers]
    return [reply.raise_for_status().json()["outcome"] for reply in replies]


def figures(service, id):
    view = service.view(id)
    return {name: view[name] for name in ("samples", "stale", "cycle", "phase", "period")}


def in_order(service, count):
    id = service.session()
    assert set(outcomes(service, id, range(count))) == {"applied"}
    return figures(service, id)


def test_sensors_at_their_own_rates_come_onto_one_clock():
    body = push(3)
    body["payload"].reverse()
    block = read(body)
    seconds = (np.array(block.stamps) - EPOCH) / 1e9
    np.testing.assert_allclose(seconds, 3 + np.arange(100) / 100)
    truth = np.hstack([signal(seconds, sensor) for sensor in RATES])
    np.testing.assert_allclose(block.x[1:-1], truth[1:-1], atol=0.002)

    body["payload"] = [
        r for r in body["payload"] if r["name"] != "gyroscope" or r["time"] < EPOCH + 3.2e9
    ]
    missing = np.isnan(read(body).x)
    assert missing[50:, 3:].all()
    assert not missing[:40].any()


def test_the_apps_own_bodies(service, shared):
    id = service.session()
    url = service.create("invites", session_id=id)["sensor_logger_url"]
    for line in (shared / "exports/sensorlogger_pushes.jsonl").read_text().splitlines():
        assert service.http.post(url, content=line).status_code == 200
    view = service.view(id)
    assert (view["status"], view["channels"]) == ("tracking", 6)
    assert (view["samples"], view["stale"]) == (2000, 0)
    assert view["period"] == pytest.approx(1.1, abs=0.02)
    assert 17 <= view["cycle"] <= 18


@pytest.mark.parametrize("time_unit", ["s", "ms", "ns"])
def test_any_time_unit_and_a_phone_with_no_gyroscope(service, time_unit):
    id = service.session(time_unit=time_unit)
    outcomes(service, id, range(6), sensors=["accelerometer"])
    assert service.view(id)["period"] == pytest.approx(PERIOD, abs=0.02)


def test_repeats_and_overtaking_change_nothing(service):
    id = service.session()
    assert outcomes(service, id, [0, 1, 1, 3, 4, 3, 2, 0, 5, 2]) == [
        *("applied", "applied", "ignored", "held", "held"),
        *("ignored", "applied", "ignored", "applied", "ignored"),
    ]
    assert figures(service, id) == in_order(service, 6)


def test_a_lost_push_is_given_up(service, monkeypatch):
    id = service.session()
    assert outcomes(service, id, [0, 2, 3, 4, 5, 1])[1:] == [*["held"] * 3, "applied", "ignored"]
    assert service.view(id)["samples"] == 500
    # With no later push to end the wait, time does.
    monkeypatch.setattr(pushes, "HOLD_SECONDS", 0.05)
    assert outcomes(service, id, [7]) == ["held"]
    eventually(lambda: service.view(id)["samples"] == 600)


def test_a_number_that_held_no_usable_sensor_is_not_waited_for(service):
    id = service.session()
    outcomes(service, id, [0])
    assert post(service, id, push(1, sensors=[])).json()["outcome"] == "no_sensor"
    assert post(service, id, push(1) | {"messageId": 2}).json()["outcome"] == "applied"


@pytest.mark.parametrize("start", [EPOCH, EPOCH + 3600 * 10**9], ids=["same stamps", "later"])
def test_a_new_recording_numbers_its_pushes_afresh(service, start):
    id = service.session()
    outcomes(service, id, [0, 1, 2, 3, 4, 6])
    before = service.view(id)["cycle"]
    assert set(outcomes(service, id, range(7), recording="second", start=start)) == {"applied"}
    assert outcomes(service, id, [7]) == ["ignored"]
    view = service.view(id)
    assert (view["samples"], view["stale"], view["status"]) == (1300, 0, "tracking")
    assert view["cycle"] >= before + 5


def test_a_connection_test_gets_200_and_disturbs_nothing(service):
    id = service.session()
    test = {"name": "test", "time": EPOCH, "values": [1, 2]}
    with service.stream(id) as socket:
        for body in ({}, {"messageId": 0, "sessionId": "first", "payload": [test]}):
            assert post(service, id, body).raise_for_status().json()["outcome"] == "no_sensor"
        assert socket.ask({"t": [], "x": []})["type"] == "phase"
    assert outcomes(service, id, [0]) == ["applied"]
    assert post(service, "ses_none", {}).status_code == 404


def test_sensors_can_be_chosen(service):
    chosen, narrow = service.session(), service.session(channels=3)
    assert post(service, chosen, push(0), "?sensors=gyroscope").json()["samples"] == 50
    assert post(service, narrow, push(0)).json()["samples"] == 100
    assert [service.view(id)["channels"] for id in (chosen, narrow)] == [3, 3]


def test_a_bad_push_is_explained_and_leaves_its_number_free(service):
    id = service.session()
    outcomes(service, id, [0])

    def spoiled(**changes):
        body = push(2)
        body["payload"][5] |= changes
        return body

    for body, query, field in [
        ([], "", "payload"),
        (push(2) | {"messageId": "2"}, "", "messageId"),
        (spoiled(time="noon"), "", "time"),
        (spoiled(values={"x": "1"}), "", "values.x"),
        (spoiled(values={"x": 1e308}), "", "payload"),
        (push(2), "?sensors=gyroscope", "sensors"),
        (push(2), "?sensors=,", "sensors"),
    ]:
        response = post(service, id, body, query)
        assert response.status_code == 422, field
        assert response.json()["field"].endswith(field)
    assert outcomes(service, id, [1, 2]) == ["applied", "applied"]


def test_each_push_counts_once_through_a_kill(tmp_path, service):
    with Process(tmp_path) as server:
        id = server.session()
        assert outcomes(server, id, [0, 1, 2, 4])[-1] == "held"
        server.kill()
    with in_thread(server.data_dir) as server:
        assert outcomes(server, id, [2, 4, 3, 5]) == ["ignored", "ignored", "applied", "applied"]
        assert figures(server, id) == in_order(service, 6)


def test_each_push_counts_once_across_replicas(tmp_path, redis_urls):
    url = next(redis_urls)
    with in_thread(tmp_path, redis_url=url) as a, in_thread(tmp_path, redis_url=url) as b:
        id = a.session()
        for turn, number in enumerate([0, 0, 1, 3, 3, 2, 2, 4, 5, 4]):
            outcomes((a, b)[turn % 2], id, [number])
        assert figures(a, id) == in_order(a, 6)


@pytest.mark.parametrize("over", ["http", "socket"])
def test_the_end_of_a_recording_applies_a_held_push(service, over):
    id = service.session()
    assert outcomes(service, id, [*range(10), 11])[-1] == "held"
    if over == "http":
        ended = service.http.post(f"/v1/sessions/{id}/end").json()
    else:
        with service.stream(id) as socket:
            ended = socket.ask({"type": "end"})
            socket.ask({"type": "flush"})
    view = service.view(id)
    assert (view["samples"], view["cycle"]) == (1100, ended["cycle"])
    (only,) = service.http.get(f"/v1/sessions/{id}/sets").json()["items"]
    assert only["count"] == ended["cycle"]


def test_a_held_push_is_applied_after_a_restart(storage, monkeypatch):
    with in_thread(**storage) as service:
        id = service.session()
        assert outcomes(service, id, [0, 1, 3])[-1] == "held"
        monkeypatch.setattr(pushes, "HOLD_SECONDS", 0.3)
    with in_thread(**storage, silence_seconds=0.1) as service:
        eventually(lambda: service.view(id)["samples"] == 300)


@pytest.mark.parametrize(
    ("wild", "time"), [(50, 3), (100, 100), (1_000_000, 3), (1_000_000, 1_000_000)]
)
@pytest.mark.parametrize("waited", [False, True])
def test_one_wild_number_does_not_end_the_recording(wild, waited, time):
    order = pushes.Pushes()
    for number in range(3):
        order.add(read(push(number)), 1)
    order.add(read(push(time) | {"messageId": wild}), 1)
    if waited:
        order.release(1)
    one = read(push(0))
    due = []
    for number in range(4, 60):
        stamps = [stamp + number * 10**9 for stamp in one.stamps]
        due += order.add(Push("first", number, stamps, one.values), 1)[1]
        assert order.add(read(push(1)), 1)[0] == "ignored"
    starts = [round(message.t[0] - EPOCH / 1e9) for message in due]
    assert [start for start in starts if start < 60] == list(range(4, 60))


def test_long_pushes_hold_up_no_other_session(service, monkeypatch):
    series, begun, go_on = readings._series, threading.Semaphore(0), threading.Event()

    def slow(piece):
        if len(piece) > 200:  # 50 ms a step, for a second in all
            begun.release()
            go_on.wait(0.05)
        return series(piece)

    monkeypatch.setattr(readings, "_series", slow)
    long = push(0, sensors=["accelerometer"])
    long["payload"] *= 100
    light = push(0)
    light["payload"] += light["payload"][:1] * 500  # too large to be read in place
    with ThreadPoolExecutor(2) as pool:
        heavy = [pool.submit(post, service, service.session(), long) for _ in "ab"]
        assert all(begun.acquire(timeout=PATIENCE) for _ in "ab")
        assert post(service, service.session(), light).json()["samples"] == 100
        assert not any(each.done() for each in heavy)
        go_on.set()
        assert [each.result().json()["samples"] for each in heavy] == [10_000] * 2


def test_names_of_sensors_are_matched_in_any_case(service):
    body = push(0)
    body["payload"][1]["name"] = "ACCELEROMETER"
    assert post(service, service.session(), body, "?sensors=Accelerometer").json()["samples"] == 100


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("?sensors=battery", "no x, y and z"),
        ("?sensors=gyroscope,battery", "no x, y and z"),
        ("?sensors=acelerometer", "from: accelerometer, gyroscope"),
        ("?sensors=,", "sensors"),
        ("?token=rt1.wrong", "token"),
    ],
)
def test_the_app_gets_its_refusals_in_the_form_that_it_shows(service, query, said):
    id = service.session()
    for agent in "SensorLogger/1 CFNetwork/1494.0.7 Darwin/23.4.0", "okhttp/4.9.2":
        response = post(service, id, push(0), query, **{"User-Agent": agent})
        assert (response.status_code, response.headers["content-type"][:10]) == (499, "text/plain")
        assert said in response.text
    asking = {"User-Agent": agent, "Accept": "application/problem+json"}
    for program in post(service, id, push(0), query), post(service, id, push(0), query, **asking):
        assert program.status_code == program.json()["status"] == (401 if said == "token" else 422)


@pytest.mark.parametrize("sign", [1, -1])
def test_acceleration_of_the_wrong_sign_is_named(service, sign):
    loop = np.hstack([signal(np.arange(50) / 50 * PERIOD, sensor) for sensor in RATES])
    baseline = service.create("baselines", positions=(loop * ([sign] * 3 + [1] * 3)).tolist())
    id = service.session(baseline_id=baseline["id"])
    last = [post(service, id, push(number)) for number in range(10)][-1].json()
    for text in (service.view(id)["alignment"]["hint"], last["detail"]):
        assert ("Standardise Units & Frames" in (text or "")) == (sign < 0)
