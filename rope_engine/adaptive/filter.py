"""The forward filter over phase and tempo."""

import math

import numpy as np

from rope_engine.adaptive.state import BINS, TEMPOS, TRAIL
from rope_engine.jit import Record, Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, lesser, load, spread, store, total

MIDDLE = TEMPOS // 2
TEMPO_STEP = 0.05  # of the usual tempo, between neighbouring tempos
TEMPO_LEAK = 0.054  # chance in each step of moving to either neighbour
TEMPO_PULL = 0.02  # added towards the usual tempo, for each tempo away from it
WANDER = 0.02  # chance in each step of slipping a bin either way
JUMP = 0.01  # chance in each cycle of starting anywhere
TAIL = 6.4  # noise variances; a miss beyond this is forgiven more and more, as in a t distribution
UNREST = 4.0  # times the recent miss, added to TAIL: a signal that fits nowhere is trusted less
UNREST_RATE = 0.05  # per step
_COS = np.cos(np.arange(BINS) * math.tau / BINS).astype(np.float32)
_SIN = np.sin(np.arange(BINS) * math.tau / BINS).astype(np.float32)
_LEAST = np.float32(1e-6)  # keeps products clear of denormal numbers, which are slow
_FAR = 1e15  # standard deviations; keeps squares within single precision
_WRAPPED = BINS + 2
_CELLS = TEMPOS * _WRAPPED


@kernel
def wrap(cycles: float) -> float:
    """Return the equal phase difference that lies within half a cycle of zero."""
    return cycles - math.floor(cycles + 0.5)


@kernel
def start_filter(s: Record) -> None:
    """Put the filter at the end of the loop, at about the usual tempo."""
    for row in range(TEMPOS):
        for b in range(BINS):
            away = wrap((b + 1) / BINS) * BINS / 2
            s.belief[row, b] = 1 / ((1 + away * away) ** 2 * (2 + (row - MIDDLE) ** 2))
    s.best_path[:] = 0
    s.best_path[BINS - 1] = 1
    s.moves[:] = 1
    s.phase = 1 - 1 / BINS
    s.mass, s.tempo, s.focus, s.unrest = 1.0, 1.0, 1.0, 0.5


@kernel
def weigh_bins(s: Record, channels: Record, likelihood: Singles) -> None:
    """Write how likely the newest features are in each bin of the loop; the best gets 1."""
    tail, row = TAIL + UNREST * s.unrest, (s.steps - 1) % TRAIL
    for b in range(0, BINS, WIDTH):
        store(likelihood, b, spread(tail))
    for i in range(len(channels)):
        c = channels[i]
        if c.absent:
            continue
        position = spread(min(max(c.scale[0] * c.trail[0, row], -_FAR), _FAR))
        velocity = spread(min(max(c.scale[1] * c.trail[1, row], -_FAR), _FAR))
        for b in range(0, BINS, WIDTH):
            apart, faster = position - load(c.scaled[0], b), velocity - load(c.scaled[1], b)
            store(likelihood, b, load(likelihood, b) + apart * apart + faster * faster)
    nearest = _least(likelihood)
    s.unrest += UNREST_RATE * (min(nearest - tail, 20 * tail) - s.unrest)
    for b in range(BINS):
        odds = nearest / likelihood[b]
        likelihood[b] = odds * math.sqrt(odds) + _LEAST


@kernel
def _least(row: Singles) -> float:
    lanes, least = scratch(WIDTH, np.float32), load(row, 0)
    for b in range(WIDTH, BINS, WIDTH):
        least = lesser(least, load(row, b))
    store(lanes, 0, least)
    result: float = lanes[0]
    for j in range(1, WIDTH):
        result = min(result, lanes[j])
    return result


@kernel
def advance(s: Record, likelihood: Singles) -> None:
    """Move the belief on by one step, weigh it, and read the phase off it."""
    mixed = scratch(_CELLS, np.float32)
    _change_tempo(s, mixed)
    mass = east = north = hurry = spread(0)
    for row in range(TEMPOS):
        extra = (row - MIDDLE) * TEMPO_STEP
        wander = WANDER * (1 - abs(extra))
        stay, skip = max(-extra, 0.0) + wander, max(extra, 0.0) + wander
        # A little belief everywhere lets an early beat pull the phase to it at once.
        jump = spread(JUMP / BINS**2 * (1.0 if row == MIDDLE else 0.01))
        for b in range(0, BINS, WIDTH):
            at = row * _WRAPPED + b
            odds = jump + spread(skip) * load(mixed, at) + spread(stay) * load(mixed, at + 2)
            odds = (odds + spread(1 - stay - skip) * load(mixed, at + 1)) * load(likelihood, b)
            store(s.belief[row], b, odds)
            mass, hurry = mass + odds, hurry + spread(extra) * odds
            east, north = east + odds * load(_COS, b), north + odds * load(_SIN, b)
    s.mass = total(mass)
    x, y = total(east) / s.mass, total(north) / s.mass
    s.tempo, s.focus = 1 + total(hurry) / s.mass, min(1.0, math.sqrt(x * x + y * y))
    s.phase += wrap(math.atan2(y, x) / math.tau - s.phase)


@kernel
def _change_tempo(s: Record, mixed: Singles) -> None:
    """Let each tempo leak into its neighbours, more readily towards the usual one."""
    scale = 1 / s.mass
    leak, pull = scale * TEMPO_LEAK, scale * TEMPO_PULL
    for row in range(TEMPOS):
        side = row - MIDDLE
        slower, faster = max(row - 1, 0), min(row + 1, TEMPOS - 1)
        from_slower = spread((leak + pull * max(1 - side, 0)) * (row > 0))
        from_faster = spread((leak + pull * max(1 + side, 0)) * (row < TEMPOS - 1))
        keep = spread(scale - leak * (faster - slower) - pull * abs(side))
        at = row * _WRAPPED
        for b in range(0, BINS, WIDTH):
            odds = keep * load(s.belief[row], b) + from_slower * load(s.belief[slower], b)
            store(mixed, at + b + 2, odds + from_faster * load(s.belief[faster], b))
        mixed[at], mixed[at + 1] = mixed[at + BINS], mixed[at + BINS + 1]
