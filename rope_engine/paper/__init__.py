"""The published algorithm (Spallone et al., arXiv:2509.04962), as `method="paper"`."""

from rope_engine.paper.tracker import PaperTracker

__all__ = ["PaperTracker"]
