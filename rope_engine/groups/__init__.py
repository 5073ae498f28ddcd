"""Who is in step with whom: measures of synchrony, device clocks, and a live group."""

from rope_engine.groups.clocks import ClockFit, DeviceClock, fit_clock
from rope_engine.groups.group import Group, GroupReport, MemberStatus
from rope_engine.groups.lags import Zero, lag_ms, zero_of
from rope_engine.groups.surrogates import Significance, locking_significance
from rope_engine.groups.synchrony import (
    Locking,
    RatioLocking,
    frequencies,
    order_parameter,
    phase_locking,
    ratio_locking,
    windowed_locking,
)

__all__ = [
    "ClockFit",
    "DeviceClock",
    "Group",
    "GroupReport",
    "Locking",
    "MemberStatus",
    "RatioLocking",
    "Significance",
    "Zero",
    "fit_clock",
    "frequencies",
    "lag_ms",
    "locking_significance",
    "order_parameter",
    "phase_locking",
    "ratio_locking",
    "windowed_locking",
    "zero_of",
]
