"""What a method provides to PhaseEstimator, and the table it writes its answers in."""

from typing import Any, Protocol

from numpy.typing import NDArray

from rope_engine.jit import Floats
from rope_engine.results import Alignment
from rope_engine.settings import Settings

# Rows of the table, which has a column for each sample.
PHASE, CYCLE, PERIOD, CONFIDENCE, STATUS, REASON, DURATION, MATCH = range(8)
ROWS = 8
# The codes in rows STATUS and REASON follow the order of results.Status and results.Reason.
LISTENING, TRACKING, LOST = range(3)
WARMING_UP, NO_DATA, FLAT, NO_RHYTHM, STOPPED, CHANGED = range(6)


class Tracker(Protocol):
    """One method's state for one stream."""

    def __init__(self, settings: Settings, channels: int) -> None: ...

    @property
    def state(self) -> dict[str, NDArray[Any]]:
        """Every array that later output depends on. A snapshot is their bytes."""

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        """Fill one column of `table` for each sample.

        `t` never falls, except that it is NaN for a stale sample, whose column repeats the last.
        `x` has shape (samples, channels) and is finite or NaN. CYCLE counts from this tracker's
        start. DURATION and MATCH describe the latest completed cycle. All three arrays are
        contiguous float64.
        """

    def retune(self, settings: Settings) -> bool:
        """Take on new settings of the same method, or change nothing and return False."""

    def loop(self) -> Floats | None:
        """Return the learned loop, evenly spaced in time from phase zero."""

    def trust(self) -> Floats:
        """Return how well each channel repeats, from 0 for noise to 1."""

    def alignment(self) -> Alignment | None:
        """Return how the loop sits on the baseline, once there are both."""
