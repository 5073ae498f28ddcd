"""The phase and the cycles of a whole recording, from its past and its future.

    survey -> periods -> comb -> fitting (learning, paths, zero) -> cycles -> refining (timing)
    -> records -> answers -> events

`run.py` takes a recording through them, and docs/method.md explains each.
"""

from rope_engine.offline.run import hindsight

__all__ = ["hindsight"]
