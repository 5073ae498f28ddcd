"""Starting a follower: on a cycle from the history, or on a known loop."""

import math

from rope_engine.adaptive.follow.features import next_features, start_features
from rope_engine.adaptive.follow.filter import start_filter
from rope_engine.adaptive.follow.follower import step
from rope_engine.adaptive.follow.learning import WAIT
from rope_engine.adaptive.follow.likelihood import set_weights
from rope_engine.adaptive.follow.match import measure, update_noise
from rope_engine.adaptive.follow.state import BINS, FEATURES, SPAN, Follower, Loop
from rope_engine.adaptive.follow.timing import start_timing
from rope_engine.adaptive.search.periods import Trial
from rope_engine.adaptive.search.windows import Window
from rope_engine.adaptive.signal.history import History, Trace, latest, level
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, kernel

SEAM = 8  # bins over which the first loop's end is blended into its start


@kernel
def start_on_history(
    g: History,
    channels: Rows[Trace],
    windows: Rows[Window],
    f: Follower,
    loops: Rows[Loop],
    trial: Trial,
) -> None:
    """Take the trial's earlier cycle as the loop, and follow its later one up to the present."""
    start = latest(g) - trial.period - trial.earlier - 1e-3 * g.tick  # so that the last step fits
    start_features(g, channels, f.pace, loops, start, trial.earlier)
    for _ in range(BINS):
        next_features(g, channels, f.pace, loops, trial.earlier / BINS)
    for i in range(len(loops)):
        for b in range(BINS):
            loops[i].points[b] = 0.0 if math.isnan(loops[i].trail[b]) else loops[i].trail[b]
    _start(g, f, loops, trial.period, 1 - 1 / BINS)
    moving = 0
    for i in range(g.signals):
        moving += windows[i].weight > 0
    for i in range(len(loops)):
        repeats = trial.match.value * min(1, windows[i % g.signals].weight * moving)
        for k in range(FEATURES):
            loops[i].noise[k] = loops[i].power[k] * 2 * (1 - repeats)
    set_weights(f, loops)
    for _ in range(BINS // SPAN):
        step(g, channels, f, loops, trial.match.value, False)
    for i in range(len(loops)):
        for b in range(SEAM):
            onward = loops[i].trail[BINS + b]
            if not math.isnan(onward):
                loops[i].points[b] += (1 - (b + 1) / (SEAM + 1)) * (onward - loops[i].points[b])
    update_noise(1.0, loops)
    set_weights(f, loops)
    measure(f.match, loops[: g.signals])


@kernel
def start_on_points(
    g: History,
    channels: Rows[Trace],
    f: Follower,
    loops: Rows[Loop],
    period: float,
    newest: int,
    steps: int,
) -> None:
    """Take the points in `loops` as the loop, and follow the last `steps` up to bin `newest`."""
    first, width = newest + 1 - steps + BINS, period / BINS / g.tick
    _start(g, f, loops, period, (first - 1) / BINS)
    f.pace.time, f.pace.steps = latest(g) - (steps + 1e-3) * period / BINS, 0
    at = (f.pace.time - g.origin) / g.tick
    for i in range(len(loops)):
        # The cycle before is taken to have followed the loop too, about the same level.
        loop = loops[i]
        loop.base = level(channels[i], at, at + steps * width)
        for b in range(BINS):
            loop.levels[b] = loop.points[(first + b) % BINS]
            loop.base -= loop.levels[b] / steps if b < steps else 0.0
        loop.trail[:] = math.nan
    for k in range(FEATURES):
        mean = 0.0
        for i in range(len(loops)):
            mean += loops[i].power[k] / len(loops)
        for i in range(len(loops)):
            loops[i].noise[k] = tuned.known_noise * 0.5 * (loops[i].power[k] + mean)
    set_weights(f, loops)
    for _ in range(steps // SPAN):
        step(g, channels, f, loops, 1 - tuned.known_noise, False)
    measure(f.match, loops[: g.signals])


@kernel
def _start(g: History, f: Follower, loops: Rows[Loop], period: float, phase: float) -> None:
    f.pace.period, f.pace.rate = period, 1 / period
    f.learning.cycles, f.learning.due, f.learning.tick = 1.0, 2 + WAIT, g.tick / period
    f.learning.steps, f.learning.signals = 0, g.signals
    start_filter(f.filter, phase, 2 / BINS)
    start_timing(f.timing, phase)
    f.match.smoothness, f.match.independent = 0.0, 1.0
    for i in range(len(loops)):
        loops[i].sums[:] = 0.0
        loops[i].noise[:] = 0.0
        loops[i].recent[:] = 1.0
    set_weights(f, loops)
