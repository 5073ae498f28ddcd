"""The tuned numbers that only hindsight has. The rest are the live method's."""

from dataclasses import dataclass


@dataclass
class Tuning:
    """A score is for one frame, and is about 1 for a signal that repeats exactly."""

    # The period's path.
    squash: float = 2.0  # usual changes, at which a change counts half: glitches are larger
    multiple: float = 0.4  # of the score, lost if a half or a third of the period repeats too
    counted: float = 0.8  # score, where the live method counted cycles of that period
    live: float = 0.4  # and where it gave a phase with it
    spread: float = 0.15  # e-folds of period over which those two reach
    no_rhythm: float = 0.5  # the score of having none; noise reaches about 0.3
    onset: float = 0.8  # the cost of starting or ending a rhythm
    glide: float = 2.0  # and of changing its period, for each e-fold
    rare: float = 0.3  # score, lost by a period that the rest of the recording does not have
    # The comb filter.
    untimed: float = 0.02  # cycles: the standard deviation of zero's time at which it acts by half
    # Learning and aligning.
    itself: float = 0.02  # a block's weight in its own loop; more would let noise confirm itself
    kinship: float = 1.5  # the power of a neighbour's likeness in its weight
    alike: float = 0.9  # of the better cycles' match, that a live one needs to be a first guess
    odd: float = 0.2  # the likelihood of shape below which a step is not learned from
    other: float = 0.58  # the likelihood of anything else, where there is a rhythm
    sure: float = 0.8  # the likelihood of shape that a run needs away from any rhythm
    # Phase zero and its times.
    same: float = 0.5  # the correlation from which two stretches are the same movement
    turn: float = 0.03  # the cost of moving zero by a point from one block to the next
    window: float = 0.3  # cycles to either side of zero that time it
    reach: float = 0.07  # cycles by which that may move it
    smooth: float = 0.15  # how far unsure times are drawn towards an even rhythm
    # The uncertainty.
    bound: float = 15.5  # radians, for each unit of the mean of zero's deviation and the mismatch


tuned = Tuning()
