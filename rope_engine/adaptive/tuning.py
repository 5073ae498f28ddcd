"""Every tuned number of the adaptive method, with its unit and its reason.

Kernels read this table as they run, so `benchmarks/tuning.py` varies it without compiling. It is
no setting: one set of values serves every signal, and a snapshot does not record it.
"""

from dataclasses import dataclass, field

from rope_engine.jit.table import share


def _of(value: float, unit: str, off: float | None = None) -> float:
    """Declare a number. `off` is the value that switches its rule off, if there is one."""
    return field(default=value, metadata={"unit": unit, "off": off})


@dataclass
class Tuning:
    """Evidence is a log-likelihood ratio, and z is Fisher's transform of a match."""

    # Search.
    # Some channel must reach it for a period to be tested.
    plausible: float = _of(0.6, "agreement", off=0)
    # The cost of changing the lag by one point.
    bend: float = _of(1.0, "squared deviations")
    # Taken off each of 256 channels, or noise would add up.
    luck: float = _of(0.1, "of the best weight", off=0)
    # Lost by a period for each share of the channels that do the opposite after it.
    half: float = _of(5.0, "of the match", off=0)
    # For a long period, if all do so after the short one.
    opposed: float = _of(4.5, "evidence", off=0)
    # Against a long period in one channel, where luck is larger.
    alone: float = _of(0.5, "evidence", off=0)
    # And for each e-fold of spare channels.
    many: float = _of(0.3, "evidence", off=0)
    # Smaller differences between two periods mean nothing.
    least_miss: float = _of(0.035, "mismatch")
    # The fit at which a baseline's movement has begun.
    known_start: float = _of(1.35, "z")
    # Lost for each squared e-fold of tempo or size off the baseline's.
    unlike: float = _of(0.1, "fit", off=0)
    # A smaller rhythm is not taken for the movement at once.
    small: float = _of(0.125, "of the last size", off=0)

    # Follow.
    # So that no perfect channel drowns the rest.
    noise_floor: float = _of(0.022, "of the variance")
    # It suffers less from a wandering level.
    velocity: float = _of(4.0, "times position", off=1)
    # A larger miss is forgiven more and more.
    tail: float = _of(4.2, "noise variances")
    # Added for smooth noise, which does not average out.
    blur_tail: float = _of(9.0, "tails", off=0)
    # A larger cycle is still the same movement.
    largest: float = _of(1.4, "of the loop's size", off=1)
    # A feature that misses by this counts half.
    straying: float = _of(12.0, "noise variances", off=1e09)
    # How much speed alone counts, in a loop like a heartbeat.
    spikes: float = _of(70.0, "odds", off=0)
    # Of that speed.
    smoothing: float = _of(0.4, "per step")
    # From one of the filter's tempos to the next.
    tempo_step: float = _of(0.06, "of the tempo")
    # The chance of moving to the next tempo.
    tempo_leak: float = _of(0.04, "per step")
    # The chance of starting anywhere, as an early beat does.
    jump: float = _of(0.55, "per cycle", off=1e-06)
    # A body later than this is early for the next cycle.
    late: float = _of(0.3, "cycles", off=1e9)
    # The mean lateness that a new rhythm is taken to have.
    jitter: float = _of(0.047, "cycles")
    # The lateness that smooth noise alone would cause.
    blur_jitter: float = _of(0.12, "cycles", off=0)
    # Over which the period is averaged.
    period_memory: float = _of(3.3, "cycles")
    # A faster move is a jump, not a tempo.
    max_speed: float = _of(8.0, "bins a step", off=1e09)
    # Of staying or skipping a bin, as a cycle is learned.
    path_bend: float = _of(0.4, "odds")
    # How far people stray from a baseline.
    known_noise: float = _of(0.1, "of the variance")
    # From this to its inverse, a cycle matches fully.
    size_range: float = _of(0.5, "of the loop's size", off=1)

    # Evidence.
    # The sum at which there is a phase.
    lock: float = _of(0.7, "evidence")
    # That a lock needs before its cycles count.
    proof: float = _of(1.3, "evidence")
    # Less is too little to act on.
    margin: float = _of(0.25, "evidence")
    # What one channel of rough noise reaches.
    chance: float = _of(0.7, "z")
    # And what any signal does.
    least_chance: float = _of(0.51, "z", off=0)
    # Added for a smooth signal, which has fewer ways to differ.
    smooth: float = _of(0.35, "z", off=0)
    # Lost for each cycle of irregularity, as smooth noise has.
    uneven: float = _of(4.0, "evidence", off=0)
    # Taken off for each e-fold of independent channels.
    channels: float = _of(0.35, "z", off=0)
    # Added for each e-fold of channels that those were picked from.
    picked: float = _of(0.18, "z", off=0)
    # Added for each further step between two samples.
    sparse: float = _of(0.05, "z", off=0)
    # Added for a period far under tau_max, which gets more tries.
    brief: float = _of(0.7, "z", off=0)
    # Added for a rhythm that has long been tracked.
    familiar: float = _of(0.7, "evidence", off=0)
    # By which another movement falls below the usual.
    fall: float = _of(1.0, "z")
    # For each unit of z by which a cycle falls further.
    change: float = _of(3.5, "evidence")
    # What a cycle with no movement costs.
    stop: float = _of(2.4, "times the most evidence", off=1)

    # Choice.
    # Closer periods are one rhythm at another tempo.
    same: float = _of(1.3, "ratio")
    # That a multiple of a period needs, since it repeats too.
    longer: float = _of(0.55, "evidence")
    # Of two periods' own matches, in their contest.
    own: float = _of(0.33, "share", off=0)
    # For each e-fold more of the channels that a loop explains.
    trust: float = _of(2.5, "evidence", off=0)
    # That a new loop needs to replace one of its period.
    same_cost: float = _of(3.0, "evidence")
    # That another period needs, for each cycle at this one.
    unit_cost: float = _of(0.11, "evidence")
    # The power that each beat of a pattern needs.
    weakest_part: float = _of(0.1, "of the strongest", off=1e09)
    # A cycle below this has gone wrong.
    worse: float = _of(0.85, "of the usual match")
    # Over which a lost loop needs ever more evidence, and after which it is let go.
    forget: float = _of(100.0, "cycles", off=1e09)
    # For which the loop before a switch is kept.
    former: float = _of(8.0, "cycles", off=0)
    # After which a shorter period must wait for the whole cycle to show itself again.
    patience: float = _of(3.0, "cycles", off=1e9)

    # Phase zero.
    # Before the onset, so that a set's last cycle passes it.
    early: float = _of(0.16, "cycles", off=0)
    # From which a new loop is a remembered one.
    recall: float = _of(0.6, "fit")
    # And from which a loop that is changing slowly still is.
    known: float = _of(0.85, "fit")
    # By which an alignment must beat the present one.
    tie: float = _of(0.1, "fit")
    # That the body must have lost by standing still, for the phase to wait.
    resting: float = _of(5.0, "steps", off=1e09)

    # Counting. A step is 1/32 of a cycle, and a likelihood is 1 for a perfect fit.
    # Of the level's weight to the one that it has in the tracker.
    level: float = _of(1.5, "ratio", off=1)
    # Of a step with the right speed in another direction.
    odd: float = _of(0.53, "likelihood", off=0)
    # Of anything else.
    other: float = _of(0.55, "likelihood")
    # Of anything else, before a lock's first cycle and after its loss.
    other_alone: float = _of(0.66, "likelihood")
    # Of standing still for a step.
    dwell: float = _of(0.85, "odds")
    # How much more sharply a rest is told than a point of the loop.
    stillness: float = _of(4.0, "ratio")
    # Of the speed's power that is left, so a brief lull is no rest.
    settling: float = _of(0.6, "per step", off=0)
    # The cost of passing over a point of the usual speed.
    skip: float = _of(0.2, "log odds")
    # And over one that does not move.
    skip_still: float = _of(0.12, "of that", off=0)
    # Against joining the loop, and against leaving it.
    switch: float = _of(15.0, "odds")
    # Added to the noise: repetitions differ.
    variety: float = _of(0.55, "of the variance")
    # From this to its inverse, a step fits fully.
    size: float = _of(0.6, "of the loop's speed", off=1)
    # Of the level's wander that counts as noise.
    wander: float = _of(3.0, "ratio", off=0)
    # From which a run's first or last part counts.
    part: float = _of(0.42, "cycles")
    # A smaller cycle is a false start.
    slight: float = _of(0.38, "of the loop's range", off=0)

    # Naming.
    # The cost of changing the lag by one point.
    warp: float = _of(0.1, "squared deviations")
    # The fit from which it is a baseline's movement.
    named: float = _of(0.7, "of a cycle's match")


tuned = Tuning()
share(tuned, "rope_tuned")
