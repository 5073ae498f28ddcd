"""The phase of a whole recording, from its past and its future.

`survey.py` runs the live method once, to learn the loops. `smoothing.py` runs that method's filter
both ways along them. `runs.py` decides where the rhythm is, and `answers.py` lays out the result.
"""

from rope_engine.offline.run import hindsight

__all__ = ["hindsight"]
