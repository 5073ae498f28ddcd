"""The adaptive method. docs/method.md explains it, and `stream.run` is the place to start.

Each folder is a stage, and imports only from those before it:

    signal -> follow -> search -> score -> count -> output -> decide
"""

from rope_engine.adaptive.tracker import AdaptiveTracker

__all__ = ["AdaptiveTracker"]
