"""Finding a steady tone above the rhythm, in short spectra of one channel after another."""

import math

import numpy as np

from rope_engine.jit import Floats, Record, Singles, array, kernel, scratch

# Spectra take turns to be short, for speed, and long, for slow tones. Lengths are powers of two.
SHORTEST, LONGEST, LENGTHS = 32, 256, 4
FASTEST = 1100.0  # Hz; a faster stream is averaged down
MAX_SKIPPED = 8  # missing samples in a row within a spectrum
REST = 300  # points left out after a spectrum with no tone, once each channel has had FIRST_LOOKS
FIRST_LOOKS = 8
AUDIBLE = 0.03  # of the signal's range: the amplitude of a tone worth removing
LOUD = 0.15  # and of one that is removed before a whole cycle has shown that range
PROMINENT = 4.0  # times the mean of the spectrum around it
UNMISTAKABLE = 20.0  # times that mean; a loud tone then needs only one spectrum
AROUND = 8  # bins on each side
SIGHTINGS = 3  # spectra in which it must keep its frequency and amplitude; one fewer if it is loud
MIRRORED = 3  # bins below half the sampling rate, within which a tone beats with its mirror image
STEADY_BINS, STEADY_SHARE = 0.25, 0.3
# A tone must be faster than a body's rhythm, in Hz and in cycles per tau_max:
ABOVE_ANY = (7.0, 32.0)  # beyond all that the methods follow
ABOVE_BODY = (15.0, 12.0)  # or this, if something slower moves too; the mains needs only the Hz
MAINS_ALIAS = (3.5, 5.0)  # or this, if it also lies where sampling folds the mains to
MAINS = (50.0, 60.0, 100.0, 120.0)
HARMONICS = (150.0, 180.0)  # whose aliases are too many to tell from a rhythm
MAINS_DRIFT = 0.25  # Hz by which the mains and the device's clock may disagree
SLOWER = 0.02  # of the tone's amplitude, for something slower to count


class Search(Record):
    """The search for a tone, in one channel at a time."""

    last: float  # the latest point, which is a sum of `stride` samples
    sum: float
    pace: float  # of the candidate, in radians a sample
    amplitude: float
    sightings: int
    channel: int
    looks: int
    resting: int  # samples
    size: int  # points in this spectrum; 0 before it begins
    stride: int
    taken: int  # samples
    rounds: int  # of all the channels, and tones found; sets the next length
    changes: Singles = array(LONGEST)  # between points: the slow movement then leaks little


_ANGLES = math.tau * np.arange(LONGEST) / LONGEST
_COS, _SIN, _GAINS = np.cos(_ANGLES), np.sin(_ANGLES), 2 * np.sin(_ANGLES / 2)
_REVERSED = np.array([int(f"{i:0{LONGEST.bit_length() - 1}b}"[::-1], 2) for i in range(LONGEST)])


@kernel
def slowest(tau_max: float) -> float:
    """Return the lowest frequency of any tone, in Hz."""
    return min(max(MAINS_ALIAS[0], MAINS_ALIAS[1] / tau_max), ABOVE_BODY[0])


@kernel
def collect(s: Search, value: float, steps: float, step: float) -> bool:
    """Add the searched channel's next value. Return True when a spectrum is due."""
    if not s.size or steps > MAX_SKIPPED:
        s.stride, s.size = int(min(1 / (FASTEST * step), 1e6)) + 1, SHORTEST << s.rounds % LENGTHS
        s.taken, s.sum, s.last, steps = 0, 0.0, math.nan, 1.0
    for left in range(int(steps), 0, -1):
        s.sum += value if left == 1 else math.nan
        s.taken += 1
        if s.stride == 1 or s.taken % s.stride == 0:
            point = s.taken if s.stride == 1 else s.taken // s.stride
            change, s.last, s.sum = s.sum - s.last, s.sum, 0.0
            s.changes[point - 1] = 0.0 if math.isnan(change) else change
            if point == s.size:
                return True
    return False


@kernel
def examine(s: Search, step: float, size: float, settled: bool, tau_max: float) -> bool:
    """Look at the spectrum of a signal whose range is `size`. True confirms a tone at `s.pace`."""
    spectrum, n = scratch(LONGEST, np.float64), s.size
    _amplitudes(s.changes, n, s.stride, spectrum)
    per_bin, hertz = math.tau / (n * s.stride), 1 / (n * s.stride * step)
    best, place, peak = (AUDIBLE if settled else LOUD) * size, 0.0, 0
    for k in range(max(int(slowest(tau_max) / hertz), 4), n // 2 + 1):
        if spectrum[k] > best and _stands_out(spectrum, k):
            # The Hann window's exact interpolation between bins.
            left = spectrum[k - 1] * _gain(k - 1, n) / _gain(k, n)
            right = spectrum[k + 1] * _gain(k + 1, n) / _gain(k, n)
            at = k + 2 * (right - left) / (left + 2 * spectrum[k] + right)
            if k > n // 2 - MIRRORED:  # where that fails, the mains is the best guess
                alias = _nearest_alias(at * hertz, 1 / step) / hertz
                at = alias if abs(alias - at) < 1.5 else at
            if _above_rhythm(spectrum, k, at * hertz, hertz, 1 / step, tau_max):
                best, place, peak = spectrum[k], at, k
    if place:
        mirrored = peak > n // 2 - MIRRORED
        steady = abs(place - s.pace / per_bin) < (1.5 if mirrored else STEADY_BINS)
        steady &= mirrored or abs(best - s.amplitude) < STEADY_SHARE * best
        s.sightings = s.sightings + 1 if steady else 1
        s.pace, s.amplitude = place * per_bin, best
        if best > LOUD * size and best > UNMISTAKABLE * _floor(spectrum, peak):
            return True
    elif s.sightings:
        # A heartbeat can hide the tone in one spectrum. That says nothing against it.
        k = min(round(s.pace / per_bin), n // 2)
        if _stands_out(spectrum, k) or spectrum[k] < (1 - STEADY_SHARE) * s.amplitude:
            s.sightings = 0
        s.amplitude *= 1.05  # so that a candidate which stays hidden is given up
    return bool(s.sightings >= SIGHTINGS - (place > 0 and best > LOUD * size))


@kernel
def move_on(s: Search, channels: int, found: bool) -> None:
    """Begin the next spectrum: of the same channel while it shows a tone, else of the next."""
    s.looks = 0 if found else s.looks + 1
    if found:
        s.sightings, s.rounds = 0, s.rounds + 1
    elif not s.sightings:
        s.channel = (s.channel + 1) % channels
        s.rounds += s.channel == 0
        s.resting = REST * s.stride if s.looks > FIRST_LOOKS * channels else 0
    s.size = 0


@kernel
def _stands_out(spectrum: Floats, k: int) -> bool:
    """A tone is a lone peak. A rhythm's harmonic has a larger one below it."""
    if spectrum[k] < spectrum[k - 1] or spectrum[k] < spectrum[k + 1]:
        return False
    for lower in range(max(k // 2, 2), k - 2):
        if spectrum[lower] > spectrum[k]:
            return False
    return bool(spectrum[k] > PROMINENT * _floor(spectrum, k))


@kernel
def _floor(spectrum: Floats, k: int) -> float:
    """Return the mean beside a peak, on whichever side is the lower."""
    below = above = 0.0
    for away in range(3, AROUND + 1):
        below, above = below + spectrum[abs(k - away)], above + spectrum[k + away]
    return min(below, above) / (AROUND - 2)


@kernel
def _above_rhythm(
    spectrum: Floats, k: int, frequency: float, hertz: float, rate: float, tau_max: float
) -> bool:
    mains = abs(frequency - _nearest_alias(frequency, rate)) < MAINS_DRIFT + hertz / 10
    harmonic = min(abs(frequency - HARMONICS[0]), abs(frequency - HARMONICS[1])) < 1 + hertz / 10
    if harmonic or (mains and frequency >= ABOVE_BODY[0]):
        return True
    if frequency >= max(ABOVE_ANY[0], ABOVE_ANY[1] / tau_max):
        return True
    likely = frequency >= max(ABOVE_BODY[0], ABOVE_BODY[1] / tau_max) or mains
    slower = 0.0
    for lower in range(k // 2):
        slower = max(slower, spectrum[lower])
    return likely and slower > max(SLOWER * spectrum[k], PROMINENT * _floor(spectrum, k))


@kernel
def _nearest_alias(frequency: float, rate: float) -> float:
    """Return the nearest frequency at which the mains appears at this sampling rate."""
    nearest = math.inf
    for mains in MAINS:
        alias = abs(mains - rate * np.rint(mains / rate))
        nearest = alias if abs(alias - frequency) < abs(nearest - frequency) else nearest
    return nearest


@kernel
def _gain(k: int, n: int) -> float:
    """Return what taking differences multiplies the amplitude in bin k of n by."""
    return float(_GAINS[k * (LONGEST // n)])


@kernel
def _amplitudes(changes: Singles, n: int, stride: int, spectrum: Floats) -> None:
    """Write the amplitude at each of n bins, of the signal that had these changes."""
    real, imaginary, skip = spectrum, scratch(LONGEST, np.float64), LONGEST // n
    for i in range(n):
        real[_REVERSED[i * skip]], imaginary[i] = changes[i] * (1 - _COS[i * skip]), 0.0
    half = 1
    while half < n:  # a radix-2 Fourier transform; kernels cannot call NumPy's
        for j in range(half):
            cos, sin = _COS[j * (LONGEST // 2 // half)], -_SIN[j * (LONGEST // 2 // half)]
            for a in range(j, n, 2 * half):
                b = a + half
                x, y = real[b] * cos - imaginary[b] * sin, real[b] * sin + imaginary[b] * cos
                real[b], imaginary[b] = real[a] - x, imaginary[a] - y
                real[a], imaginary[a] = real[a] + x, imaginary[a] + y
        half *= 2
    for k in range(n // 2 + 1):
        power = real[k] ** 2 + imaginary[k] ** 2
        spectrum[k] = 2 * math.sqrt(power) / (n * stride * _gain(max(k, 1), n))
    for k in range(1, n // 2):
        spectrum[n - k] = spectrum[k]
