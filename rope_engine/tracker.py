"""What a method provides to PhaseEstimator, and the table it writes its answers in."""

from typing import Protocol

from rope_engine.jit import Floats
from rope_engine.limits import MAX_MEASURED
from rope_engine.results import Alignment
from rope_engine.settings import Settings
from rope_engine.snapshot import Blocks

# Rows of the table, which has a column for each sample. The first are written for every sample.
ANSWERS = 11
PHASE, CYCLE, PERIOD, CONFIDENCE, STATUS, REASON, DURATION, MATCH = range(8)
UNCERTAINTY, FIT, ZERO_MOVED = range(8, ANSWERS)
# The rest of a cycle's record is written only where the count rises. MOVEMENT is an index.
START, END, TURN, HOLD, SIZE, REGULAR, MOVEMENT, LOW = range(ANSWERS, ANSWERS + 8)
HIGH = LOW + MAX_MEASURED
# Conditioning writes the last: the seconds from the sample's time to its answer's own, if a sensor
# is late; the stamp that time zero has; the one that it had before; and the time of that change.
SHIFT, ORIGIN, FORMER_ORIGIN, ORIGIN_SINCE = range(HIGH + MAX_MEASURED, HIGH + MAX_MEASURED + 4)
ROWS = ORIGIN_SINCE + 1
# The codes in rows STATUS and REASON follow the order of results.Status and results.Reason.
LISTENING, TRACKING, LOST = range(3)
WARMING_UP, NO_DATA, FLAT, NO_RHYTHM, STOPPED, CHANGED = range(6)


class Tracker(Protocol):
    """One method's state for one stream."""

    def __init__(self, settings: Settings, channels: int) -> None: ...

    @property
    def state(self) -> Blocks:
        """The blocks of a snapshot."""

    def load(self, blocks: Blocks) -> None:
        """Take on the state of a version 2 or later snapshot."""

    def migrate(self, blocks: Blocks) -> None:
        """Take on the state of a version 1 snapshot."""

    def restored(self) -> None:
        """Rebuild derived values, after `load` or `migrate`."""

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        """Fill one column of `table` for each sample.

        `t` never falls, except that it is NaN for a stale sample, whose column repeats the last.
        `x` has shape (samples, channels) and is finite or NaN. CYCLE counts from this tracker's
        start. DURATION, MATCH and FIT describe the latest completed cycle. ZERO_MOVED counts how
        often phase zero could not be carried over. All three arrays are contiguous float64.
        """

    def finish(self, column: Floats) -> None:
        """Fill one column, of shape (ROWS,), with the next cycle of a recording that has ended.

        The count stays as it is once there is none. Samples may still follow.
        """

    def retune(self, settings: Settings) -> bool:
        """Take on new settings of the same method, or change nothing and return False."""

    def loop(self) -> Floats | None:
        """Return the learned loop, evenly spaced in time from phase zero."""

    def period(self) -> float:
        """Return the learned loop's period in seconds. Only called while tracking."""

    def trust(self) -> Floats:
        """Return how well each channel repeats, from 0 for noise to 1."""

    def alignment(self) -> Alignment | None:
        """Return how the loop sits on the baseline, once there are both."""
