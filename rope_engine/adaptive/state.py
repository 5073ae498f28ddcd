"""Everything the adaptive method remembers: one `Stream`, and a `Channel` for each channel.

Each stage defines the records that it writes. A snapshot holds their fields by name.
"""

from typing import Literal, Protocol, overload

from rope_engine.adaptive.count.state import ALIGNERS, Aligner, Counter, Ring
from rope_engine.adaptive.follow.state import BINS, Loop
from rope_engine.adaptive.output.state import REPERTOIRE, Zero
from rope_engine.adaptive.score.state import HYPOTHESES, Choice, Hypothesis, Schedule
from rope_engine.adaptive.search.periods import Trial
from rope_engine.adaptive.search.windows import Window
from rope_engine.adaptive.signal.history import History, Trace
from rope_engine.jit import Floats, Grid, Record, Rows, Singles, array, derived
from rope_engine.tracker import ANSWERS

NOTHING, REBUILD, MOVE_ZERO, MARK, FINISH = range(5)  # what Python can ask for


class Stream(Record):
    """What all of a stream's channels share."""

    hypotheses: Rows[Hypothesis] = array(HYPOTHESES)
    history: History
    schedule: Schedule
    choice: Choice
    count: Counter
    aligners: Rows[Aligner] = array(ALIGNERS + 1)
    zero: Zero
    shown: float  # the phase that is given out, in cycles and before `lead`
    resting: bool  # whether it stands still because the body does
    answer: Floats = array(ANSWERS)  # the latest column of the table
    request: int = derived()
    lead: float = derived()
    followed: int = derived()  # channels that are not references
    trial: Trial = derived()


class Channel(Record):
    """What is kept for one channel.

    They come in this order: the signals, low-passed if there is a tau_min; in that case the signals
    again, unfiltered; and the references. The search uses only the first of those groups.
    """

    history: Trace
    loops: Rows[Loop] = array(HYPOTHESES)
    rings: Rows[Ring] = array(ALIGNERS + 1)
    known: Singles = derived(REPERTOIRE + 1, BINS)  # the remembered loops, then the baseline
    window: Window = derived()


class Channels(Protocol):
    """An array of `Channel`, from which a kernel also takes one field of every channel."""

    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, at: int, /) -> Channel: ...
    @overload
    def __getitem__(self, at: slice, /) -> "Channels": ...
    @overload
    def __getitem__(self, at: Literal["history"], /) -> Rows[Trace]: ...
    @overload
    def __getitem__(self, at: Literal["loops"], /) -> Grid[Loop]: ...
    @overload
    def __getitem__(self, at: Literal["rings"], /) -> Grid[Ring]: ...
    @overload
    def __getitem__(self, at: Literal["known"], /) -> Singles: ...
    @overload
    def __getitem__(self, at: Literal["window"], /) -> Rows[Window]: ...
