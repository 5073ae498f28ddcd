"""One phase zero for each movement in the recording, however often it stops and starts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.follow.state import POSITION
from rope_engine.jit import Floats
from rope_engine.loops import binned, main_peak, turned
from rope_engine.offline.learning import Loops
from rope_engine.offline.paths import Path
from rope_engine.offline.tuning import tuned
from rope_engine.offline.viterbi import likeliest
from rope_engine.settings import Settings

MAX_MOVEMENTS = 32  # any more share the last one's zero
FINE = 8  # places between two points, at which a baseline is tried
_AROUND = np.arange(POINTS)
_APART = np.abs((_AROUND - _AROUND[:, None] + POINTS // 2) % POINTS - POINTS // 2)


class Turns(NamedTuple):
    """How each block's loop lies on the loop of its movement."""

    movement: NDArray[np.int64]  # -1 for a block that is in no run
    shift: Floats  # its point that is the movement's point 0


def find_turns(loops: Loops, path: Path, runs: list[slice]) -> Turns:
    """Group the runs by shape, and turn each block's loop onto the commonest of its group."""
    blocks = len(loops.points)
    turns = Turns(np.full(blocks, -1), np.zeros(blocks))
    slopes = loops.points - np.roll(loops.points, 2, axis=2)
    slopes *= np.sqrt(
        loops.share.sum(axis=2, keepdims=True) / (slopes.var(axis=2, keepdims=True) + 1e-37)
    )
    slopes = slopes.reshape(blocks, -1) / (np.linalg.norm(slopes, axis=(1, 2))[:, None] + 1e-30)
    shapes = path.shape.reshape(blocks, POINTS).mean(
        axis=1, where=~path.resting.reshape(blocks, POINTS) | (_AROUND == 0)
    )
    waiting = sorted(_pieces(path, runs), key=len)
    for movement in range(MAX_MOVEMENTS):
        if not waiting:
            break
        longest = waiting[-1]
        model = slopes[longest[int(shapes[longest].argmax())]].reshape(-1, POINTS)
        fits = slopes @ np.array([np.roll(model, shift, axis=1).ravel() for shift in _AROUND]).T
        last = movement == MAX_MOVEMENTS - 1
        alike = [last or p is longest or fits[p].max(axis=1).mean() > tuned.same for p in waiting]
        for piece in (piece for piece, yes in zip(waiting, alike, strict=True) if yes):
            turns.movement[piece] = movement
            turns.shift[piece] = likeliest(fits[piece], tuned.turn * np.minimum(_APART, 4) ** 2)
        waiting = [piece for piece, yes in zip(waiting, alike, strict=True) if not yes]
    return turns


def _pieces(path: Path, runs: list[slice]) -> list[NDArray[np.int64]]:
    """Return the blocks of each run, cut at any block of rest: another movement may follow it."""
    rests, pieces = path.resting.reshape(-1, POINTS).mean(axis=1) > 0.75, []
    for run in runs:
        blocks = np.arange(run.start // POINTS, (run.stop - 1) // POINTS + 1)
        pieces += np.split(blocks, np.flatnonzero(rests[blocks][:-1] & ~rests[blocks][1:]) + 1)
    return pieces


class Anchor(NamedTuple):
    """A movement's phase zero."""

    point: float
    weights: Floats  # of each channel, for timing
    fit: float  # to the baseline
    peak: tuple[int, float] | None  # the channel and the sign of the peak that it is on


def place_zero(
    loops: Loops, turns: Turns, movement: int, onset: float, settings: Settings
) -> Anchor:
    """Return zero on a movement's mean loop. `onset` is the point at which the movement began."""
    blocks = np.flatnonzero(turns.movement == movement)
    points = (_AROUND + turns.shift[blocks, None].astype(int)) % POINTS
    loop = (
        np.take_along_axis(loops.points[blocks], points[:, None], axis=2)
        .mean(axis=0, dtype=float)
        .T
    )
    loop -= loop.mean(axis=0)
    power, slopes = loop.var(axis=0), loop - np.roll(loop, 2, axis=0)
    trust = (power / (power + loops.noise[blocks, :, POSITION].mean(axis=0) + 1e-300)) ** 1.5
    weights = loops.share[blocks].sum(axis=2).mean(axis=0) / (slopes.var(axis=0) + 1e-300)
    unfiltered = slice(len(power) // 2 if settings.tau_min else 0, None)
    # A point's value is the mean of the step that ends there, so it lies half a point earlier.
    if settings.baseline:
        known = settings.baseline.seen_in(settings.frame)
        known = binned(np.delete(known, settings.reference or [], axis=1), POINTS)
        own, known = (a * np.sqrt(trust[unfiltered] + 1e-3) for a in (loop[:, unfiltered], known))
        fits = [
            np.vdot(turned(own, place / FINE / POINTS), known) for place in range(FINE * POINTS)
        ]
        fit = max(fits) / (np.linalg.norm(own) * np.linalg.norm(known) + 1e-300)
        return Anchor(int(np.argmax(fits)) / FINE - 0.5, weights, max(float(fit), 0.0), None)
    if settings.zero == "peak":
        place = main_peak(loop[:, unfiltered], trust[unfiltered]) * POINTS
        heights = (loop[round(place) % POINTS] * trust / (np.sqrt(power) + 1e-300))[unfiltered]
        channel = int(np.abs(heights).argmax())
        return Anchor(
            place - 0.5, weights, np.nan, (unfiltered.start + channel, np.sign(heights[channel]))
        )
    if settings.zero == "rest":
        speeds = np.roll(slopes**2 @ weights, -1)
        speeds = speeds + np.roll(speeds, 1) + np.roll(speeds, -1)
        apart = _APART[round(onset) % POINTS] / POINTS
        onset = float(np.argmin(speeds / (speeds.mean() + 1e-300) + 4 * apart**2)) - 0.5
    return Anchor(onset, weights, np.nan, None)
