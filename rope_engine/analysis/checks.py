"""Check a recording against an estimator's settings, with messages that name its columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rope_engine.errors import InputError
from rope_engine.estimator import PhaseEstimator
from rope_engine.limits import MAX_CHANNELS, MAX_MAGNITUDE, MAX_TAU
from rope_engine.recording import Recording
from rope_engine.recording.columns.selection import channels_named
from rope_engine.recording.table import printable, quoted


def checked_settings(
    recording: Recording, tau_max: float | None, settings: dict[str, Any]
) -> dict[str, Any]:
    """Return the settings with `reference` and `measure` as indices, or raise `InputError`."""
    channels = recording.x.shape[1]
    if channels > MAX_CHANNELS:
        raise InputError(
            f"The recording has {channels} signals; pick at most {MAX_CHANNELS} with --columns.",
            field="columns",
            code="wrong_channels",
        )
    if len(huge := np.argwhere(np.abs(recording.x) > MAX_MAGNITUDE)):
        row, channel = huge[0]
        raise InputError(
            f'"{printable(recording.columns[channel])}" is {recording.x[row, channel]:g} at '
            f"{recording.t[row]:g} s, beyond ±{MAX_MAGNITUDE:g}. If that marks a missing value, "
            "blank it.",
            field="x",
        )
    for field in ("reference", "measure"):
        if settings.get(field) is not None:
            settings = settings | {field: _indices(settings[field], recording.columns, field)}
    checked = PhaseEstimator(MAX_TAU if tau_max is None else tau_max, **settings).settings
    if checked.channels not in (None, channels):
        owner = "baseline" if checked.baseline or checked.baselines else "frame"
        raise InputError(
            f"The {owner} has {checked.channels} channels "
            f"and the recording {channels}; pick the same ones with --columns.",
            field="columns",
            code="wrong_channels",
        )
    checked.check_stream(channels)
    return settings


def reference_terms(reference: Any) -> list[Any]:
    """The entries of `reference`: whole numbers for indices, and text for names and patterns."""
    several = isinstance(reference, Iterable) and not isinstance(reference, str)
    terms: list[Any] = []
    for item in reference if several else [reference]:
        parts = filter(None, map(str.strip, item.split(","))) if isinstance(item, str) else [item]
        terms += [int(part) if str(part).isdecimal() else part for part in parts]
    return terms


def _indices(wanted: Any, names: list[str], field: str) -> list[Any]:
    indices = []
    for term in reference_terms(wanted):
        found = channels_named(term, names) if isinstance(term, str) else [term]
        if not found:
            raise InputError(
                f"{field} {quoted([term])} matches none of the signals, {quoted(names, 40)}.",
                field=field,
            )
        indices += [index for index in found if index not in indices]
    return indices
