"""Watching sessions and groups."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from rope_engine import simulate
from tests.service.harness import eventually
from tests.service.signals import batches, column, distance, movement
from tests.service.test_stack import bare_socket


def circle(t, lag=0.0, period=1.0):
    phase = math.tau * t / period - lag
    return simulate.movement(len(t) / 50, 50, phase=phase, shape="infinity").x


def feed_together(sockets, recordings, size=25):
    for messages in zip(*(batches(t, x, size) for t, x in recordings), strict=False):
        for socket, message in zip(sockets, messages, strict=True):
            assert socket.ask(message)["type"] == "phase"


def report_at(watcher, t):
    """The report once every member has reached `t` on their shared clock, and none has more."""
    report = watcher.until("group", lambda report: (report["t"] or 0) >= t)
    while True:
        later = [watcher.receive("group") for _ in range(round(watcher.ready["rate"] / 2))]
        if later[-1] == report:
            return report
        report = later[-1]


def test_a_sessions_watcher_gets_signal_loop_and_announcements(service):
    t, x = movement(10, 1000)
    x = np.tile(x, 7)
    id = service.session(name="dense")
    with service.socket(f"/v1/sessions/{id}/watch?rate=30") as watcher:
        first = watcher.receive()
        assert (first["session"]["name"], first["loop"]) == ("dense", None)
        with service.stream(id) as socket:
            replies = [socket.ask(message) for message in batches(t, x, 500)]
            state = watcher.until("session", lambda m: m["session"]["samples"] == len(t))
            assert (state["session"]["status"], len(state["loop"][0])) == ("tracking", 16)
            service.http.patch(f"/v1/sessions/{id}", json={"name": "renamed"})
            watcher.until("session", lambda m: m["session"]["name"] == "renamed")
        watcher.until("session", lambda m: not m["session"]["connected"])
    signals = [m for m in watcher.skipped if m["type"] == "signal"]
    kept = np.searchsorted(t, column(signals, "t"))
    assert 1900 < len(kept) < 2100
    np.testing.assert_array_equal(column(signals, "x"), x[kept, :16])
    np.testing.assert_array_equal(column(signals), column(replies)[kept])
    assert {"status", "cycle"} <= {m["type"] for m in watcher.skipped}


def test_a_watcher_that_reads_nothing_does_not_hold_up_the_sender(service):
    t, x = movement(600, 200)
    id = service.session()
    with bare_socket(service, f"/v1/sessions/{id}/watch?rate=60"), service.stream(id) as socket:
        # Far more than the watcher's buffers hold, and the deadline for them is not reached.
        for message in batches(t, np.tile(x, 5), 2000)[:30]:
            assert socket.ask(message)["type"] == "phase"
            time.sleep(0.02)
        assert service.metric('rope_sockets{kind="watch"}') == 1


def test_a_group_on_one_baseline_reports_lags_and_follows_its_members(stored_service):
    service, t = stored_service, np.arange(1000) / 50
    lags = [0.0, 0.5, math.pi]
    baseline = service.create("baselines", positions=circle(t[:50]).tolist())["id"]
    ids = [service.session(baseline_id=baseline, name=f"lag {lag:.1f}") for lag in lags]
    group = service.create("groups", members=ids[:2], clock="shared", silence=600, name="trio")
    path = f"/v1/groups/{group['id']}"
    with ExitStack() as stack:
        watcher = stack.enter_context(service.socket(f"{path}/watch?rate=30"))
        assert [m["status"] for m in watcher.receive("group")["members"]] == ["silent"] * 2
        assert service.http.patch(path, json={"add": ids[2:]}).json()["members"] == ids
        sockets = [stack.enter_context(service.stream(id)) for id in ids]
        feed_together(sockets, [(t, circle(t, lag)) for lag in lags])
        report = report_at(watcher, t[-1])
        assert report["lags_meaningful"]
        assert distance(report["pairs"]["lag"][0], lags).max() < 0.1
        assert np.min(report["pairs"]["plv"]) > 0.95
        assert report["order"] == pytest.approx(abs(np.exp(1j * np.array(lags)).mean()), abs=0.05)
        assert report["members"][1]["name"] == "lag 0.5"
        assert report["members"][1]["frequency"] == pytest.approx(1.0, rel=0.05)
        assert service.http.get(path).json()["report"]["order"] == pytest.approx(
            report["order"], abs=0.1
        )

        service.http.delete(f"/v1/sessions/{ids[2]}")
        assert watcher.until("group", lambda r: len(r["members"]) == 2)["order"] > 0.9
        assert service.http.patch(path, json={"remove": ids[:1]}).json()["members"] == ids[1:2]
        assert service.http.delete(path).status_code == 204
        assert watcher.close_code() == 4410


def test_unlike_rhythms_lock_n_to_m(service):
    t = np.arange(2000) / 50
    heart, breath = service.session(), service.session(tau_max=4.0)
    group = service.create("groups", members=[heart, breath], clock="shared", silence=600)["id"]
    query = f"pairs=false&ratio={heart}:{breath}&ratio={heart}:{breath}:2:1"
    with (
        service.socket(f"/v1/groups/{group}/watch?{query}") as watcher,
        service.stream(heart) as a,
        service.stream(breath) as b,
    ):
        feed_together([a, b], [(t, circle(t, period=0.8)), (t, circle(t, period=2.4))])
        report = report_at(watcher, t[-1])
    found, given = report["ratios"]
    assert (found["n"], found["m"], given["n"], given["m"]) == (3, 1, 2, 1)
    assert found["plv"] > 0.9 > 0.3 > given["plv"]
    assert (report["lags_meaningful"], report["pairs"]) == (False, None)
    for wrong in (f"{heart}:nobody", f"{heart}:{breath}:0:1", "nonsense"):
        with service.socket(f"/v1/groups/{group}/watch?ratio={wrong}") as watcher:
            assert watcher.ready["field"].startswith("ratio")


def test_separate_clocks_minutes_apart_with_late_packets_in_bursts(service):
    """Five seconds in real time, after a backlog that lets both lock."""
    t, live_from, lag = np.arange(750) / 50, 10.0, 1.0
    baseline = service.create("baselines", positions=circle(t[:50]).tolist())["id"]
    ids = [service.session(baseline_id=baseline) for _ in range(2)]
    group = service.create("groups", members=ids, window=2.0, silence=2.0)["id"]
    start = time.monotonic() + 0.3 - live_from

    def device(index):
        rng, offset = np.random.default_rng(index), (1000.0, 1300.0)[index]
        with service.stream(ids[index]) as socket:
            for number, message in enumerate(batches(t + offset, circle(t, lag * index), 5)):
                delay = rng.uniform(0, 0.05) + 0.3 * (number % 12 == 6 * index)
                time.sleep(max(0, start + message["t"][-1] - offset + delay - time.monotonic()))
                socket.send(message)
            return service.http.get(f"/v1/groups/{group}").json()["report"]

    with ThreadPoolExecutor() as pool:
        report = next(pool.map(device, range(2)))
    assert distance(report["pairs"]["lag"][0][1], lag) < 0.15
    first, second = (member["clock"] for member in report["members"])
    assert first["offset"] - second["offset"] == pytest.approx(300, abs=0.025)
    assert 0 <= first["uncertainty"] < 0.5

    def statuses():
        return {
            m["status"] for m in service.http.get(f"/v1/groups/{group}").json()["report"]["members"]
        }

    eventually(lambda: statuses() == {"silent"})


def test_members_are_checked_and_can_join_at_the_same_time(stored_service):
    service = stored_service
    ids = [service.session() for _ in range(257)]
    refused = service.http.post("/v1/groups", json={"members": [ids[0], "nobody"]})
    assert (refused.status_code, refused.json()["field"]) == (422, "members.1")
    group = service.create("groups", members=ids[:248] + ids[:1])["id"]

    def join(id):
        return service.http.patch(f"/v1/groups/{group}", json={"add": [id]}).status_code

    with ThreadPoolExecutor(9) as pool:
        assert sorted(pool.map(join, ids[248:])) == [200] * 8 + [422]
    for query, size in {"": 0, "?pairs=true": 256}.items():
        with service.socket(f"/v1/groups/{group}/watch{query}") as watcher:
            report = watcher.receive("group")
        assert (len(report["members"]), len((report["pairs"] or {}).get("plv", []))) == (256, size)
