"""The forward filter over phase and tempo."""

import math

import numpy as np

from rope_engine.adaptive.follow.state import BINS, SPAN, TEMPOS, Filter
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, load, spread, store, total

MIDDLE = TEMPOS // 2
_COS = np.cos(np.arange(BINS) * math.tau / BINS).astype(np.float32)
_SIN = np.sin(np.arange(BINS) * math.tau / BINS).astype(np.float32)
_WRAPPED = BINS + WIDTH
_CELLS = TEMPOS * _WRAPPED


@kernel
def wrap(cycles: float) -> float:
    """Return the equal phase difference that lies within half a cycle of zero."""
    return cycles - math.floor(cycles + 0.5)


@kernel
def start_filter(s: Filter, phase: float, width: float) -> None:
    """Put the filter within about `width` cycles of `phase`, at about the usual tempo."""
    s.mass = 0.0
    for row in range(TEMPOS):
        for b in range(BINS):
            away = wrap(b / BINS - phase) / width
            s.belief[row, b] = 1 / ((1 + away**2) ** 2 * (2 + (row - MIDDLE) ** 2))
            s.mass += s.belief[row, b]
    s.phase = s.farthest = phase
    s.tempo, s.focus, s.power = 1.0, 1.0, 0.0


@kernel
def advance(s: Filter, likelihood: Singles, irregularity: float, distinct: float) -> None:
    """Move the belief on by SPAN steps, weigh it for each, and read the phase off it."""
    mixed = scratch(_CELLS, np.float32)
    _change_tempo(s, mixed)
    # An uneven rhythm gets a wider range of tempos and more jumps, and a steady one less.
    loose = irregularity / tuned.jitter
    step = min(tuned.tempo_step * math.sqrt(loose * math.sqrt(loose)), 0.2)
    # A jump between parts that look alike, such as the steps of a stride, is most likely wrong.
    jumps = tuned.jump * loose**2 * distinct**4 * SPAN / BINS**2
    mass = east = north = hurry = spread(0)
    for b in range(0, BINS, WIDTH):
        weight, here = load(likelihood, b) * load(likelihood, b), spread(0)
        for row in range(TEMPOS):
            extra = (row - MIDDLE) * step
            # A tempo moves the belief by a whole number of bins, and a part of it by one more.
            whole = int(SPAN * (1 + extra))
            part, at = SPAN * (1 + extra) - whole, row * _WRAPPED + WIDTH + b - whole
            odds = spread(1 - part) * load(mixed, at) + spread(part) * load(mixed, at - 1)
            # A little belief everywhere lets an early beat pull the phase to it at once.
            odds = (odds + spread(jumps if row == MIDDLE else 0.0)) * weight
            store(s.belief[row], b, odds)
            here, hurry = here + odds, hurry + spread(extra) * odds
        mass, east, north = mass + here, east + here * load(_COS, b), north + here * load(_SIN, b)
    s.mass = total(mass)
    x, y = total(east) / s.mass, total(north) / s.mass
    s.tempo, s.focus = 1 + total(hurry) / s.mass, min(1.0, math.sqrt(x * x + y * y))
    s.phase += wrap(math.atan2(y, x) / math.tau - s.phase)
    if s.focus > 0.5:
        s.phase += s.phase < s.farthest - tuned.late
        s.farthest = max(s.farthest, s.phase)


@kernel
def _change_tempo(s: Filter, mixed: Singles) -> None:
    """Let each tempo leak into its neighbours, more readily towards the usual one."""
    scale = 1 / s.mass
    leak = scale * tuned.tempo_leak * SPAN
    pull = leak / 4  # more towards the usual tempo, for each tempo away from it
    for row in range(TEMPOS):
        side = row - MIDDLE
        slower, faster = max(row - 1, 0), min(row + 1, TEMPOS - 1)
        from_slower = spread((leak + pull * max(1 - side, 0)) * (row > 0))
        from_faster = spread((leak + pull * max(1 + side, 0)) * (row < TEMPOS - 1))
        keep = spread(scale - leak * (faster - slower) - pull * abs(side))
        at = row * _WRAPPED + WIDTH
        for b in range(0, BINS, WIDTH):
            odds = keep * load(s.belief[row], b) + from_slower * load(s.belief[slower], b)
            store(mixed, at + b, odds + from_faster * load(s.belief[faster], b))
        store(mixed, at - WIDTH, load(mixed, at + BINS - WIDTH))
