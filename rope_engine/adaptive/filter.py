"""The forward filter over phase and tempo, and the flywheel that smooths its answer."""

import math

import numpy as np

from rope_engine.adaptive import tuning
from rope_engine.adaptive.state import BINS, TEMPOS, TRAIL
from rope_engine.jit import Record, Singles, kernel, scratch

MIDDLE = TEMPOS // 2
_COS = np.cos(np.arange(BINS) * math.tau / BINS).astype(np.float32)
_SIN = np.sin(np.arange(BINS) * math.tau / BINS).astype(np.float32)
_WRAPPED = BINS + 2
_CELLS = TEMPOS * _WRAPPED
ONE = np.float32(1)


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
    s.phase = s.steady = 1 - 1 / BINS
    s.tempo, s.focus, s.strain = 1.0, 1.0, 0.0


@kernel
def weigh_bins(s: Record, channels: Record, likelihood: Singles) -> None:
    """Write how likely the newest features are in each bin of the loop; the best gets 1."""
    distance = scratch(BINS, np.float64)
    distance[:] = tuning.TAIL
    row = (s.steps - 1) % TRAIL
    for i in range(len(channels)):
        c = channels[i]
        if c.absent:
            continue
        position, velocity = c.trail[0, row], c.trail[1, row]
        for b in range(BINS):
            distance[b] += (
                c.weight[0] * (position - c.loop[0, b]) ** 2
                + c.weight[1] * (velocity - c.loop[1, b]) ** 2
            )
    nearest = distance[0]
    for b in range(BINS):
        nearest = min(nearest, distance[b])
    for b in range(BINS):
        likelihood[b] = max(nearest / distance[b], 1e-5) ** tuning.SHARP


@kernel
def advance(s: Record, likelihood: Singles) -> float:
    """Move the belief on by one step and weigh it. Return how far the phase moved, in cycles."""
    mixed = scratch(_CELLS, np.float32)
    _change_tempo(s, mixed)
    phases = scratch(BINS, np.float32)
    phases[:] = 0
    jump = np.float32(tuning.JUMP / BINS / BINS)
    total, tempo = np.float32(0), np.float32(0)
    for row in range(TEMPOS):
        extra = (row - MIDDLE) * tuning.TEMPO_STEP
        spread = tuning.WANDER * (1 - abs(extra))
        stay, skip = np.float32(max(-extra, 0) + spread), np.float32(max(extra, 0) + spread)
        move = ONE - stay - skip
        floor = jump if row == MIDDLE else jump * np.float32(0.01)
        mass, at = np.float32(0), row * _WRAPPED
        for b in range(BINS):
            odds = skip * mixed[at + b] + move * mixed[at + b + 1] + stay * mixed[at + b + 2]
            odds = (odds + floor) * likelihood[b]
            s.belief[row, b] = odds
            phases[b] += odds
            mass += odds
        total += mass
        tempo += mass * np.float32(extra)
    scale = ONE / total
    for row in range(TEMPOS):
        for b in range(BINS):
            s.belief[row, b] *= scale
    east, north = np.float32(0), np.float32(0)
    for b in range(BINS):
        east += phases[b] * _COS[b]
        north += phases[b] * _SIN[b]
    s.tempo = 1 + tempo * scale
    s.focus = min(1.0, math.sqrt(east * east + north * north) * scale)
    moved = wrap(math.atan2(north, east) / math.tau - s.phase)
    s.phase += moved
    return moved


@kernel
def _change_tempo(s: Record, mixed: Singles) -> None:
    """Let each tempo leak into its neighbours, more readily towards the usual one."""
    leak, pull = tuning.TEMPO_LEAK, tuning.TEMPO_PULL
    for row in range(TEMPOS):
        side = row - MIDDLE
        slower, faster = max(row - 1, 0), min(row + 1, TEMPOS - 1)
        from_slower = np.float32((leak + pull * max(1 - side, 0)) * (row > 0))
        from_faster = np.float32((leak + pull * max(1 + side, 0)) * (row < TEMPOS - 1))
        keep = np.float32(1 - leak * (faster - slower) - pull * abs(side))
        at = row * _WRAPPED
        for b in range(BINS):
            mixed[at + b + 2] = (
                keep * s.belief[row, b]
                + from_slower * s.belief[slower, b]
                + from_faster * s.belief[faster, b]
            )
        mixed[at], mixed[at + 1] = mixed[at + BINS], mixed[at + BINS + 1]


@kernel
def turn_flywheel(s: Record) -> None:
    """Advance the steady phase at the usual tempo, pulled towards the filter's."""
    s.steady += (1 + tuning.FLY_TEMPO * (s.tempo - 1)) / BINS
    pull = wrap(s.phase - s.steady)
    gain = tuning.FLY_GAIN * (1 + (pull / tuning.FLY_SNAP) ** 2) / BINS
    s.steady += min(gain, 1.0) * s.focus * pull
    s.strain += (pull * pull - s.strain) / BINS


@kernel
def estimate(s: Record) -> float:
    """Return the best guess of a phase that rises evenly through the cycle."""
    return float(s.steady + tuning.DIRECT * s.focus * wrap(s.phase - s.steady))
