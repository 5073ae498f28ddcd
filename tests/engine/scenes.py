"""Simulated sets, breaths and walks with the rests, holds and gaps that people add."""

import numpy as np

from rope_engine import Baseline

RATE = 30
# Seven points of a body seen from the side, in pixels, and how a squat moves them.
STANDING = np.array([300, 80, 302, 130, 310, 190, 322, 245, 301, 255, 304, 345, 300, 430.0])
SQUATTING = np.array([30, 105, 28, 100, 50, 65, 80, 12, -40, 95, 45, 18, 0, 0.0])


def move(seconds, start, end, rate=RATE):
    """A smooth move between two depths."""
    eased = (1 - np.cos(np.pi * np.arange(round(seconds * rate)) / round(seconds * rate))) / 2
    return start + (end - start) * eased


def stay(seconds, depth=0.0, rate=RATE):
    return np.full(round(seconds * rate), depth)


def repetitions(count, seed=0, depth=1.0, hold=0.0, down=1.0, up=1.2, pause=0.2):
    """The depth through each of `count` repetitions, which differ a little."""
    paces = 1 + 0.05 * np.random.default_rng(seed).normal(size=count)
    return [
        np.r_[move(down * k, 0, depth), stay(hold, depth), move(up * k, depth, 0), stay(pause)]
        for k in paces
    ]


def body(*depths, towards=SQUATTING, seed=0):
    """Times and points for depths one after another. A number is seconds in which none is sent."""
    parts = [np.full(round(d * RATE), np.nan) if np.isscalar(d) else d for d in depths]
    depth = np.concatenate(parts)
    x = STANDING + depth[:, None] * towards
    x += 0.7 * np.random.default_rng(seed).normal(size=x.shape)
    return np.flatnonzero(~np.isnan(depth)) / RATE, x[~np.isnan(depth)]


def baseline(towards=SQUATTING):
    loop = STANDING + repetitions(1)[0][:, None] * towards
    return Baseline(loop, period=len(loop) / RATE)


def _sets():
    ten = repetitions(10)
    rest, held = stay(2), np.r_[move(1, 0, 1), stay(4, 1.0), move(1.2, 1, 0)]
    begun = np.r_[move(0.4, 0, 0.25), move(0.4, 0.25, 0), stay(1)]
    return {
        "a rest": ([rest, *ten[:4], stay(5), *ten[4:], rest], 10),
        "a hold": ([rest, *ten[:4], held, *ten[5:], rest], 10),
        "silence between sets": ([*ten, 3.0, *ten, 12.0, *ten], 30),
        "a rest after each": ([part for each in ten for part in (each, stay(1))], 10),
        "a false start": ([rest, *ten[:4], begun, *ten[4:], rest], 10),
        "one more after a long rest": ([rest, *ten[:6], stay(40), ten[6], rest], 7),
        "ends at the far point": ([rest, *ten[:4], move(1, 0, 1), stay(3, 1.0)], 5),
    }


SETS = _sets()


def getting_into_place():
    t, x = body(stay(4), *repetitions(10), stay(4))
    away = np.r_[move(3, 1, 0), stay(t[-1] - 6), move(3, 0, 1), 1][: len(t), None]
    return t, x * (1 + 0.25 * away) + 250 * away * (np.arange(14) % 2 == 0)


def bystander(share=0.1):
    t, x = body(stay(2), *repetitions(20), stay(2))
    rng = np.random.default_rng(1)
    for at in np.flatnonzero(rng.random(len(t)) < share / 3)[1:]:
        frames = x[at : at + rng.integers(1, 6)]
        frames[:] = 0.8 * STANDING + np.tile([290, 25], 7) + rng.normal(size=frames.shape)
    return t, x


def breath_holds(seconds=15.0, seed=0):
    """Forty breaths, of which five are held while a faint heartbeat shows through."""
    paces = 1 + 0.08 * np.random.default_rng(seed).normal(size=40)
    x = np.concatenate(
        [
            np.r_[move(1.6 * k, 0, 1), stay(seconds * (i % 8 == 5), 1.0), move(2.3 * k, 1, 0)]
            for i, k in enumerate(paces)
        ]
    )
    t = np.arange(len(x)) / RATE
    noise = 0.01 * np.random.default_rng(seed).normal(size=len(t))
    return t, x + 0.03 * np.sin(2 * np.pi * 1.2 * t) + noise


def cycles_of(*results):
    return [event for result in results for event in result.events if event.kind == "cycle"]
