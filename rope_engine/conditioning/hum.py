"""Mains hum and other steady ripple: each tone is followed and subtracted, which delays nothing.

`tones.py` finds them. This is a least-mean-squares canceller that learns from differences between
samples, so that the signal's level and slow movement do not disturb it.
"""

import math

import numpy as np

from rope_engine.jit import Record, kernel

TONES = 4  # in a channel: the mains and its strongest harmonics
MEMORY = 0.4  # seconds over which a tone's amplitude and phase are averaged: a notch 0.8 Hz wide
MIN_MEMORY = 32.0  # samples
YOUNG = 12.0  # samples of memory with which a tone starts, and starts again after a gap
REVIEW = 16  # samples between corrections of the frequency
FAINT = 0.01  # of the signal's range; a tone below this, or below NOISY, is let go
NOISY = 4.0  # times the power that noise alone would give it
PATIENCE = 3.0  # memories for which it must stay so

TONE = np.dtype(
    [
        ("real", "f8"),  # the tone's value at the latest sample
        ("imaginary", "f8"),
        ("pace", "f8"),  # radians a sample
        ("cos", "f8"),
        ("sin", "f8"),
        ("cot", "f8"),  # of half the pace
        ("memory", "f8"),  # in samples
        ("slip", "f8"),  # corrections of its phase since the last review, times its power
        ("weak", "f8"),  # samples for which it has been faint
    ],
    align=True,
)
HUM = np.dtype(
    [
        ("residue", "f8"),  # the latest value without its tones
        ("noise", "f8"),  # mean square of its change
        ("unreviewed", "i4"),
        ("tones", "i4"),
    ],
    align=True,
)


@kernel
def cancel(h: Record, tones: Record, value: float, steps: float) -> float:
    """Return the value without its tones. `steps` sampling intervals have passed."""
    for k in range(h.tones):
        tone = tones[k]
        cos, sin = tone.cos, tone.sin
        if steps > 1:
            cos, sin = math.cos(steps * tone.pace), math.sin(steps * tone.pace)
            tone.memory = YOUNG if steps > REVIEW else tone.memory
        real = tone.real * cos - tone.imaginary * sin
        tone.real, tone.imaginary = real, tone.real * sin + tone.imaginary * cos
        value -= real
    change = value - h.residue if steps == 1 and not math.isnan(h.residue) else 0.0
    h.residue = value
    for k in range(h.tones):
        tone = tones[k]
        real = change / tone.memory
        imaginary = -real * tone.cot
        tone.slip += tone.real * imaginary - tone.imaginary * real
        tone.real, tone.imaginary = tone.real + real, tone.imaginary + imaginary
        h.residue -= real
    h.noise += (change**2 - h.noise) / MIN_MEMORY
    h.unreviewed += 1
    return value


@kernel
def review(h: Record, tones: Record, step: float, size: float, slowest: float) -> None:
    """Correct the tones' frequencies, and let go of those that are gone.

    `size` is the signal's own range, and `slowest` the lowest frequency of a tone in Hz.
    """
    h.unreviewed, full = 0, max(MEMORY / step, MIN_MEMORY)
    for k in range(h.tones - 1, -1, -1):
        tone = tones[k]
        power = tone.real**2 + tone.imaginary**2
        noise = NOISY * h.noise * (1 + tone.cot**2) / (2 * tone.memory)
        if tone.memory >= full / 2 and power > 0:
            _tune(tone, tone.pace + tone.slip / (power + noise) / (3 * full))
        tone.memory, tone.slip = min(tone.memory + REVIEW / 2, full), 0.0
        tone.weak = tone.weak + REVIEW if power <= max(noise, (FAINT * size) ** 2) else 0.0
        if tone.weak > PATIENCE * full or not 0.8 * math.tau * slowest * step < tone.pace < 4:
            h.tones -= 1
            tones[k] = tones[h.tones]


@kernel
def add(h: Record, tones: Record, pace: float, width: float) -> None:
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
    _tune(tone, pace)
    tone.memory, tone.slip, tone.weak, h.residue = max(YOUNG, math.tau / pace), 0.0, 0.0, math.nan


@kernel
def amplitude(h: Record, tones: Record) -> float:
    """Return the sum of the tones' amplitudes."""
    total = 0.0
    for k in range(h.tones):
        total += math.hypot(tones[k].real, tones[k].imaginary)
    return total


@kernel
def _tune(tone: Record, pace: float) -> None:
    tone.pace, tone.cos, tone.sin = pace, math.cos(pace), math.sin(pace)
    tone.cot = tone.sin / (1 - tone.cos)
