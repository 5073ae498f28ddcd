"""A group's past, from its members' stored cycles."""

import math
import time

import numpy as np
import pytest

from rope_engine import simulate
from rope_engine.groups.synchrony import wrap
from service.history import synchrony
from service.history.timeline import timeline_of
from service.session.events.entries import PHASE_STEPS, CycleEntry, StatusEntry
from service.wire.history import GroupHistory
from tests.service.harness import in_thread
from tests.service.test_history import post, table
from tests.service.test_rest import problem


def moving(lag=0.0, period=1.0, rate=30.0, seconds=30):
    t = np.arange(seconds * rate) / rate
    phase = math.tau * t / period + 0.4 * np.sin(t / 3) - lag
    return simulate.movement(rate=rate, phase=phase, noise=0.003, seed=1)[:2]


def values(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def past(service, group, **query):
    response = service.http.get(f"/v1/groups/{group}/history", params=query)
    return GroupHistory.model_validate_json(response.raise_for_status().text)


def test_known_lags_are_there_after_a_restart_though_nobody_watched(storage):
    with in_thread(**storage) as service:
        post(service, teacher := service.session(), *moving())
        baseline = service.create("baselines", session_id=teacher)["id"]
        ann = service.session(name="Ann", baseline_id=baseline)
        bob = service.session(name="Bob", baseline_id=baseline, lead=0.2)
        cat = service.session(name="Cat", baseline_id=baseline, time_unit="ms")
        group = service.create("groups", members=[ann, bob, cat], clock="shared")["id"]
        post(service, ann, *moving())
        post(service, bob, *moving(0.8, rate=20.0))
        t, x = moving(2.5, rate=50.0)
        post(service, cat, t * 1000, x)
    with in_thread(**storage) as service:
        rows = table(service.http.get(f"/v1/groups/{group}/history.csv"))
        late = [row for row in rows if 16 <= float(row["t"]) < 28]
        assert len(late) == 48
        for pair, lag in {"Ann:Bob": 0.8, "Ann:Cat": 2.5, "Bob:Cat": 1.7}.items():
            assert values(late, f"lag:{pair}") == pytest.approx(lag, abs=0.08)
            assert values(late, f"lag_ms:{pair}") == pytest.approx(1000 * lag / math.tau, abs=20)
            assert values(late, f"plv:{pair}").min() > 0.98
        mean = np.exp(-1j * np.array([0, 0.8, 2.5])).mean()
        assert values(late, "order") == pytest.approx(abs(mean), abs=0.06)
        assert values(late, "lag:Ann") == pytest.approx(-np.angle(mean), abs=0.15)
        in_ms = 1000 * values(late, "lag:Ann") / math.tau
        assert values(late, "lag_ms:Ann") == pytest.approx(in_ms, rel=0.04)
        apart = wrap(values(rows, "phase:Ann") - values(rows, "phase:Bob") - 0.8)
        assert np.nanmax(np.abs(apart)) < 0.35  # from the first row on
        assert {row["lags_meaningful"] for row in late} == {"true"}
        assert {row["half_cycle_ambiguous"] for row in late} == {"true"}
        series = past(service, group)
        assert series.t == values(rows, "t").tolist()
        assert series.pairs[0].lag == [
            float(r["lag:Ann:Bob"]) if r["lag:Ann:Bob"] else None for r in rows
        ]

        later = service.create("groups", members=[ann, teacher], clock="shared")["id"]
        assert not any(past(service, later).lags_meaningful[20:-8])


def test_the_table_follows_membership_and_keeps_names_as_text(service):
    names = ["=1+1", 'a;=2,"b":\n\t@c', "twin", "twin"]
    stays, leaves, joins, twin = ids = [service.session(name=name) for name in names]
    group = service.create("groups", members=[stays, leaves, twin], clock="shared")["id"]
    assert past(service, group).t == []
    t, x = moving()
    for id in ids:
        post(service, id, t[:450], x[:450])
    service.http.patch(f"/v1/groups/{group}", json={"add": [joins], "remove": [leaves]})
    changed = time.time()
    for id in ids:
        post(service, id, t[450:], x[450:])
    series = past(service, group)
    phases = {m.id: dict(zip(series.t, m.phase, strict=True)) for m in series.members}
    known = {id: [phases[id][t] is not None for t in (10, 25)] for id in ids[:3]}
    assert [(m.id, m.number) for m in series.members] == [
        (stays, 0),
        (leaves, 1),
        (twin, 2),
        (joins, 3),
    ]
    assert known == {stays: [True, True], leaves: [True, False], joins: [False, True]}
    after = past(service, group, since=changed)
    assert ({m.id for m in after.members}, min(after.t) > 15) == ({stays, joins, twin}, True)

    headings = list(table(service.http.get(f"/v1/groups/{group}/history.csv"))[0])
    assert {"phase:=1+1", "phase:a =2 b @c", f"phase:{twin}", f"phase:{joins}"} < set(headings)
    assert f"lag:{stays}" in table(service.http.get(f"/v1/groups/{group}/history.csv?labels=id"))[0]
    assert (past(service, group, rows=20).step, past(service, group, pairs=False).pairs) == (2, [])
    refused = service.http.get(f"/v1/groups/{group}/history?step=0.001")
    assert problem(refused, 422)["field"] == "step"
    empty = service.create("groups")["id"]
    assert service.http.get(f"/v1/groups/{empty}/history.csv").text.count("\n") == 1


def test_two_feet_with_their_own_baselines_and_frames_have_a_lag(service):
    t = np.arange(1000) / 50
    frame, feet = {"axes": [[1, 0], [0, 1]]}, {}
    for skew, lag in (1.3, 0.0), (2.0, 2.5):
        x = np.cos(math.tau * t[:, None] - [0, skew])
        baseline = service.create("baselines", positions=x[:50].tolist())["id"]
        id = service.session(baseline_id=baseline, frame=frame)
        feet[id] = np.cos(math.tau * t[:, None] - lag - [0, skew])
    group = service.create("groups", members=list(feet), clock="shared", silence=30.0)["id"]
    for id, x in feet.items():
        post(service, id, t, x)
    series = past(service, group)
    assert (series.lags_meaningful[-12], series.half_cycle_ambiguous[-12]) == (True, False)
    assert series.pairs[0].lag_ms[-12] == pytest.approx(2500 / math.tau, abs=10)
    with service.socket(f"/v1/groups/{group}/watch") as watcher:
        report = watcher.until("group", lambda report: report["pairs"]["plv"][0][1])
    assert (report["lags_meaningful"], report["half_cycle_ambiguous"]) == (True, False)
    assert report["pairs"]["lag_ms"][0][1] == pytest.approx(2500 / math.tau, abs=10)
    assert report["members"][1]["lag_ms"] == pytest.approx(-1250 / math.tau, abs=10)


def test_no_window_spans_the_move_to_a_baseline(service):
    ann, bob = service.session(), service.session()
    group = service.create("groups", members=[ann, bob], clock="shared")["id"]
    signals = {ann: moving(seconds=40), bob: [each[11:] for each in moving(0.8, seconds=40)]}
    for id, (t, x) in signals.items():
        post(service, id, t[t < 20], x[t < 20])
    service.create(f"groups/{group}/baseline", session_id=ann)
    for id, (t, x) in signals.items():
        post(service, id, t[t >= 20], x[t >= 20])
    series = past(service, group)
    lag, plv = np.array([series.pairs[0].lag, series.pairs[0].plv], float)
    meaningful = np.array(series.lags_meaningful) & np.isfinite(lag)
    assert np.nanmedian(np.abs(lag[~meaningful] - 0.8)) > 1  # so zero did move
    assert meaningful.sum() > 40
    assert lag[meaningful] == pytest.approx(0.8, abs=0.08)
    assert np.nanmin(plv) > 0.98


@pytest.mark.parametrize("period", [0.8, 1.0])
def test_uploads_have_a_history_on_separate_clocks_too(service, period):
    group = service.create("groups", members=[id := service.session()])["id"]
    t, x = moving(period=period, rate=20.0, seconds=600)
    for part in np.split(np.arange(len(t)), 10):
        post(service, id, t[part], x[part])
    assert past(service, group).t


def stored_cycles(ends, clock=lambda t: t, delay=lambda t: 0.0):
    """Cycles that ended at these true times, stamped by `clock`, in packets of 200 ms."""
    events = []
    for number, end in enumerate(ends):
        sample, sent = math.ceil(end * 50) / 50, math.ceil(end * 5) / 5
        duration = end - ends[number - 1] if number else 1.0
        phase, wait = round((sample - end) / duration * PHASE_STEPS), round((sent - sample) * 1e6)
        entry = CycleEntry(clock(sample), number, duration, 1.0, None, 0, phase, wait, 7)
        events.append((sent + delay(sent), entry))
    return events


def test_separate_clocks_may_drift_jump_and_stall():
    rng, ends = np.random.default_rng(1), 1.7e9 + np.arange(600) * 1.03

    def jitter(t):
        return 0.01 + rng.exponential(0.05)

    def stalled(t):  # its packets of 90 s come at once
        return max(jitter(t), ends[290] - t if t > ends[200] else 0)

    members = [
        stored_cycles(ends, lambda t: t - 1.7e9, jitter),
        stored_cycles(ends + 0.2, lambda t: (t - 1.7e9) * 1.002 + 500, stalled),
        stored_cycles(ends + 0.4, lambda t: t - 2e5 * (t > ends[300]), jitter),
    ]
    timelines = [timeline_of([each], shared_clock=False) for each in members]
    found = synchrony.measure(timelines, 10.0, True, None, 10_000)
    for pair, seconds in {(0, 1): 0.2, (0, 2): 0.4}.items():
        error = np.abs(wrap(found.pairs[pair].lag - math.tau * seconds / 1.03))
        assert np.isfinite(error).mean() > 0.97
        assert np.nanmean(error) < 0.02
        assert np.nanmax(error) < 0.1


@pytest.mark.parametrize("step", [0.25, 10.0])
def test_unrelated_rhythms_do_not_look_locked_at_any_step(step):
    members = [stored_cycles(np.arange(200) * period) for period in (1.0, 0.5)]
    timelines = [timeline_of([each], shared_clock=True) for each in members]
    plv = synchrony.measure(timelines, 10.0, True, step, 10_000).pairs[0, 1].value
    assert np.nanmax(plv) < 0.07


def test_a_loss_leaves_a_gap_and_a_clock_that_starts_again_replaces_what_it_repeats():
    lost = [(0.0, StatusEntry(20.5, "lost", "stopped", None, False))]
    cycles = stored_cycles(np.arange(40.0))
    events = cycles[:21] + lost + cycles[21:] + stored_cycles(np.arange(30.5, 35))
    phase = timeline_of([events], shared_clock=True).at(np.array([10.25, 20.5, 25.25, 32.25]))
    assert phase % math.tau / math.tau == pytest.approx([0.25, math.nan, 0.25, 0.75], nan_ok=True)
