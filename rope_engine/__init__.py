"""The numerics of ROPE: live phase of any repeating signal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rope_engine.analysis import Analysis, GroupAnalysis, analyze, analyze_group
    from rope_engine.errors import InputError, RopeError, SnapshotError
    from rope_engine.estimator import PhaseEstimator, warm_up
    from rope_engine.geometry import Baseline, Frame
    from rope_engine.offline import hindsight
    from rope_engine.recording import Recording, read_members, read_recording
    from rope_engine.results import Alignment, Curves, Estimate, Estimates, Event, Reason, Status
    from rope_engine.settings import Settings

__all__ = [
    "Alignment",
    "Analysis",
    "Baseline",
    "Curves",
    "Estimate",
    "Estimates",
    "Event",
    "Frame",
    "GroupAnalysis",
    "InputError",
    "PhaseEstimator",
    "Reason",
    "Recording",
    "RopeError",
    "Settings",
    "SnapshotError",
    "Status",
    "analyze",
    "analyze_group",
    "hindsight",
    "read_members",
    "read_recording",
    "warm_up",
]

# Loaded on first use: numba takes most of a second to import, and a client never needs it.
_MODULES = {
    "analysis": ("Analysis", "GroupAnalysis", "analyze", "analyze_group"),
    "errors": ("InputError", "RopeError", "SnapshotError"),
    "estimator": ("PhaseEstimator", "warm_up"),
    "geometry": ("Baseline", "Frame"),
    "offline": ("hindsight",),
    "recording": ("Recording", "read_members", "read_recording"),
    "results": ("Alignment", "Curves", "Estimate", "Estimates", "Event", "Reason", "Status"),
    "settings": ("Settings",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
