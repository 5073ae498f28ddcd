"""Viterbi's algorithm, for any table of scores."""

import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import Floats, entry


def likeliest(scores: Floats, costs: Floats) -> NDArray[np.int64]:
    """Return the states whose `scores[step, state]`, less `costs[to, from]`, add up to most."""
    totals, path = np.array(scores, np.float64, order="C"), np.empty(len(scores), np.int64)
    _both_ways(totals, np.ascontiguousarray(costs), path)
    return path


@entry
def _both_ways(totals: Floats, costs: Floats, path: NDArray[np.int64]) -> None:
    states = len(costs)
    for step in range(1, len(totals)):
        for state in range(states):
            most = -1e300
            for other in range(states):
                total = totals[step - 1, other] - costs[state, other]
                most = total if total > most else most
            totals[step, state] += most
    for step in range(len(totals) - 1, -1, -1):
        most = -1e300
        for state in range(states):
            total = totals[step, state] - (
                costs[path[step + 1], state] if step + 1 < len(path) else 0
            )
            if total > most:
                most, path[step] = total, state
