"""From a recording to tables and a figure, in one call."""

from rope_engine.analysis.proposal import propose_tau_max
from rope_engine.analysis.run import Analysis, analyze
from rope_engine.analysis.tables import Stretch, Summary

__all__ = ["Analysis", "Stretch", "Summary", "analyze", "propose_tau_max"]
