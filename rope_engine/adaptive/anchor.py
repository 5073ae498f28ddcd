"""Where phase zero lies on the loop: on a baseline's, on the main peak, or where it was."""

import math

import numpy as np

from rope_engine.adaptive.features import DELAY
from rope_engine.adaptive.filter import wrap
from rope_engine.adaptive.state import AT_BASELINE, AT_PEAK, BASELINE, BEST_KNOWN, BINS, LAST_KNOWN
from rope_engine.jit import Floats, Record, kernel, scratch
from rope_engine.limits import MAX_CHANNELS
from rope_engine.loops import NEAR_TIE, choose_peak, locate_peak, prominence, vertex

TIE = 0.1  # of fit: an alignment must beat the current one by this much to replace it
PEAK_REACH = 0.05  # cycles that the peak is followed from one lesson to the next
SAME_TEMPO = 1.7  # the ratio of periods within which a remembered loop is tried
SETTLING = 5.0  # cycles learned, until which a new loop is aligned to it again
WELL_KNOWN = 20.0  # cycles learned, at which a loop replaces any other as the best known
SAME_LOOP = 0.6  # the fit from which a new lock is a remembered movement
_TWICE = 2 * BINS


@kernel
def place_zero(s: Record, channels: Record, afresh: bool) -> None:
    """Put `zero` on the baseline's or on the peak, keeping to the last choice unless `afresh`."""
    zero = s.zero
    if s.anchor == AT_BASELINE:
        zero = _align(s, channels, BASELINE, afresh) - DELAY / BINS
    elif s.anchor == AT_PEAK:
        zero = _peak(s, channels, afresh) - DELAY / BINS
    elif s.lessons <= SETTLING and recall_zero(s, channels):
        return
    s.zero += wrap(zero - s.zero)


@kernel
def remember_loop(s: Record, channels: Record) -> None:
    """Keep the loop that a new lock is about to replace."""
    for slot in (BEST_KNOWN, LAST_KNOWN):
        if slot == LAST_KNOWN or s.lessons >= min(s.past_lessons[slot], WELL_KNOWN):
            s.past_zero[slot], s.past_period[slot] = s.zero, s.period
            s.past_lessons[slot] = s.lessons
            for i in range(len(channels)):
                for b in range(BINS):
                    channels[i].references[slot, b] = channels[i].loop[0, b]


@kernel
def recall_zero(s: Record, channels: Record) -> bool:
    """If the new loop is a remembered one, put zero back on the same point of the movement."""
    for slot in range(BASELINE):
        similar = s.period / SAME_TEMPO < s.past_period[slot] < s.period * SAME_TEMPO
        if similar and s.past_lessons[slot] >= 2:
            start = _align(s, channels, slot, True)
            if s.fit >= SAME_LOOP:
                s.zero += wrap(start + s.past_zero[slot] - s.zero)
                return True
    return False


@kernel
def _align(s: Record, channels: Record, slot: int, afresh: bool) -> float:
    """Slide the reference round the loop. Return where its start fits best, in cycles."""
    fits = scratch(BINS, np.float64)
    _fits(channels, slot, fits)
    best, held = 0, int((s.zero - math.floor(s.zero)) * BINS + DELAY + 0.5) % BINS
    for b in range(BINS):
        if fits[b] > fits[best]:
            best = b
    while max(fits[held - 1], fits[(held + 1) % BINS]) > fits[held]:
        held = (held + (1 if fits[(held + 1) % BINS] > fits[held] else -1)) % BINS
    if not afresh and fits[held] + TIE > fits[best]:
        best = held
    s.fit, s.runner_up = min(max(fits[best], 0.0), 1.0), 0.0
    for b in range(BINS):
        if b != best and fits[b - 1] < fits[b] >= fits[(b + 1) % BINS]:
            s.runner_up = max(s.runner_up, fits[b])
    return (best + vertex(fits[best - 1], fits[best], fits[(best + 1) % BINS])) / BINS


@kernel
def _fits(channels: Record, slot: int, fits: Floats) -> None:
    """Write the correlation of loop and reference at each shift.

    Against a baseline all channels share one scale, so an axis that barely moves has little say.
    Against a remembered loop each has its own.
    """
    loop, sums = scratch(_TWICE, np.float64), scratch(BINS, np.float64)
    sums[:] = 0.0
    unitless = slot != BASELINE
    loop_power, reference_power = 0.0, 0.0
    for i in range(len(channels)):
        c = channels[i]
        mean, reference_mean, power = 0.0, 0.0, 0.0
        for b in range(BINS):
            mean += c.loop[0, b] / BINS
            reference_mean += c.references[slot, b] / BINS
        for b in range(BINS):
            loop[b] = loop[b + BINS] = c.loop[0, b] - mean
            power += (c.references[slot, b] - reference_mean) ** 2 / BINS
        # A channel that is only noise says nothing; a still one still counts against the fit.
        say = c.trust[0] if c.trust[0] > 0 else 1.0 * (not unitless and not c.absent)
        if unitless and say > 0:
            say /= max(power, c.power[0])
        loop_power += say * c.power[0]
        reference_power += say * power
        for b in range(BINS):
            value = say * c.references[slot, b]
            for shift in range(BINS):
                sums[shift] += value * loop[b + shift]
    size = BINS * math.sqrt(loop_power) * math.sqrt(reference_power)
    for b in range(BINS):
        fits[b] = sums[b] / size if size > 0 else 0.0


@kernel
def _peak(s: Record, channels: Record, afresh: bool) -> float:
    """Return where the main peak is. The chosen one stays until another is clearly taller."""
    tops, troughs = scratch(MAX_CHANNELS, np.float64), scratch(MAX_CHANNELS, np.float64)
    for i in range(len(channels)):
        top, trough = prominence(channels[i].loop[0])
        tops[i], troughs[i] = channels[i].trust[0] * top, channels[i].trust[0] * trough
    best, sign = choose_peak(tops[: len(channels)], troughs[: len(channels)])
    held = (tops if s.peak_sign > 0 else troughs)[s.peak_channel]
    if afresh or held < NEAR_TIE * (tops if sign > 0 else troughs)[best]:
        afresh, s.peak_channel, s.peak_sign = True, best, sign
    row, sign = channels[s.peak_channel].loop[0], s.peak_sign
    highest = locate_peak(row, sign, 0.0, 0.5)
    near = locate_peak(row, sign, s.zero - math.floor(s.zero) + DELAY / BINS, PEAK_REACH)
    overtaken = (
        sign * row[round(near * BINS) % BINS] < NEAR_TIE * sign * row[round(highest * BINS) % BINS]
    )
    return highest if afresh or overtaken else near
