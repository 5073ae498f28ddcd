"""A session's settings: how a patch changes them, and what the engine makes of them."""

from collections.abc import Mapping
from typing import Any

from rope_engine import Baseline, Frame, InputError
from rope_engine.limits import MAX_CHANNELS
from rope_engine.settings import Settings
from service.errors import Refusal
from service.wire.rest.common import FrameAxes, FrameSpec
from service.wire.rest.sessions import SessionCreate

# tau_max × rate: a minute's cycle at 10 kHz fits, a tau_max in milliseconds at 2 kHz does not.
MAX_SAMPLES_PER_CYCLE = 1_000_000
_PASSED_ON = {"tau_max", "tau_min", "method", "repair", "lead", "zero", "window", "elapsed_time"}
_FIELDS = {"baseline": "baseline_id", "baselines": "baseline_ids"}  # by the engine's names

Movements = Mapping[str, Baseline] | None  # the baselines of `baseline_ids`, by name


def settled(spec: SessionCreate) -> SessionCreate:
    """Fill in the mode, and refuse settings that contradict each other."""
    mode = spec.mode or ("tethered" if spec.baseline_id else "untethered")
    if mode == "tethered" and spec.baseline_id is None:
        detail = "Tethered mode needs a baseline_id. POST /v1/baselines makes one."
        raise Refusal("baseline_required", detail, field="baseline_id")
    if spec.rate and spec.rate * spec.tau_max > MAX_SAMPLES_PER_CYCLE:
        detail = f"tau_max × rate may be {MAX_SAMPLES_PER_CYCLE} at most. Is tau_max in seconds?"
        raise Refusal("cycle_too_long", detail, field="tau_max")
    if (spec.channels or 0) > MAX_CHANNELS:
        raise Refusal("wrong_channels", f"The limit is {MAX_CHANNELS} channels.", field="channels")
    if spec.cues and spec.method != "adaptive":
        raise Refusal("invalid_value", 'cues needs method="adaptive".', field="cues")
    if len(set(spec.cues)) < len(spec.cues):
        raise Refusal("invalid_value", "cues names a phase twice.", field="cues")
    return spec.model_copy(update={"mode": mode})


def patched(spec: SessionCreate, changes: dict[str, Any]) -> SessionCreate:
    if changes.get("tau_max", spec.tau_max) is None:
        raise Refusal("invalid_value", "tau_max has no default; give a number.", field="tau_max")
    fields = spec.model_dump()
    if "baseline_id" in changes:
        fields["mode"] = None
    given = {name: value for name, value in (fields | changes).items() if value is not None}
    return settled(SessionCreate.model_validate(given))


def keywords(
    spec: SessionCreate, baseline: Baseline | None, movements: Movements
) -> dict[str, Any]:
    """The estimator's settings. An untethered session keeps its baseline_id and frame, unused."""
    tethered, frame = spec.mode == "tethered", to_frame(spec.frame)
    if tethered and baseline and spec.channels not in (None, baseline.channels):
        detail = f"The baseline has {baseline.channels} channels, but the session {spec.channels}."
        raise Refusal("wrong_channels", detail, field="baseline_id")
    settings = {
        **spec.model_dump(include=_PASSED_ON),
        "reference": tuple(spec.reference) if spec.reference else None,
        "baseline": baseline if tethered else None,
        "frame": frame if tethered or movements else None,
        "measure": None if spec.measure is None else tuple(spec.measure),
        "baselines": movements or None,
    }
    if spec.channels:
        try:
            Settings(**settings).check_stream(spec.channels)
        except InputError as error:
            raise refusal_for(error) from None
    return settings


def to_frame(spec: FrameSpec | None) -> Frame | None:
    if spec is None:
        return None
    try:
        return Frame(spec.axes) if isinstance(spec, FrameAxes) else Frame.from_points(*spec.points)
    except InputError as error:
        raise Refusal(error.code, str(error), field=f"frame.{error.field}") from None


def refusal_for(error: InputError, seq: int | None = None) -> Refusal:
    field = _FIELDS.get(error.field, error.field)
    return Refusal(error.code, str(error), field=field or None, seq=seq)
