"""The largest and smallest inputs the engine takes."""

MAX_CHANNELS = 256
MAX_REFERENCES = 32  # channels that measure a disturbance
MAX_MEASURED = 8  # channels whose range and curve are reported
MAX_BASELINES = 16  # that name movements
MAX_NAME = 200  # characters in the name of one
MAX_MARKS = 8  # that wait for a lock; a further one replaces the oldest
MARK_TAUS = 3.0  # how many tau_max ago a mark may lie, so that the history still has it
# Far above any sensor's range, and small enough that sums of squares stay finite.
MAX_MAGNITUDE = 1e30
MIN_BASELINE_POINTS = 4
MAX_BASELINE_POINTS = 20_000
MIN_TAU = 0.01  # seconds
MAX_TAU = 1e6  # seconds: over eleven days
MAX_LEAD = 10.0  # seconds
MIN_PERIOD, MAX_PERIOD = 1e-5, 1e7  # seconds, of a baseline: any that some tau_max can capture
