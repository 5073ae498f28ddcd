"""From recordings to a summary, tables and a figure, in one call."""

from rope_engine.analysis.group import GroupAnalysis, analyze_group
from rope_engine.analysis.group_tables import GroupSummary, Pair
from rope_engine.analysis.proposal import propose_tau_max
from rope_engine.analysis.run import Analysis, analyze
from rope_engine.analysis.tables import Stretch, Summary

__all__ = [
    "Analysis",
    "GroupAnalysis",
    "GroupSummary",
    "Pair",
    "Stretch",
    "Summary",
    "analyze",
    "analyze_group",
    "propose_tau_max",
]
