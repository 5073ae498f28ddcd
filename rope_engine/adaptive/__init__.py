"""The adaptive method. docs/method.md explains it, and `stream.run` is the place to start."""

from rope_engine.adaptive.tracker import AdaptiveTracker

__all__ = ["AdaptiveTracker"]
