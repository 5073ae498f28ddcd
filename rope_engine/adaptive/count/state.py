"""What counting remembers: an `Aligner` for each loop, with a `Ring` for each of its channels.

Times are in seconds. A ring's first point is phase zero.
"""

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.follow.state import FEATURES
from rope_engine.jit import Floats, Record, Singles, array, derived
from rope_engine.limits import MAX_MARKS, MAX_MEASURED

POINTS = 32  # on a ring, and steps in a usual cycle
ALIGNERS = 3  # the tracker's loop and the remembered ones
TRIAL = ALIGNERS  # one more, which is working space
RECENT = 32  # cycles that a better loop can count again
STILL = 0.15  # of the loop's speed: any less is standing still
CURVE_POINTS = 51  # from 0 to 100% of a cycle


class Ring(Record):
    """One channel of a loop that is counted."""

    points: Singles = array(POINTS)  # the mean of the step that ends there, less `level`
    level: float
    wander: float  # variance of the signal about `level` and the loop
    share: Floats = array(FEATURES)  # of the distance to the loop
    noise: Floats = array(FEATURES)
    levels: Floats = array(3)  # the signal's mean in the last steps, newest first
    scale: Floats = derived(FEATURES)
    lowest: Floats = derived(FEATURES)  # of a scaled feature; a wilder value is clipped
    highest: Floats = derived(FEATURES)
    scaled: Singles = derived(FEATURES, POINTS)
    trace: Singles = derived(POINTS)  # the cycle that is being described


class Paths(Record):
    """What is known of the likeliest path to each point."""

    laps: Singles = array(POINTS)  # cycles not yet found; the arc from point 0 is to be added
    passes: NDArray[np.uint8] = array(POINTS)  # of phase zero since it joined the loop, up to 2
    crossed: Floats = array(POINTS)  # when it last passed zero, or joined
    began: Floats = array(POINTS)  # and the time before that


class Confirmed(Record):
    """The latest of the `Paths` that was confirmed."""

    laps: float
    passes: int
    crossed: float
    began: float
    arc: float  # that it had reached
    time: float  # and when


class Aligner(Record):
    """The alignment of the history to one loop."""

    odds: Singles = array(POINTS)  # of each point's path against "anything else"
    paths: Paths
    sure: Confirmed
    generation: int  # 0 for none
    period: float
    time: float  # at the end of the latest step
    energy: float  # the signal's recent squared speed
    best: int  # point
    resting: int  # steps that it has fallen behind by while the signal was still
    idle: int  # steps since the last cycle in which it was still, or unseen
    owed: int  # cycles that were confirmed together and are still to be found
    found: int  # cycles
    credit: float  # cycles that it may yet find without the tracker
    ended: float  # the last of them
    usual_length: float
    usual_match: float
    arc: Singles = derived(POINTS)  # the share of the way round, by distance
    # The odds of a skip are `leave` at the point it starts from, times `reach` at its end.
    leave: Singles = derived(POINTS)
    reach: Singles = derived(POINTS)
    lap: float = derived()  # and this too, if zero is among them
    power: float = derived()  # the loop's mean squared speed


class Counter(Record):
    """The count, and what reconciles the aligners' cycles."""

    middles: Floats = array(RECENT)  # of the latest cycles
    finders: NDArray[np.int32] = array(RECENT)  # their aligners' generations
    cycles: int  # after a recount it can be less than the output, which then waits
    ended: float  # the latest that was given out
    generations: int
    own: int  # the aligner that has the tracker's loop
    # The tracker's, when that loop was copied.
    locks: int
    lessons: float
    place: float
    spare: float  # the laps of the loop before, if the history no longer has their start
    recount: bool  # whether that loop had a shorter period
    settled: float  # the end of the last run that is over, which is not counted again
    vouched: float  # when the tracker last stood behind it
    marks: Floats = array(MAX_MARKS)  # times that wait for a loop
    waiting: int
    curves: float  # cycles in the mean curves
    movement: float  # that they show
    rests: bool = derived()  # whether zero is where the body rests
    named: int = derived()  # baselines with a name; one more may follow, which gives zero
    measured: NDArray[np.int64] = derived(MAX_MEASURED)  # each one's channel, or -1 for a reference
