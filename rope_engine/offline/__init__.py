"""The phase and the cycles of a whole recording, from its past and its future.

    survey -> periods -> (learning <-> paths) -> zero -> times -> answers

`run.py` takes a recording through them, and docs/method.md explains each.
"""

from rope_engine.offline.run import hindsight

__all__ = ["hindsight"]
