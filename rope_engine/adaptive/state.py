"""Everything the adaptive method remembers: one STREAM record, and a CHANNEL record for each.

Each stage defines the records that it writes. A snapshot holds their fields by name.
"""

from rope_engine.adaptive.count.state import ALIGNER, ALIGNERS, COUNTER, RING
from rope_engine.adaptive.follow.state import BINS, LOOP
from rope_engine.adaptive.output.state import REPERTOIRE, ZERO
from rope_engine.adaptive.score.state import CHOICE, HYPOTHESES, HYPOTHESIS, SCHEDULE
from rope_engine.adaptive.search.periods import TRIAL
from rope_engine.adaptive.search.windows import WINDOW
from rope_engine.adaptive.signal.history import HISTORY, TRACE
from rope_engine.jit.records import layout
from rope_engine.tracker import ANSWERS

NOTHING, REBUILD, MOVE_ZERO, MARK, FINISH = range(5)  # what Python can ask for

STREAM = layout(
    [
        ("hypotheses", HYPOTHESIS, HYPOTHESES),
        ("history", HISTORY),
        ("schedule", SCHEDULE),
        ("choice", CHOICE),
        ("count", COUNTER),
        ("aligners", ALIGNER, ALIGNERS + 1),
        ("zero", ZERO),
        ("shown", "f8"),  # the phase that is given out, in cycles and before `lead`
        ("resting", "i8"),  # whether it stands still because the body does
        ("answer", "f8", ANSWERS),  # the latest column of the table
    ],
    derived=[
        ("request", "i8"),
        ("lead", "f8"),
        ("followed", "i8"),  # channels that are not references
        ("trial", TRIAL),
    ],
)
# The channels come in this order: the signals, low-passed if there is a tau_min; in that case the
# signals again, unfiltered; and the references. The search uses only the first of those groups.
CHANNEL = layout(
    [
        ("history", TRACE),
        ("loops", LOOP, HYPOTHESES),
        ("rings", RING, ALIGNERS + 1),
    ],
    derived=[
        ("known", "f4", (REPERTOIRE + 1, BINS)),  # the remembered loops, then the baseline
        ("window", WINDOW),
    ],
)
