"""Simulated wearables with their true phase, beyond what rope_engine.simulate offers."""

import numpy as np

from rope_engine import simulate


def beats(count, period, variability, seed=0):
    """Cycle lengths that are independent of each other."""
    return period * np.exp(variability * np.random.default_rng(seed).normal(size=count))


def heart(lengths, ectopic=(), rate=250):
    """An ECG whose waves keep their width at any rate. Ectopic beats are wide and inverted."""
    marks = np.r_[0.3, 0.3 + np.cumsum(lengths)]
    t = np.arange(int(marks[-1] * rate)) / rate
    x = 0.01 * np.random.default_rng(0).normal(size=len(t))
    normal = [(-0.15, 0.025, 0.12), (0, 0.012, 1.0), (0.03, 0.012, -0.25), (0.24, 0.05, 0.25)]
    for number, mark in enumerate(marks[:-1]):
        near = slice(max(int((mark - 0.4) * rate), 0), int((mark + 0.6) * rate))
        for at, width, size in (
            [(0, 0.03, -1.3), (0.22, 0.07, 0.5)] if number in ectopic else normal
        ):
            x[near] += size * np.exp(-0.5 * ((t[near] - mark - at) / width) ** 2)
    cycles = np.interp(t, np.r_[marks[0] - lengths[0], marks], np.arange(-1, len(marks)))
    return t, x, 2 * np.pi * (cycles % 1)


def bigeminy():
    """28 s of normal beats, 49 s in which every other beat is early and ectopic, then normal."""
    lengths = np.r_[np.full(40, 0.7), np.tile([0.5, 0.9], 35), np.full(40, 0.7)]
    return heart(lengths, np.arange(41, 110, 2))


def belt_with_steps():
    """A breathing belt under footsteps that are larger and steadier than the breath."""
    t, x, truth = simulate.breathing(150, 20, period=3.5, noise=0.05)
    return t, x[:, 0] + 1.5 * np.sin(2 * np.pi * 2.3 * t), truth


def pulse_with_motion():
    """A pulse under an arm swing three times as large, then two accelerometer axes."""
    t, pulse, truth = simulate.breathing(100, 50, period=0.47, variability=0.03, noise=0.05)
    _, arm, _ = simulate.movement(100, 50, period=0.72, variability=0.03, seed=5)
    arm = arm[:, :2] / arm[:, :2].std(axis=0)
    artefact = np.roll(arm[:, 0], 3) + 0.5 * np.roll(arm[:, 1], 6)
    return t, np.c_[pulse[:, 0] + artefact, arm + np.array([0, 9.81])], truth


def exercise_set(count, shape="ellipse", period=2.0, before=3.0, after=6.0, seed=0):
    """Uneven repetitions between two rests, at 50 Hz. The truth is NaN at rest."""
    marks = before + np.r_[0, np.cumsum(beats(count, period, 0.07, seed))]
    t = np.arange(int((marks[-1] + after) * 50)) / 50
    phase = 2 * np.pi * np.interp(t, marks, np.arange(count + 1))
    x = simulate.movement(rate=50, phase=phase, shape=shape, seed=seed).x
    return t, x, np.where((t >= marks[0]) & (t <= marks[-1]), phase % (2 * np.pi), np.nan)


def baseline_loop(shape, start=0.0):
    """One loop of a simulated movement, from `start` cycles after its beginning."""
    return simulate.movement(phase=2 * np.pi * (start + np.arange(80) / 80), shape=shape, noise=0).x
