"""Where phase zero lies on the loop, and keeping it there from one loop to the next.

A few earlier loops are remembered, each with its zero. A loop that resembles one takes its zero.
Any other takes its zero from the phase that led into it, and is then remembered too.
Only the last `signals` channels are used: those did not pass tau_min's filter, which delays.
"""

import math

import numpy as np

from rope_engine.adaptive.count.aligner import BRIDGE
from rope_engine.adaptive.follow.features import DELAY
from rope_engine.adaptive.follow.filter import wrap
from rope_engine.adaptive.follow.state import BINS, MEMORY, POSITION, Follower
from rope_engine.adaptive.output.alignment import align, align_part, highest
from rope_engine.adaptive.output.onset import find_onset, find_rest
from rope_engine.adaptive.output.phase import phase_at
from rope_engine.adaptive.output.state import (
    AT_BASELINE,
    AT_PEAK,
    AT_REST,
    BASELINE,
    REPERTOIRE,
    Zero,
)
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Singles, kernel, scratch
from rope_engine.limits import MAX_CHANNELS
from rope_engine.loops import choose_peak, locate_main, locate_peak, prominence

TEMPO_RANGE = 2.5  # the ratio of periods within which it is tried
PEAK_REACH = 3  # bins that the peak is followed from one cycle to the next
REVISIT = 4  # cycles from one look at the repertoire to the next, once a loop is not new
_LAG = DELAY / BINS


@kernel
def carry_zero(s: Stream, channels: Channels, k: int, parts: int, same_unit: bool) -> None:
    """Place zero on the loop of hypothesis `k`, which is about to be chosen."""
    z, f, own = s.zero, s.hypotheses[k].follower, channels[-s.history.signals :]
    if parts > 1:
        row = BASELINE if z.anchor == AT_BASELINE else highest(z.uses)
        place = -_LAG if row == BASELINE else z.places[row]
        z.place = (align_part(own, k, row, parts) + place + _LAG) / parts - _LAG
        return
    if z.anchor == AT_BASELINE:
        place_zero(s, channels, k, math.nan)
        return
    # A first zero lies a little before the onset, so that a set's last cycle passes it.
    onset = math.nan if same_unit else find_onset(s, channels, k)
    led_in = f.filter.phase - wrap(phase_at(s, f.pace.time) + z.shift)
    led_in = led_in if same_unit else onset - tuned.early
    unbroken = s.choice.tracking or s.history.now - s.choice.lost < BRIDGE * f.pace.period
    row, place, fit = _recall(z, own, k, f.pace.period, led_in)
    if fit >= tuned.recall:
        _adopt(z, row, place)
    elif same_unit and unbroken:
        z.place = led_in
    else:
        z.place = place if fit > 0 else led_in
        z.moves += s.choice.locks > 0
        z.shift = z.marks = 0.0
        s.count.curves = 0.0
        place_zero(s, channels, k, onset)


@kernel
def place_zero(s: Stream, channels: Channels, k: int, onset: float) -> None:
    """Put zero afresh on the baseline's zero, the main peak or the rest. `onset` may be NaN."""
    z, own = s.zero, channels[-s.history.signals :]
    if z.anchor == AT_BASELINE:
        place, z.fit, z.runner_up = align(own, k, BASELINE, math.nan)
    elif z.anchor == AT_PEAK:
        tops, troughs = scratch(MAX_CHANNELS, np.float64), scratch(MAX_CHANNELS, np.float64)
        for i in range(len(own)):
            loop = own[i].loops[k]
            top, trough = prominence(loop.points)
            tops[i], troughs[i] = loop.trust[POSITION] * top, loop.trust[POSITION] * trough
        z.peak_channel, z.peak_sign = choose_peak(tops[: len(own)], troughs[: len(own)])
        place = locate_main(own[z.peak_channel].loops[k].points, z.peak_sign)
    elif z.anchor == AT_REST:
        onset = find_onset(s, channels, k) if math.isnan(onset) else onset
        place = find_rest(channels["loops"][:, k], onset) + _LAG
    else:
        return
    z.place += wrap(place - _LAG - z.place)


@kernel
def keep_zero(s: Stream, channels: Channels) -> None:
    """After each cycle that is learned: keep zero on the same point of the movement."""
    z, k, own = s.zero, s.choice.chosen, channels[-s.history.signals :]
    f, before = s.hypotheses[k].follower, z.place
    if s.choice.parts > 1:
        return
    if z.anchor == AT_BASELINE:
        place, z.fit, z.runner_up = align(own, k, BASELINE, z.place + _LAG)
        z.place = place - _LAG
    elif f.learning.cycles <= MEMORY or s.choice.tenure % REVISIT == 0:
        _revisit(z, own, k, f)
    if z.anchor == AT_PEAK:
        z.place = (
            _follow_peak(own[z.peak_channel].loops[k].points, z.peak_sign, z.place + _LAG) - _LAG
        )
    elif z.anchor == AT_REST:
        z.place = find_rest(channels["loops"][:, k], z.place)
    z.place = before + wrap(z.place - before)


@kernel
def _follow_peak(points: Singles, sign: float, place: float) -> float:
    """Return the peak next to `place`, unless that is no longer half as high as the highest."""
    near = locate_peak(points, sign, place - math.floor(place), PEAK_REACH / BINS)
    top = locate_main(points, sign)
    low = sign * points[round(near * BINS) % BINS] < 0.5 * sign * points[round(top * BINS) % BINS]
    return top if low else near


@kernel
def _revisit(z: Zero, channels: Channels, k: int, f: Follower) -> None:
    """Take zero from the remembered loop that this one still is, or else remember this one."""
    row, place, fit = _recall(z, channels, k, f.pace.period, z.place)
    if fit >= tuned.known:
        _adopt(z, row, place)
        z.uses[row] += 1
        if z.uses[row] > MEMORY:
            return
    elif f.learning.cycles >= 2:
        row = 0
        for other in range(REPERTOIRE):  # the least used makes room
            row = other if z.uses[other] < z.uses[row] else row
        z.uses[row] = 1
    else:
        return
    z.places[row], z.periods[row] = wrap(z.place), f.pace.period
    z.peaks[row, 0], z.peaks[row, 1] = z.peak_channel, z.peak_sign
    for i in range(len(channels)):
        for b in range(BINS):
            channels[i].known[row, b] = channels[i].loops[k].points[b]


@kernel
def _adopt(z: Zero, row: int, place: float) -> None:
    z.place, z.peak_channel, z.peak_sign = place, z.peaks[row, 0], z.peaks[row, 1]


@kernel
def _recall(
    z: Zero, channels: Channels, k: int, period: float, held: float
) -> tuple[int, float, float]:
    """Return the remembered loop that is most like this one, where its zero falls, and the fit."""
    best = -1, 0.0, 0.0
    for row in range(REPERTOIRE):
        if z.uses[row] == 0 or not 1 / TEMPO_RANGE < z.periods[row] / period < TEMPO_RANGE:
            continue
        place, fit, _ = align(channels, k, row, held - z.places[row])
        if fit > best[2]:
            best = row, place + z.places[row], fit
    return best
