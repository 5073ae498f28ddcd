"""The kernels against slow NumPy twins, written from the equations in docs/method.md."""

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.follow import filter as forward
from rope_engine.adaptive.follow import learning, likelihood
from rope_engine.adaptive.follow.state import BINS, SMALLEST, SPAN, TEMPOS, TRAIL, Filter
from rope_engine.adaptive.search import warping, windows
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import entry, records
from rope_engine.offline.learning import OFF, Loops
from rope_engine.offline.paths import align
from tests.engine import scenes

RNG = np.random.default_rng(0)


def features(rows):
    """Level and slope along the last axis, for each step that has two before it."""
    return np.stack([(rows[:, 2:] + rows[:, 1:-1]) / 2, rows[:, 2:] - rows[:, :-2]], axis=1)


def counting_twin(levels, loop, noise):
    """Viterbi's algorithm on a full matrix of transitions. The last state is anything else."""
    y = features(np.c_[loop[:, -2:], loop])
    share = 1 / (2 * len(loop))
    scale = np.sqrt(share / (noise + tuned.variety * (y**2).mean(axis=2, keepdims=True)))
    y = y * scale
    low = np.minimum(y.min(axis=2, keepdims=True), 0) - np.sqrt(share)
    high = np.maximum(y.max(axis=2, keepdims=True), 0) + np.sqrt(share)
    x = np.clip(features(levels) * scale, low, high)
    speeds = np.linalg.norm(y[:, 1], axis=0)
    skips = tuned.skip * (POINTS * speeds / speeds.sum() + tuned.skip_still)
    costs = np.full((POINTS + 1, POINTS + 1), np.inf)  # [from, to]
    for start in range(POINTS):
        for far in range(1, POINTS // 2):
            passed = skips[(start + np.arange(1, far)) % POINTS]
            costs[start, (start + far) % POINTS] = 2 * passed.sum() - passed[:1].sum()
    costs[-1, :-1] = np.log(tuned.switch)
    total, energy, back = np.r_[np.full(POINTS, np.inf), 0], 0, []
    for level, slope in x.transpose(2, 1, 0):
        energy = max(slope @ slope, tuned.settling * energy)
        rest = tuned.dwell / (1 + tuned.stillness * energy)
        size = np.clip(slope @ y[:, 1] / (speeds**2 + 1e-12), tuned.size, 1 / tuned.size)
        distance = ((level[:, None] - y[:, 0]) ** 2 + (slope[:, None] - size * y[:, 1]) ** 2).sum(0)
        speed = np.linalg.norm(slope)
        vigour = speed - np.clip(speed, tuned.size * speeds, speeds / tuned.size)
        fit = np.maximum(1 / (1 + distance), tuned.odd / (1 + vigour**2))
        step = costs - np.log(np.r_[fit, 1])
        np.fill_diagonal(step, -np.log(np.r_[np.maximum(fit * tuned.dwell, rest), 1]))
        step[-1, -1] = -np.log(max(tuned.other, rest))
        came, total = (total[:, None] + step).argmin(axis=0), (total[:, None] + step).min(axis=0)
        left = (
            total[:-1].argmin() if total[:-1].min() + np.log(tuned.switch) < total[-1] else POINTS
        )
        total[-1] = min(total[-1], total[:-1].min() + np.log(tuned.switch))
        back.append((came, left))
    state, path = total.argmin(), []
    for came, left in reversed(back):
        state = left if state == POINTS else state
        path.append(OFF if state == POINTS else state)
        state = came[state]
    return np.array(path[::-1])


@pytest.mark.parametrize("name", ["a rest", "a hold", "a false start"])
def test_counting_follows_its_twin(name):
    parts, count = scenes.SETS[name]
    t, x = scenes.body(*parts)
    x[:40] += 60 * RNG.normal(size=x[:40].shape).cumsum(axis=0) / 5  # anything else
    steps = len(x) // 2 // POINTS * POINTS
    loop = scenes.baseline().positions
    loop = np.array(
        [np.interp(np.arange(POINTS), np.linspace(0, POINTS, len(loop)), c) for c in loop.T]
    )
    mean = loop.mean(axis=1, keepdims=True)
    levels = ((x[: 2 * steps : 2] + x[1 : 2 * steps : 2]).T / 2 - mean).astype(
        np.float32, order="C"
    )
    each = np.ones((steps // POINTS, len(loop), 2), np.float32)
    points = np.tile((loop - mean).astype(np.float32), (len(each), 1, 1))
    loops = Loops(points, each, each, 0 * levels)
    path = align(levels, loops, np.full(steps, tuned.other), np.zeros(steps, bool))
    twin = counting_twin(levels.astype(float), loop - mean, 1.0)
    moving = ~path.still[2:]  # in a rest, many paths are equally likely
    assert np.mean(path.points[2:][moving] == twin[moving]) > 0.99
    assert (twin[:15] == OFF).all()
    laps = np.sum(np.diff(twin[twin != OFF]) % POINTS) / POINTS
    estimator = PhaseEstimator(5.0)
    estimator.process(t, x)
    assert round(laps) == estimator.finish().cycle == count


@entry
def run_kernels(state, odds, follower, loops, step, usual, weighed, path, pairs, found):
    """One entry for all, since each would compile for seconds."""
    forward.advance(state[0], odds, tuned.jitter, 1.0)
    likelihood.weigh_bins(loops, step, follower[0].match, usual, weighed)
    found[0] = learning._likeliest_path(follower[0], loops, usual, len(path), path)
    found[1], found[2], _ = warping.compare(pairs, 48, 48)


@pytest.fixture(scope="module")
def ran():
    """The kernels' inputs, from a tracker that is a fifth of the way round, and their results."""
    t, x, _ = simulate.movement(30, noise=0.1)
    estimator, done = PhaseEstimator(3.0), 2000
    estimator.process(t[:done], x[:done])
    tracker = estimator._pipeline.tracker
    while not 0.2 < tracker._chosen["follower"]["filter"]["phase"] % 1 < 0.3:
        estimator.update(t[done], x[done])
        done += 1
    follower, loops = np.array([tracker._chosen["follower"]]), tracker._loops.copy()
    state, pairs = records.zeros(1, Filter), records.zeros(2, windows.Window)
    state["belief"] = belief = RNG.random((TEMPOS, BINS)) ** 8
    state["mass"], odds = belief.sum(), RNG.random(BINS).astype(np.float32)
    angle = 2 * np.pi * np.cumsum(1 + 0.2 * np.sin(np.arange(256) / 15)) / 48
    pairs["features"] = np.sin(angle + RNG.random((2, 2, 1))) + 0.1 * RNG.normal(size=(2, 2, 256))
    pairs["weight"] = 0.3, 0.7
    weighed, path, found = np.empty(BINS, np.float32), np.empty(90), np.empty(3)
    step = int(follower["pace"]["steps"][0]) - 1
    run_kernels(state, odds, follower, loops, step, 0.9, weighed, path, pairs, found)
    return locals()


def test_the_filter_follows_its_twin(ran):
    tempos, belief = np.arange(TEMPOS) - TEMPOS // 2, ran["belief"] / ran["belief"].sum()
    change = np.zeros((TEMPOS, TEMPOS))  # [to, from]
    for i, side in enumerate(tempos):
        for j in {i - 1, i + 1} & set(range(TEMPOS)):
            change[j, i] = (
                SPAN * tuned.tempo_leak * (1 + (abs(tempos[j]) < abs(side)) * abs(side) / 4)
            )
    belief = (change + np.diag(1 - change.sum(axis=0))) @ belief
    for row, extra in enumerate(tempos * tuned.tempo_step):
        whole, part = divmod(SPAN * (1 + extra), 1)
        moved = np.roll(belief[row], int(whole))
        belief[row] = (1 - part) * moved + part * np.roll(moved, 1)
    belief[TEMPOS // 2] += SPAN * tuned.jump / BINS**2
    belief *= ran["odds"] ** SPAN
    np.testing.assert_allclose(ran["state"]["belief"][0], belief, rtol=1e-4)
    mean = np.angle(belief.sum(axis=0) @ np.exp(2j * np.pi * np.arange(BINS) / BINS)) / 2 / np.pi
    assert ran["state"]["phase"][0] == pytest.approx(mean, abs=1e-4)


def likelihood_twin(loops, match, step):
    distance = np.zeros(BINS)
    for loop in loops:
        now, before = loop["trail"][step % TRAIL], loop["trail"][(step - 2) % TRAIL]
        x = loop["scale"] * [now, now - before]
        y = loop["scale"][:, None] * [loop["points"], loop["points"] - np.roll(loop["points"], 2)]
        weight = tuned.straying / (tuned.straying + loop["recent"])
        size = np.clip((weight * x) @ y / (weight @ y**2), SMALLEST, tuned.largest)
        distance += weight @ (x[:, None] - size * y) ** 2
    tail = (
        tuned.tail * (1 + tuned.blur_tail * (1 - 0.9) * match["smoothness"]) / match["independent"]
    )
    return (tail + distance.min()) / (tail + distance) + 1e-4


def test_the_likelihood_follows_its_twin(ran):
    twin = likelihood_twin(ran["loops"], ran["follower"]["match"][0], ran["step"])
    np.testing.assert_allclose(ran["weighed"], twin, rtol=1e-3)


def test_the_path_that_is_learned_from_follows_its_twin(ran):
    best, moves = np.zeros(BINS), []
    for step in range(ran["step"] - 88, ran["step"] + 1, SPAN):
        ways = [np.roll(best, far) + np.log(tuned.path_bend) * abs(far - SPAN) for far in range(5)]
        moves.append(np.argmax(ways, axis=0))
        odds = likelihood_twin(ran["loops"], ran["follower"]["match"][0], step)
        best = np.max(ways, axis=0) + SPAN * np.log(odds)
    path = [BINS + best.argmax()]
    for move in moves[:0:-1]:
        path.append(path[-1] - move[path[-1] % BINS])
    assert ran["found"][0]
    np.testing.assert_array_equal(ran["path"][1::SPAN], path[::-1])


def test_warping_follows_its_twin(ran):
    rows, weights = ran["pairs"]["features"].astype(float), ran["pairs"]["weight"]
    lags, points = 40 + np.arange(16), np.arange(48)
    costs = np.einsum(
        "c,cfpl->pl", weights, (rows[..., :48, None] - rows[..., points[:, None] + lags]) ** 2
    )
    apart = np.abs(lags - lags[:, None])
    bends, total, back = np.where(apart > 1, np.inf, tuned.bend * apart), np.zeros(16), []
    for cost in costs:
        back.append((total + bends).argmin(axis=1))
        total = (total + bends).min(axis=1) + cost
    path = [total.argmin()]
    for came in back[:0:-1]:
        path.append(came[path[-1]])
    now, before = rows[..., :48], rows[..., points + lags[path[::-1]]]
    agreement = 2 * (now * before).sum(axis=2) / (now**2 + before**2).sum(axis=2)
    assert np.ptp(path) > 2
    assert ran["found"][1:] == pytest.approx(
        [weights @ agreement.mean(1), weights @ agreement[:, 1]], 1e-4
    )
