"""What every method promises."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_engine import Baseline, Estimate, Event, Frame, InputError, PhaseEstimator, simulate
from rope_engine.estimator import process_many
from rope_engine.results import REPAIRS
from tests.engine import faults

FIELDS = ("phase", "cycle", "period", "confidence", "status", "uncertainty")
TURNED = Frame([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
LOOP = Baseline(simulate.movement(phase=np.arange(50) * 2 * np.pi / 50, noise=0).x)
KINDS = {
    "adaptive": {},
    "adaptive-tethered": {"baseline": LOOP, "frame": TURNED},
    "adaptive-peak-lead": {"zero": "peak", "lead": 0.1},
    "adaptive-band-reference": {"tau_min": 0.3, "reference": [2]},
    "adaptive-rest-named": {"zero": "rest", "measure": [2, 0], "baselines": {"oval": LOOP}},
    "paper": {"method": "paper"},
    "paper-tethered": {"method": "paper", "baseline": LOOP, "frame": TURNED, "elapsed_time": True},
}


def eventful():
    """Jitter, missing values, a gap, a repeated packet, a pause and another movement."""
    rng = np.random.default_rng(0)
    first = simulate.movement(12, 50, period=1.2).x
    second = simulate.movement(10, 50, period=0.8, shape="infinity").x
    x = np.concatenate([first, np.tile(first[-1], (250, 1)), second])
    t = (np.arange(len(x)) + rng.uniform(-0.3, 0.3, len(x))) / 50
    x[rng.random(x.shape) < 0.02] = np.nan
    order = np.r_[0:300, 290:400, 415 : len(x)]
    return t[order], x[order]


T, X = eventful()
cuts = st.integers(0, len(T))


@pytest.fixture(params=KINDS, scope="module")
def make(request):
    return lambda: PhaseEstimator(2.0, **KINDS[request.param])


@pytest.fixture(scope="module")
def whole(make):
    out = make().process(T, X)
    assert np.isfinite(out.phase).mean() > 0.4
    return out


def assert_same(parts, whole, start=0, stop=None):
    for field in FIELDS:
        joined = np.concatenate([np.atleast_1d(getattr(part, field)) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, field)[start:stop], err_msg=field)


def told(events, start=0):
    """Events as text, which has all their attributes and in which NaN equals itself."""
    return [repr(event._replace(index=start + event.index)) for event in events]


def test_outputs_keep_to_their_ranges(whole):
    tracking = whole.status == "tracking"
    assert len(whole) == len(T)
    np.testing.assert_array_equal(np.isfinite(whole.phase), tracking)
    assert ((whole.phase[tracking] >= 0) & (whole.phase[tracking] < 2 * np.pi)).all()
    assert (whole.period[tracking] > 0).all()
    assert ((whole.confidence >= 0) & (whole.confidence <= 1)).all()
    assert (np.diff(whole.cycle) >= 0).all()
    assert whole.status[0] == "listening"


def test_events_retell_the_arrays(whole):
    cycles = [event for event in whole.events if event.kind == "cycle"]
    assert [event.cycle for event in cycles] == list(range(1, whole.cycle[-1] + 1))
    assert all(event.duration > 0 and 0 <= event.match <= 1 for event in cycles)
    changes = np.flatnonzero(whole.status[1:] != whole.status[:-1]) + 1
    announced = [(event.index, event.kind) for event in whole.events if event.kind != "cycle"]
    assert announced == [(index, whole.status[index]) for index in changes]


@given(cuts)
def test_the_future_changes_nothing(make, whole, stop):
    assert_same([make().process(T[:stop], X[:stop])], whole, stop=stop)


@given(st.lists(cuts, max_size=12))
def test_batching_changes_nothing(make, whole, edges):
    estimator, edges = make(), sorted(edges)
    blocks = zip(np.split(T, edges), np.split(X, edges), strict=True)
    assert_same([estimator.process(t, x) for t, x in blocks], whole)


def test_update_equals_process(make, whole):
    estimator = make()
    outs = [estimator.update(t, x) for t, x in zip(T, X, strict=True)]
    assert_same(outs, whole)
    assert [e for i, out in enumerate(outs) for e in told(out.events, i)] == told(whole.events)


@given(cuts)
def test_a_restored_copy_carries_on_identically(make, whole, at):
    estimator = make()
    estimator.process(T[:at], X[:at])
    twin = PhaseEstimator.restore(estimator.snapshot())
    assert twin.settings == estimator.settings
    assert (twin.samples, twin.stale, twin.reason) == (at, estimator.stale, estimator.reason)
    out = twin.process(T[at:], X[at:])
    assert_same([out], whole, start=at)
    assert told(out.events, at) == told(event for event in whole.events if event.index >= at)


def test_many_at_once_equals_one_by_one(make, whole):
    estimators, starts = [make() for _ in range(3)], [200, 290, 700]
    for estimator, start in zip(estimators, starts, strict=True):
        estimator.process(T[:start], X[:start])
    rows = np.r_[200:220, 290:410, 700:820]
    many = process_many(estimators, T[rows], X[rows], [20, 140, 260])
    for field in FIELDS:
        np.testing.assert_array_equal(getattr(many.estimates, field), getattr(whole, field)[rows])
    assert many.stale == {1: 10}
    due = [(e.index - 290, *e[1:3]) for e in whole.events if 290 <= e.index < 410]
    assert [event[:3] for event in many.events[1]] == due
    assert_same([estimators[2].process(T[820:], X[820:])], whole, start=820)
    with pytest.raises(InputError, match="Packet 0"):
        process_many([make()], T[:5], X[:5], [5])


@pytest.fixture(scope="module")
def faulty():
    """A stream with every kind of fault, and its answers."""
    t, x, _ = simulate.movement(30, period=1.2)
    hum = x[:, 0] + np.sin(2 * np.pi * 40 * t) + 100 * (t > 15)
    q = faults.orientation(x) * (1 - 2 * (t // 1.7 % 2))[:, None]
    early = np.c_[hum, faults.wrapped(180 + 50 * x[:, 1], 360), q]
    late = (x + 5) * (t % 3 < 2.9)[:, None]
    stamps, values, _ = faults.two_sensors(t[:2000], early[:2000], late[:2000], 0.07)
    stamps = np.r_[stamps % 4, faults.on_arrival(t[2000:], 0.1) + 100]
    values = np.r_[values, np.c_[early, late][2000:]]
    values[-300:-297] += 40 * np.nanstd(values[-900:], axis=0)  # another body's points
    estimator = PhaseEstimator(2.0)
    out = estimator.process(stamps, values)
    assert estimator.repairs.keys() == REPAIRS.keys()
    assert np.isfinite(out.phase).mean() > 0.7
    return stamps, values, out, estimator.repairs


@given(st.lists(st.integers(0, 5000), max_size=6))
def test_repairs_do_not_depend_on_batching_and_survive_a_snapshot(faulty, edges):
    (t, x, whole, repairs), edges = faulty, sorted(edges)
    estimator, parts = PhaseEstimator(2.0), []
    for times, values in zip(np.split(t, edges), np.split(x, edges), strict=True):
        parts += [estimator.update(*sample) for sample in zip(times[:3], values[:3], strict=True)]
        parts.append(estimator.process(times[3:], values[3:]))
        estimator = PhaseEstimator.restore(estimator.snapshot())
    assert_same(parts, whole)
    assert estimator.repairs == repairs


def test_results_keep_their_items_and_carry_their_attributes():
    event = Event(3, "cycle", 1, 1.2, 0.9, fit=0.8)
    estimate = Estimate(1.0, 1, 1.2, 0.9, "tracking", (event,), uncertainty=0.2)
    assert len(event) == len(estimate) == 6
    for twin in pickle.loads(pickle.dumps(estimate)), estimate._replace(cycle=1):
        assert (twin, twin.uncertainty, twin.events[0].fit) == (estimate, 0.2, 0.8)
    assert (event._replace(index=4).fit, event.zero_moved) == (0.8, False)


def test_finishing_keeps_the_count_and_samples_may_follow(make, whole):
    estimator = make()
    assert estimator.finish().cycle == 0
    cycle = estimator.process(T[:500], X[:500]).cycle[-1]
    final = estimator.finish()
    assert final.cycle == cycle + sum(event.kind == "cycle" for event in final.events)
    assert estimator.process(T[500:], X[500:]).cycle[0] >= final.cycle


def test_a_deep_copy_is_independent(make, whole):
    estimator = make()
    estimator.process(T[:400], X[:400])
    for each in copy.deepcopy(estimator), estimator:
        assert_same([each.update(T[i], X[i]) for i in range(400, 450)], whole, 400, 450)


def test_any_array_layout_or_list_will_do_and_is_left_alone(make, whole):
    t, x = T.copy(), np.asfortranarray(X)
    t.flags.writeable = False
    assert_same([make().process(t, x)], whole)
    np.testing.assert_array_equal(x, X)
    assert_same([make().process(list(T), np.where(np.isnan(X), None, X).tolist())], whole)
    assert_same([make().process(T, np.ma.masked_equal(np.nan_to_num(X, nan=7), 7))], whole)


@pytest.mark.parametrize(
    ("t", "x", "cause"),
    [
        (9.0, [1, 2], "2 channels"),
        (9.0, [], "0 channels"),
        (9.0, [1, np.inf, 3], "channel 1"),
        (9.0, [1, 2, 1e308], "channel 2"),
        (9.0, [1, "2", 3], "real numbers"),
        (9.0, [1, 2j, 3], "real numbers"),
        (9.0, [1, [2], 3], "real numbers"),
        (np.nan, [1, 2, 3], "t of sample"),
        (None, [1, 2, 3], "t of sample"),
        ("9", [1, 2, 3], "real numbers"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(make, t, x, cause):
    estimator = make()
    estimator.process(T[:400], X[:400])
    before = estimator.snapshot()
    with pytest.raises(InputError, match=cause):
        estimator.update(t, x)
    with pytest.raises(InputError):
        estimator.process([8.9, t], [[1, 2, 3], x])
    assert estimator.snapshot() == before


def test_a_refused_first_sample_does_not_fix_the_channels():
    estimator = PhaseEstimator(2.0)
    with pytest.raises(InputError):
        estimator.update(0.0, [np.inf, 0])
    with pytest.raises(InputError, match="1 to 256"):
        estimator.update(0.0, np.zeros(257))
    assert estimator.update(0.0, 1.5).status == "listening"
    assert estimator.channels == 1


def test_the_state_does_not_grow(make):
    t, x, _ = simulate.movement(300, 50)
    estimator = make()
    estimator.process(t[:1500], x[:1500])
    early = len(estimator.snapshot())
    estimator.process(t[1500:], x[1500:])
    assert abs(len(estimator.snapshot()) - early) < 50  # digits in the header


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-9, 0.02, 0.02, 0.7, 9, -3, -1e5, 1e9]),
            st.sampled_from([0, 1e-300, 1, 1, 1e6, 1e29, np.nan]),
            st.integers(1, 400),
        ),
        max_size=8,
    )
)
def test_wild_streams_give_sane_answers(make, stretches):
    estimator, now, cycle = make(), 0.0, 0
    for step, size, count in [(0.02, 1, 400), *stretches]:
        t = now + step * np.arange(1, count + 1)
        out = estimator.process(t, size * simulate.movement(phase=np.arange(count) / 9).x)
        np.testing.assert_array_equal(np.isfinite(out.phase), out.status == "tracking")
        assert ((out.confidence >= 0) & (out.confidence <= 1)).all()
        assert (np.diff(out.cycle, prepend=cycle) >= 0).all()
        now, cycle = t[-1], out.cycle[-1]
