"""How an EEG band is tracked: simulated alpha in pink noise, raw, with tau_min, or filtered."""

import numpy as np
from scipy import signal

from rope_engine import PhaseEstimator, warm_up

RATE, SECONDS, SEEDS = 250, 60, 10
TAU_MAX, TAU_MIN = 0.2, 0.07
BAND = signal.butter(4, [8, 12], "bandpass", fs=RATE, output="sos")
LEVELS = {"6 dB": 2.0, "0 dB": 1.0, "-6 dB": 0.5, "no alpha": 0.0}  # alpha over noise, in RMS
WAYS = {
    "raw": (lambda x: x, None),
    "tau_min": (lambda x: x, TAU_MIN),
    "band-passed": (lambda x: signal.sosfilt(BAND, x), None),
}


def coloured(rng, gain):
    """Noise of unit power whose spectrum has this gain at each frequency."""
    hz = np.fft.rfftfreq(RATE * SECONDS, 1 / RATE)
    x = np.fft.irfft(np.fft.rfft(rng.normal(size=RATE * SECONDS)) * gain(hz))
    return x / x.std()


def trial(seed, level, prepare, tau_min):
    """The share of the time tracked, the confidence, and the phase's error about its offset."""
    rng, t = np.random.default_rng(seed), np.arange(RATE * SECONDS) / RATE
    noise = coloured(rng, lambda hz: (hz >= 1) / np.sqrt(hz.clip(min=1)))
    phase = 2 * np.pi * np.cumsum(10 + 0.3 * coloured(rng, lambda hz: hz < 0.5)) / RATE
    size = (1 + 0.3 * coloured(rng, lambda hz: hz < 0.5)).clip(min=0)
    alpha = size * np.cos(phase)
    x = prepare(level * alpha / alpha.std() + noise)
    out = PhaseEstimator(TAU_MAX, tau_min=tau_min).process(t, x)
    tracked = np.isfinite(out.phase)
    if not tracked.any():
        return 0.0, np.nan, np.nan
    # Phase zero is arbitrary, and may move from one stretch of tracking to the next.
    stretches = np.cumsum(np.diff(tracked, prepend=False))[tracked]
    turns = np.exp(1j * (out.phase - phase)[tracked])
    offsets = np.bincount(stretches, turns.real) + 1j * np.bincount(stretches, turns.imag)
    error = np.abs(np.angle(turns * offsets[stretches].conj())).mean()
    return tracked.mean(), out.confidence[tracked].mean(), error if level else np.nan


def main() -> None:
    warm_up()
    print("Share of the time tracked, mean confidence, and mean error in radians")
    print(f"{'':10}" + "".join(f"{way:>22}" for way in WAYS))
    for name, level in LEVELS.items():
        cells = []
        for way in WAYS.values():
            figures = np.ma.masked_invalid([trial(seed, level, *way) for seed in range(SEEDS)])
            cells.append("{:10.0%}{:6.2f}{:6.2f}".format(*figures.mean(axis=0).filled(np.nan)))
        print(f"{name:10}" + "".join(cells))


if __name__ == "__main__":
    main()
