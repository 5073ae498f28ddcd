"""Phase zero from a baseline, with the adaptive method."""

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from rope_engine import Baseline, Frame, InputError, PhaseEstimator, simulate
from tests.engine.measures import after, error, offset

TURN = np.arange(80) * 2 * np.pi / 80


def loop(shape):
    return simulate.movement(phase=TURN, shape=shape, noise=0).x


def tethered(baseline, t, x, tau_max=3.0, frame=None):
    estimator = PhaseEstimator(tau_max, baseline=baseline, frame=frame)
    return estimator, estimator.process(t, x).phase


@pytest.mark.parametrize("joins", [0, 37, 115])
@pytest.mark.parametrize("shape", ["ellipse", "infinity", "spiral", "backforth"])
def test_a_larger_faster_person_facing_another_way_gets_the_same_zero(shape, joins):
    theirs, mine = special_ortho_group.rvs(3, size=2, random_state=1)
    t, x, truth = (part[joins:] for part in simulate.movement(30, period=1.7, shape=shape))
    baseline = Baseline(loop(shape) @ theirs, Frame(theirs))
    estimator, phase = tethered(baseline, t, 2 * x @ mine + 40, frame=Frame(mine))
    assert error(phase, after(8, t, truth), shift=0) < 0.1
    assert estimator.alignment.verdict == "aligned"
    assert estimator.alignment.fit > 0.95


@pytest.mark.parametrize("channels", [1, 7])
def test_any_dimension(channels):
    mix = np.random.default_rng(0).normal(size=(3, channels))
    t, x, truth = simulate.movement(30)
    _, phase = tethered(Baseline(loop("ellipse") @ mix), t, x @ mix)
    assert error(phase, after(8, t, truth), shift=0) < 0.12


def test_stays_aligned_as_the_loop_changes_and_after_a_new_lock():
    t, x, truth = simulate.movement(200)
    x[:, 2] *= np.linspace(1, -2, len(t))
    x[9000:10_000] = np.nan
    t[9500:] += 40
    _, phase = tethered(Baseline(loop("ellipse")), t, x)
    for part in (slice(1000, 3000), slice(10_600, 12_000), slice(18_000, None)):
        assert abs(offset(phase[part], truth[part])) < 0.15


def test_another_movement_is_a_mismatch():
    t, x, _ = simulate.movement(20, shape="infinity")
    estimator, _ = tethered(Baseline(loop("spiral")), t, x)
    assert estimator.alignment.verdict == "mismatch"


def test_a_loop_whose_halves_barely_differ_is_ambiguous():
    def draw(angle):
        return np.c_[np.sin(2 * angle), np.cos(2 * angle), 0.1 * np.sin(angle)]

    t = np.arange(3000) / 100
    estimator, _ = tethered(Baseline(draw(TURN)), t, draw(2 * np.pi * t / 2))
    assert estimator.alignment.verdict == "ambiguous"


@pytest.mark.parametrize(("zero", "moved"), [("current", 0.0), (1.0, -1.0)])
def test_a_captured_baseline_carries_its_zero_to_others(zero, moved):
    t, x, truth = simulate.movement(30)
    teacher = PhaseEstimator(3.0)
    own = offset(teacher.process(t, x).phase[1000:], truth[1000:])
    t, x, truth = (part[55:] for part in simulate.movement(30, period=1.1, seed=4))
    _, phase = tethered(teacher.capture_baseline(zero), t, x)
    assert error(phase, after(8, t, truth), shift=own + moved) < 0.1


def test_a_baseline_can_be_captured_at_the_peak():
    t, x, _ = simulate.ecg()
    estimator = PhaseEstimator(1.5)
    with pytest.raises(InputError, match="no loop"):
        estimator.capture_baseline()
    estimator.process(t, x)
    assert estimator.capture_baseline("peak").positions.argmax() == 0
    with pytest.raises(InputError, match="zero must be"):
        estimator.capture_baseline("top")


def test_the_loop_is_in_the_senders_units():
    t, x, _ = simulate.movement(30)
    estimator, _ = tethered(Baseline(loop("ellipse")), t, x + 5)
    points = len(estimator.loop())
    true = simulate.movement(phase=np.arange(points) * 2 * np.pi / points, noise=0).x + 5
    np.testing.assert_allclose(estimator.loop(), true, atol=0.05 * np.ptp(true, axis=0).max())


def test_frames_from_markers_follow_the_body():
    markers = np.array([[0, 0, 1.1], [0, -0.1, 1.3], [0, 0.1, 1.3]])
    turn = special_ortho_group.rvs(3, random_state=0)
    moved = Frame.from_points(*(markers @ turn + 3))
    np.testing.assert_allclose(moved.axes, Frame.from_points(*markers).axes @ turn, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Frame([[1, 1], [0, 1]]), "orthonormal"),
        (lambda: Frame([[1, 0, 0]]), "square"),
        (lambda: Frame.from_points([0, 0, 0], [1, 1, 1], [2, 2, 2]), "one line"),
        (lambda: Frame.from_points([0, 0], [1, 1], [2, 0]), "three coordinates"),
        (lambda: Baseline([1, 2]), "4 to 20000 rows"),
        (lambda: Baseline([1, 1, 1, 1]), "must move"),
        (lambda: Baseline([1, 2, np.nan, 1]), "missing"),
        (lambda: Baseline(loop("ellipse"), Frame(np.eye(2))), "2 axes"),
        (lambda: PhaseEstimator(2, baseline=loop("ellipse")), "must be a Baseline"),
        (lambda: PhaseEstimator(2, baseline=Baseline(TURN)).update(0, [1, 2]), "2 channels"),
    ],
)
def test_bad_geometry_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
