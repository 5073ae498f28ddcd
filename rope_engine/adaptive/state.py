"""Everything the adaptive method remembers: one STREAM record, and a CHANNEL record for each.

Each stage defines the records that it writes. Those layouts, as far as `stored` takes them, are
the snapshot format: changing one needs a new snapshot version and a migration. Fields named
`unused` or `padding` only keep the others in place.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.follow.state import BINS, FOLLOWER, LOOP
from rope_engine.adaptive.output.state import COUNT, REPERTOIRE, SPAN, ZERO
from rope_engine.adaptive.score.state import CHOICE, HYPOTHESES, HYPOTHESIS, SCHEDULE
from rope_engine.adaptive.search.periods import TRIAL
from rope_engine.adaptive.search.windows import WINDOW
from rope_engine.adaptive.signal.history import HISTORY, TRACE
from rope_engine.jit.records import layout
from rope_engine.tracker import ROWS

NOTHING, REBUILD, MOVE_ZERO, FINISH = range(4)  # what Python asks for before the next sample

STREAM = layout(
    [
        ("hypotheses", HYPOTHESIS, HYPOTHESES),
        ("history", HISTORY),
        ("schedule", SCHEDULE),
        ("choice", CHOICE),
        ("span", SPAN),
        ("count", COUNT),
        ("zero", ZERO),
        ("answer", "f8", ROWS),  # the latest column of the table
        # The rest comes from the settings or is working space.
        ("request", "i8"),
        ("lead", "f8"),
        ("followed", "i8"),  # channels that are not references
        ("trial", TRIAL),
    ]
)
# The channels come in this order: the signals, low-passed if there is a tau_min; in that case the
# signals again, unfiltered; and the references. The search uses only the first of those groups.
CHANNEL = layout(
    [
        ("history", TRACE),
        ("known", "f4", (REPERTOIRE + 1, BINS)),  # the remembered loops, then the baseline
        ("loops", LOOP, HYPOTHESES),
        ("window", WINDOW),
    ]
)


def stored(stream: NDArray[Any], channels: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return views of the bytes that go into a snapshot."""
    whole, start = stream.view(np.uint8), _offset(STREAM, "history")
    derived = _offset(HYPOTHESIS, "follower") + _offset(FOLLOWER, "activity")
    rows = channels.view(np.uint8).reshape(len(channels), -1)
    loops = rows[:, _offset(CHANNEL, "loops") : _offset(CHANNEL, "window")]
    baseline = _offset(CHANNEL, "known") + REPERTOIRE * BINS * 4
    return {
        "hypotheses": whole[:start].reshape(HYPOTHESES, -1)[:, :derived],
        "stream": whole[start : _offset(STREAM, "request")],
        "channels": rows[:, :baseline],
        "loops": loops.reshape(len(channels), HYPOTHESES, -1)[:, :, : _offset(LOOP, "reach")],
    }


def _offset(record: Any, field: str) -> int:
    return int(record.fields[field][1])
