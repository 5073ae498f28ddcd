"""Where the present run of cycles began, and how far it has surely come."""

import math

from rope_engine.adaptive.follow.features import start_features
from rope_engine.adaptive.follow.filter import start_filter
from rope_engine.adaptive.follow.follower import step
from rope_engine.adaptive.follow.learning import WAIT
from rope_engine.adaptive.follow.match import newest_block
from rope_engine.adaptive.follow.state import BINS, BLOCKS
from rope_engine.adaptive.score.evidence import LOCK, MARGIN, weigh_cycle
from rope_engine.adaptive.signal.history import earliest
from rope_engine.jit import Record, kernel

SURPLUS = 0.2  # the most that blocks add up to, and so how soon after a poor one the run goes on
LOOK_BACK = 12  # cycles that are followed again when a hypothesis is chosen


@kernel
def start_span(span: Record, f: Record, ago: float) -> None:
    """Begin the run `ago` cycles before the follower's latest step."""
    span.onset, span.onset_time = f.filter.phase - ago, f.pace.time - ago * f.pace.period
    span.end, span.surplus = f.filter.phase, 0.0


@kernel
def note_block(span: Record, f: Record, newest: float, evidence: float, waiting: bool) -> None:
    """Once a block: move the run's end on if the signal followed the loop."""
    surplus = span.surplus + newest
    span.surplus = min(max(surplus, 0.0), SURPLUS)
    if surplus >= SURPLUS and evidence > 0:
        span.end = f.filter.phase
    if waiting:
        # Until then the filter may be anywhere, so the onset's phase is reckoned from its time.
        soonest = f.pace.time - f.pace.period
        span.onset_time = f.pace.time if surplus <= 0 else max(span.onset_time, soonest)
        span.onset = f.filter.phase - (f.pace.time - span.onset_time) / f.pace.period
        span.end = f.filter.phase


@kernel
def find_onset(s: Record, channels: Record, k: int) -> None:
    """Follow the history again on hypothesis `k`'s loop, to find when its rhythm began."""
    g, f, usual = s.history, s.hypotheses[k].follower, s.hypotheses[k].score.usual
    history, loops, period = channels["history"], channels["loops"][:, k], f.pace.period
    steps = int(min((f.pace.time - earliest(g)) / period, LOOK_BACK) * BINS)
    start_features(g, history, f.pace, loops, f.pace.time - (steps + 1e-3) * period / BINS, period)
    start_filter(f.filter, 0.0, 1.0)
    f.timing.sector = 0
    f.timing.entered[:] = math.nan
    start_span(s.span, f, 0.0)
    support = 0.0
    for _ in range(steps):
        if not step(g, history, f, loops, usual, False, False):
            continue
        # Next to a proven rhythm, a poor cycle is likely to be one too.
        evidence = weigh_cycle(g, f) + MARGIN if f.pace.steps >= BINS else 0.0
        waiting = support == 0 and steps - f.pace.steps >= BINS // 2
        support = min(max(support + max(evidence, -1.0) / BLOCKS, 0.0), LOCK)
        newest = newest_block(f, loops[: g.signals], usual)
        note_block(s.span, f, newest, evidence, waiting)
    # A hypothesis that replaces another within a cycle of its onset describes the same run.
    late = (s.span.onset_time - s.choice.since) / period
    if s.choice.locks and 0 < late < 1:
        s.span.onset, s.span.onset_time = s.span.onset - late, s.choice.since
    f.learning.due, f.learning.steps = math.floor(f.filter.phase - WAIT) + 1 + WAIT, 0
