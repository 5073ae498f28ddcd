"""The count: which loops the history is aligned to, and which of their cycles are new."""

import math

from rope_engine.adaptive.count.aligner import (
    LOOK_BACK,
    NEVER,
    copy_loop,
    is_behind,
    is_on_loop,
    keep_part,
    next_cycle,
    restart,
    start,
    step,
)
from rope_engine.adaptive.count.record import add_curves, describe, is_slight
from rope_engine.adaptive.count.state import ALIGNERS, POINTS, RECENT, Aligner, Counter, Ring
from rope_engine.adaptive.count.timing import NEAR_REST, time_rest, time_zero
from rope_engine.adaptive.follow.filter import wrap
from rope_engine.adaptive.follow.state import MEMORY
from rope_engine.adaptive.output.phase import zero_place
from rope_engine.adaptive.output.state import AT_BASELINE
from rope_engine.adaptive.score.rivals import alike
from rope_engine.adaptive.signal.history import TICKS, History, Trace, earliest, latest
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Rows, Singles, kernel
from rope_engine.tracker import CYCLE, END, FIT, MATCH, REGULAR, START

PROVEN = 3  # cycles that a loop must have found to be remembered


@kernel
def take_loop(s: Stream, channels: Channels) -> None:
    """Keep the counter's own loop up with the tracker's, once that is no fluke."""
    g, c, choice, h = s.history, s.count, s.choice, s.hypotheses[s.choice.chosen]
    a, f, place = s.aligners[c.own], h.follower, zero_place(s)
    proof = h.score.record + (choice.tenure - choice.unproven) / MEMORY - tuned.proof
    if not choice.tracking or (proof < 0 and s.zero.anchor != AT_BASELINE):
        return
    c.vouched = g.now
    if c.locks == choice.locks and c.lessons == f.learning.cycles:
        return
    if c.locks not in (choice.locks, -1) and proof < tuned.proof and is_on_loop(a):
        return  # while the old loop still serves, a new one has to show twice as much
    if choice.parts > 1 and a.generation and c.locks >= 0:  # a pattern's beats count one by one
        return
    period, idle = f.pace.period / choice.parts, a.time - a.sure.time
    stalled = idle > a.period and h.score.evidence > 0 and not is_on_loop(a)
    new = c.locks != choice.locks or stalled or abs(wrap(place - c.place)) > 2 / POINTS
    c.lessons = f.learning.cycles
    if not (new or is_on_loop(a)):
        return
    if new:
        c.recount = period > tuned.same * a.period
        # The old loop has seen the run begin, and its part of a cycle then still counts.
        seen = a.found * a.period > min(LOOK_BACK * period, TICKS * g.tick) - 2 * period
        seen = seen or (a.found >= PROVEN and alike(period, a.period))
        c.spare = a.sure.laps if seen and idle < period else math.nan
    if c.locks != choice.locks and a.found >= PROVEN and idle > period:
        for k in range(ALIGNERS):  # it is remembered, in place of the longest unseen
            c.own = k if _last_seen(s.aligners[k]) < _last_seen(s.aligners[c.own]) else c.own
    a, rings = s.aligners[c.own], channels["rings"][:, c.own]
    copy_loop(a, rings, channels["loops"][:, choice.chosen], place, choice.parts, new)
    a.period, a.credit, c.locks, c.place = (
        period,
        proof + 2 * (s.zero.anchor == AT_BASELINE),
        choice.locks,
        place,
    )
    if new:
        c.generations += 1
        a.generation = c.generations
        start(g, a, rings, period, c.settled)


@kernel
def _last_seen(a: Aligner) -> float:
    return float(a.sure.time if a.generation else -math.inf)


@kernel
def forget_loops(s: Stream) -> None:
    """After a move of zero: start the own loop again, and drop what has the old zero."""
    s.count.locks, s.count.curves = -1, 0.0
    for k in range(ALIGNERS):
        s.aligners[k].generation *= k == s.count.own


@kernel
def count(
    s: Stream, channels: Channels, library: Singles, curves: Floats, final: bool, out: Floats
) -> bool:
    """Align the history up to the next new cycle. Return whether `out` has the record of one."""
    g, c, history = s.history, s.count, channels["history"]
    for turn in range(1 if c.vouched >= latest(g) else ALIGNERS):
        k = (c.own + turn) % ALIGNERS
        a, rings = s.aligners[k], channels["rings"][:, k]
        if not a.generation or _is_spent(c, a, turn > 0):
            continue
        if a.time < earliest(g) or (turn and a.time < s.aligners[c.own].sure.time - a.period):
            restart(g, a, rings, s.aligners[c.own].sure.time if turn else NEVER)
        while True:
            begin, end, zeros = next_cycle(a, final and not is_behind(g, a))
            if not math.isnan(begin):
                a.credit -= turn > 0 or begin > c.vouched
                if a.found == 1 and not turn and not math.isnan(c.spare):
                    keep_part(a, c.spare)
                since = _claim_from(a, begin, end, zeros)
                out[START], out[END] = _time(g, history, c.rests, a, rings, begin, end, zeros)
                if is_slight(g, history, a, rings, out):
                    continue
                if _enter(c, a, since, zeros == 1, turn == 0) and c.cycles > s.answer[CYCLE]:
                    if a.ended - c.ended > a.period / 4:  # but a recount can add an earlier cycle
                        out[START] = max(out[START], c.ended)
                    describe(g, history, c, a, rings, library, len(curves), zeros > 1, out)
                    _give_out(s, history, curves, turn == 0, out)
                    return True
            elif is_behind(g, a) and not _is_spent(c, a, turn > 0):
                # Getting into place is before the lock's first cycle, and is no repetition.
                alone = turn or a.time > c.vouched or (a.time < s.choice.since and not a.found)
                step(g, history, a, rings, tuned.other_alone if alone else tuned.other)
                if not turn and a.found >= PROVEN and a.time - a.sure.time > a.period:
                    c.settled = min(a.sure.time, a.ended + a.period)
            else:
                break
    return False


@kernel
def _give_out(s: Stream, history: Rows[Trace], curves: Floats, own: bool, out: Floats) -> None:
    s.count.ended = max(out[END], s.count.ended)
    if out[REGULAR] and own:
        add_curves(s.history, history, s.count, curves, out)
    # The loop's fit to the baseline holds for a cycle only as far as the cycle fits the loop.
    out[FIT] = min(s.zero.fit, out[MATCH]) if s.zero.anchor == AT_BASELINE else math.nan


@kernel
def _claim_from(a: Aligner, begin: float, end: float, zeros: int) -> float:
    """Return the time from which a cycle stands in for any that another loop counted."""
    # The part before a run's first cycle may have counted then, or been all of a cycle.
    since = min(a.ended, begin) if a.found > 1 else begin - tuned.part * a.period
    return float(max(since if zeros > 1 else min(since, end - a.period), end - 2 * a.period))


@kernel
def _time(
    g: History,
    history: Rows[Trace],
    rests: bool,
    a: Aligner,
    rings: Rows[Ring],
    begin: float,
    end: float,
    zeros: int,
) -> tuple[float, float]:
    """Return a cycle's start and end from the signal, where the path has them to a step."""
    joined = begin - a.ended < (NEAR_REST if rests else 2) * a.period / POINTS
    if rests:
        begin = a.ended if joined else time_rest(g, history, a, rings, begin)
        end = time_rest(g, history, a, rings, end)
    elif zeros:
        begin = (
            a.ended if joined else time_zero(g, history, a, rings, begin) if zeros > 1 else begin
        )
        end = time_zero(g, history, a, rings, end)
    a.ended = max(end, begin + a.period / POINTS)
    return begin, a.ended


@kernel
def _is_spent(c: Counter, a: Aligner, remembered: bool) -> bool:
    """Noise gets endless tries at a loop, so without the tracker it finds only so many cycles."""
    return bool(a.credit < 1 and (remembered or a.time > c.vouched + a.period))


@kernel
def _enter(c: Counter, a: Aligner, first: float, head: bool, own: bool) -> bool:
    """Count a cycle. The own loop's replaces any counted from `first` on; another's gives way."""
    oldest, end = 0, a.ended
    for r in range(RECENT):
        if c.finders[r] not in (0, a.generation) and first <= c.middles[r] < end:
            if not own:
                return False
            c.finders[r], c.cycles = 0, c.cycles - 1
            if not c.recount:  # only a loop of a longer period takes cycles away
                break
    for r in range(RECENT):
        if c.finders[oldest] and (not c.finders[r] or c.middles[r] < c.middles[oldest]):
            oldest = r
    c.middles[oldest] = end - 0.5 * min(end - first, a.period * (tuned.part if head else 1.0))
    c.finders[oldest], c.cycles = a.generation, c.cycles + 1
    return True
