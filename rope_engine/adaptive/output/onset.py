"""Where the present run of cycles began, and how far it has surely come."""

import math

from rope_engine.adaptive.decide.evidence import LOCK, weigh_cycle
from rope_engine.adaptive.follow.features import start_features
from rope_engine.adaptive.follow.filter import start_filter
from rope_engine.adaptive.follow.follower import step
from rope_engine.adaptive.follow.learning import WAIT
from rope_engine.adaptive.follow.state import BINS, BLOCKS
from rope_engine.adaptive.signal.history import earliest
from rope_engine.jit import Record, kernel

ONSET_LAG = 0.45  # cycles of a movement that go by before the evidence is for it
LENIENT = 0.2  # added to the evidence: next to a proven rhythm, a poor cycle is likely one too
LOOK_BACK = 12  # cycles that are followed again when a hypothesis is chosen


@kernel
def start_span(span: Record, f: Record, ago: float) -> None:
    """Begin the run `ago` cycles before the follower's latest step."""
    span.onset, span.onset_time = f.flywheel.phase - ago, f.pace.time - ago * f.pace.period
    span.end = span.last = f.flywheel.phase


@kernel
def note_block(span: Record, f: Record, evidence: float, waiting: bool) -> None:
    """Once a block: move the run's end on, or its onset while it is `waiting` to begin."""
    if waiting:
        start_span(span, f, ONSET_LAG)
    if evidence > 0:
        span.end = span.last  # the evidence trails the movement
    span.last = f.flywheel.phase


@kernel
def find_onset(s: Record, channels: Record, k: int) -> None:
    """Follow the history again on hypothesis `k`'s loop, to find when its rhythm began."""
    g, f = s.history, s.hypotheses[k].follower
    history, loops, period = channels["history"], channels["loops"][:, k], f.pace.period
    steps = int(min((f.pace.time - earliest(g)) / period, LOOK_BACK) * BINS)
    start_features(g, history, f.pace, loops, f.pace.time - (steps + 1e-3) * period / BINS, period)
    start_filter(f.filter, 0.0, 1.0)
    f.flywheel.phase, f.flywheel.sector = 0.0, 0
    f.flywheel.entered[:] = math.nan
    start_span(s.span, f, 0.0)
    support = 0.0
    for _ in range(steps):
        if not step(g, history, f, loops, False, False) or f.pace.steps < BINS:
            continue
        if f.pace.steps == BINS:  # by now the filter has found its place
            start_span(s.span, f, 1.0)
        evidence = weigh_cycle(g, f) + LENIENT
        support = min(max(support + max(evidence, -1.0) / BLOCKS, 0.0), LOCK)
        note_block(s.span, f, evidence, support == 0 and steps - f.pace.steps > BINS)
    f.learning.due = math.floor(f.filter.phase - WAIT) + 1 + WAIT
