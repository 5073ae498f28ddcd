"""Mains hum and other steady ripple: each tone is followed and subtracted, which delays nothing.

`tones.py` finds them. This is a least-mean-squares canceller that learns from differences between
samples, so that the signal's level and slow movement do not disturb it.
"""

import math

from rope_engine.conditioning.channel import TINY
from rope_engine.jit import Record, Rows, kernel

TONES = 4  # in a channel: the mains and its strongest harmonics
MEMORY = 0.4  # seconds over which a tone's amplitude and phase are averaged: a notch 0.8 Hz wide
MIN_MEMORY = 32.0  # samples
YOUNG = 3.0  # samples of memory with which a tone starts, and which a gap wears it down to
GROWTH = 0.25  # of memory a sample, as in a least-squares fit of phase and frequency
REVIEW = 16  # samples between corrections of the frequency
FASTEST = math.pi - 0.001  # radians a sample; at pi itself a tone has no phase
FAINT = 0.01  # of the signal's range; a tone below this, or below NOISY, is let go
NOISY = 4.0  # times the power that noise alone would give it
PATIENCE = 3.0  # memories for which it must stay so


class Tone(Record):
    """One frequency that is cancelled."""

    real: float  # the tone's value at the latest sample
    imaginary: float
    pace: float  # radians a sample
    cos: float
    sin: float
    cot: float  # of half the pace
    beat: float  # follows the slow beat of a tone near half the sampling rate
    memory: float  # in samples
    slip: float  # corrections of its phase since the last review, times its power
    weak: float  # samples for which it has been faint


class Hum(Record):
    """One channel's cancelling."""

    residue: float  # the latest value without its tones
    noise: float  # mean square of its change
    memory: float  # MEMORY in samples
    unreviewed: int
    tones: int


@kernel
def cancel(h: Hum, tones: Rows[Tone], value: float, steps: float, limit: float) -> float:
    """Return the value without its tones. `steps` sampling intervals have passed.

    A tone beyond `limit` has run away, as gaps and wild input can make it, and starts again.
    """
    for k in range(h.tones):
        tone = tones[k]
        cos, sin = tone.cos, tone.sin
        if steps > 1:
            cos, sin = math.cos(steps * tone.pace), math.sin(steps * tone.pace)
            tone.memory = max(tone.memory - (steps - 1) ** 2 / tone.memory, _young(tone))
        real = tone.real * cos - tone.imaginary * sin
        tone.real, tone.imaginary = real, tone.real * sin + tone.imaginary * cos
        if not abs(real) <= limit:
            tone.real = tone.imaginary = 0.0
        value -= tone.real
    change = value - h.residue if steps == 1 and not math.isnan(h.residue) else 0.0
    h.residue = value
    for k in range(h.tones):
        tone = tones[k]
        real = change / tone.memory
        imaginary = -real * tone.cot
        tone.slip += tone.real * imaginary - tone.imaginary * real
        tone.real, tone.imaginary = tone.real + real, tone.imaginary + imaginary
        tone.imaginary -= real * tone.beat / tone.memory
        h.residue -= real
        tone.memory = min(tone.memory + GROWTH, h.memory)
    h.noise += (change**2 + TINY - h.noise) / MIN_MEMORY
    h.unreviewed += 1
    return value


@kernel
def review(h: Hum, tones: Rows[Tone], step: float, size: float, slowest: float) -> None:
    """Correct the tones' frequencies, and let go of those that are gone.

    `size` is the signal's own range, and `slowest` the lowest frequency of a tone in Hz.
    """
    h.unreviewed, h.memory = 0, max(MEMORY / step, MIN_MEMORY)
    for k in range(h.tones - 1, -1, -1):
        tone = tones[k]
        power = tone.real**2 + tone.imaginary**2
        noise = (
            NOISY * h.noise * (1 + (tone.cot + tone.beat / tone.memory) ** 2) / (2 * tone.memory)
        )
        if tone.memory >= REVIEW * 0.75 and power > 0:
            _tune(tone, tone.pace + tone.slip / (power + noise) / (3 * tone.memory))
        tone.slip = 0.0
        tone.weak = tone.weak + REVIEW if power <= max(noise, (FAINT * size) ** 2) else 0.0
        if tone.weak > PATIENCE * h.memory or not tone.pace > 0.8 * math.tau * slowest * step:
            h.tones -= 1
            tones[k] = tones[h.tones]


@kernel
def add(h: Hum, tones: Rows[Tone], pace: float, width: float) -> None:
    """Start to follow a tone, or retune the one that is within `width` of its pace."""
    k = 0
    while k < h.tones and abs(tones[k].pace - pace) > width:
        k += 1
    if k == TONES:
        return
    tone = tones[k]
    if k == h.tones:
        h.tones += 1
        tone.real = tone.imaginary = 0.0
    elif abs(tone.pace - pace) < width / 8 or tone.memory < h.memory:
        return  # it is on that pace already, or still settling
    _tune(tone, pace)
    tone.memory, tone.slip, tone.weak = _young(tone), 0.0, 0.0
    h.residue, h.memory = math.nan, max(h.memory, tone.memory, MIN_MEMORY)


@kernel
def amplitude(h: Hum, tones: Rows[Tone]) -> float:
    """Return the sum of the tones' amplitudes."""
    total = 0.0
    for k in range(h.tones):
        total += math.hypot(tones[k].real, tones[k].imaginary)
    return total


@kernel
def _young(tone: Tone) -> float:
    return float(max(YOUNG, math.pi / tone.pace))


@kernel
def _tune(tone: Tone, pace: float) -> None:
    tone.pace = pace = min(pace, FASTEST)
    tone.cos, tone.sin = math.cos(pace), math.sin(pace)
    tone.cot, tone.beat = tone.sin / (1 - tone.cos), min(tone.cos, 0.0) / tone.sin / 2
