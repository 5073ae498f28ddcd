"""What a method provides to PhaseEstimator, and the table it writes its answers in."""

from typing import Any, Protocol

from numpy.typing import NDArray

from rope_engine.jit import Floats
from rope_engine.results import Alignment
from rope_engine.settings import Settings

# Rows of the table, which has a column for each sample.
ROWS = 11
PHASE, CYCLE, PERIOD, CONFIDENCE, STATUS, REASON, DURATION, MATCH = range(8)
UNCERTAINTY, FIT, ZERO_MOVED = range(8, ROWS)
# The codes in rows STATUS and REASON follow the order of results.Status and results.Reason.
LISTENING, TRACKING, LOST = range(3)
WARMING_UP, NO_DATA, FLAT, NO_RHYTHM, STOPPED, CHANGED = range(6)


class Tracker(Protocol):
    """One method's state for one stream."""

    def __init__(self, settings: Settings, channels: int) -> None: ...

    @property
    def state(self) -> dict[str, NDArray[Any]]:
        """The contiguous arrays, of any dtype, whose bytes make a snapshot."""

    def restored(self) -> None:
        """Rebuild derived values, after `state` was filled from a snapshot or by `migrate`."""

    def migrate(self, blocks: dict[str, memoryview]) -> None:
        """Take on a version 1 snapshot's state: the bytes of each array, by its name then."""

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        """Fill one column of `table` for each sample.

        `t` never falls, except that it is NaN for a stale sample, whose column repeats the last.
        `x` has shape (samples, channels) and is finite or NaN. CYCLE counts from this tracker's
        start. DURATION, MATCH and FIT describe the latest completed cycle. ZERO_MOVED counts how
        often phase zero could not be carried over. All three arrays are contiguous float64.
        """

    def finish(self, column: Floats) -> None:
        """Fill one column, of shape (ROWS,), with the final answer. Samples may still follow."""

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
