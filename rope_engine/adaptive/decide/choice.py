"""Choosing among the hypotheses and "no rhythm": lock, loss and switch."""

import math

from rope_engine.adaptive.decide.candidates import SOON, glance, search
from rope_engine.adaptive.follow.filter import wrap
from rope_engine.adaptive.follow.follower import is_behind, learn_if_due, step
from rope_engine.adaptive.follow.match import newest_size
from rope_engine.adaptive.follow.state import BLOCKS, LONG_MEMORY, SMALLEST
from rope_engine.adaptive.follow.timing import last_lap
from rope_engine.adaptive.output.phase import jump
from rope_engine.adaptive.output.state import AT_BASELINE
from rope_engine.adaptive.output.zero import carry_zero, keep_zero
from rope_engine.adaptive.score.evidence import fisher, judge, presence
from rope_engine.adaptive.score.rivals import alike, challenge, is_former
from rope_engine.adaptive.score.state import HYPOTHESES
from rope_engine.adaptive.signal.history import OFF_GRID, History, earliest, latest
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import kernel
from rope_engine.tracker import CHANGED, FLAT, NO_DATA, NO_RHYTHM, STOPPED, WARMING_UP


@kernel
def decide(s: Stream, channels: Channels) -> None:
    """Bring every hypothesis up to the present, look for new ones when due, and choose."""
    g, choice = s.history, s.choice
    for k in range(HYPOTHESES):
        f = s.hypotheses[k].follower
        # By then a new search finds it as soon, and following it would double the cost of a rest.
        forgotten = k == choice.chosen and not choice.tracking
        forgotten = forgotten and g.now - choice.lost > tuned.forget * f.pace.period
        if s.hypotheses[k].score.alive and is_behind(g, f) and not forgotten:
            _catch_up(s, channels, k)
    now = latest(g) + OFF_GRID * g.tick
    if now >= s.schedule.next_search:
        slot = search(s, channels)
        if slot >= 0:
            # Another period was picked for winning on this stretch, so that says little more.
            same = alike(s.hypotheses[slot].follower.pace.period, choice.unit)
            _contend(s, channels, slot, 1.0 if same else 1 / BLOCKS)
        if not choice.locks:
            choice.reason = _why_none(g, s.schedule.moving)
    unsure = not choice.tracking or now < s.schedule.first_cycle
    # After a dropout the lost loop, whose period is known, is a better guess than the baseline.
    dropout = choice.reason == NO_DATA and choice.locks and now - choice.lost < 2 * choice.unit
    if s.zero.anchor == AT_BASELINE and unsure and not dropout and now >= s.schedule.next_glance:
        slot = glance(s, channels)
        if slot >= 0:
            _choose(s, channels, slot, 1)


@kernel
def _catch_up(s: Stream, channels: Channels, k: int) -> None:
    g, choice, f, score = s.history, s.choice, s.hypotheses[k].follower, s.hypotheses[k].score
    history, loops = channels["history"], channels["loops"][:, k]
    if f.pace.time < earliest(g) - g.tick:  # after a long gap, that history is already overwritten
        f.pace.time = latest(g) - 2 * f.pace.period
    while score.alive and is_behind(g, f):
        leading = k == choice.chosen and choice.tracking
        # A lost hypothesis keeps running on its loop as it was, so as to know it again.
        former = is_former(s, k)
        active = leading or not (k == choice.chosen or former)
        followed = active and presence(f.match) * f.match.value > 0
        if step(g, history, f, loops, score.usual, followed):
            judge(g, f, score, choice.tenure if leading else 0.0)
            if k == choice.chosen or former:
                score.support = max(score.support, 0.0)
            if k == choice.chosen:
                _review(s, channels)
            elif score.support > -tuned.margin:
                _contend(s, channels, k, 1 / BLOCKS)
            else:
                score.alive = False
        learned = learn_if_due(g, f, loops, score.usual, followed)
        if learned and k == choice.chosen and choice.tracking:
            choice.tenure += 1
            length = f.pace.period / choice.parts
            choice.unit += (length - choice.unit) / min(choice.tenure, LONG_MEMORY)
            keep_zero(s, channels)
            if f.learning.cycles >= 3:
                s.schedule.false_starts = 0


@kernel
def _review(s: Stream, channels: Channels) -> None:
    """Set the chosen hypothesis against "no rhythm"."""
    g, choice, h = s.history, s.choice, s.hypotheses[s.choice.chosen]
    f, score = h.follower, h.score
    # Noise gets endless tries at a lost loop, so the longer ago, the more it has to show.
    needed = tuned.lock * (g.now - choice.lost) / f.pace.period / tuned.forget
    # After a rest, the same movement at a much faster tempo gets a hypothesis of its own.
    faster = choice.reason == STOPPED and tuned.same * last_lap(f) < f.pace.period
    if choice.tracking and score.support == 0:
        _lose(s, channels)
    elif not choice.tracking and score.support > needed and not faster:
        choice.tracking, score.support = True, max(score.support, tuned.lock)
        jump(s)
    elif choice.reason == CHANGED and f.match.size < SMALLEST and f.match.covered > 0.5:
        choice.reason = STOPPED  # the other movement was only a last shuffle
    if f.match.value < tuned.worse * score.usual:
        soon = s.schedule.searched + SOON * g.tau_max
        s.schedule.next_search = min(s.schedule.next_search, soon)


@kernel
def _lose(s: Stream, channels: Channels) -> None:
    choice, h = s.choice, s.hypotheses[s.choice.chosen]
    m = h.follower.match
    choice.tracking, choice.lost, h.score.support = False, s.history.now, 0.0
    if s.count.locks != choice.locks:  # or chance locks on one loop would add up to a proof
        choice.unproven = choice.tenure
    # The last cycle may still hold the end of the movement.
    loops = channels["loops"][: s.history.signals, choice.chosen]
    size = min(m.size, newest_size(h.follower, loops))
    choice.reason = NO_DATA if m.covered < 0.5 else STOPPED if size < SMALLEST else CHANGED
    for k in range(HYPOTHESES):
        if choice.reason == STOPPED and is_former(s, k):  # a slower loop would notice that later
            s.hypotheses[k].score.support = 0.0


@kernel
def _contend(s: Stream, channels: Channels, k: int, cycles: float) -> None:
    """Weigh rival `k`'s last `cycles`, and change to it if it has won."""
    parts = challenge(s, channels, k, cycles)
    if parts == 0:
        return
    choice, held, f = s.choice, s.hypotheses[s.choice.chosen], s.hypotheses[k].follower
    fallen = held.follower.match.value < tuned.worse * held.score.usual and held.score.evidence <= 0
    if not choice.tracking or alike(f.pace.period / parts, choice.unit):
        _choose(s, channels, k, parts)
    elif fallen:
        _lose(s, channels)  # not a better period for this movement, but another movement
    # Across one pause any longer period wins, but then it matches worse than this one used to.
    elif (
        f.pace.period < choice.unit
        or fisher(f.match.value) > fisher(held.score.usual) - tuned.margin
    ):
        _choose(s, channels, k, parts)


@kernel
def _choose(s: Stream, channels: Channels, k: int, parts: int) -> None:
    g, choice, new, old = s.history, s.choice, s.hypotheses[k], s.hypotheses[s.choice.chosen]
    length = new.follower.pace.period / parts
    same = old.score.alive and alike(length, choice.unit)
    if same:
        new.score.record = max(new.score.record, old.score.record)
    else:
        # A rival has been followed for a while before it wins.
        choice.tenure = max(new.follower.learning.cycles - 2, 0.0)
        choice.doubled = choice.tracking and length > choice.unit
        choice.unit, choice.unproven, s.count.curves = length, 0.0, 0.0
    carry_zero(s, channels, k, parts, same)
    before, old.score.was_lost = choice.chosen, not choice.tracking
    new.score.support, new.score.favoured = max(new.score.support, tuned.lock), g.now
    for other in range(HYPOTHESES):
        s.hypotheses[other].score.lead = 0.0
    shown = s.shown if choice.tracking and same else math.nan
    choice.chosen, choice.parts, choice.tracking, choice.since = k, parts, True, new.score.began
    choice.locks += 1
    old.score.alive = before == k or is_former(s, before)
    s.schedule.next_search = min(s.schedule.next_search, g.now + SOON * g.tau_max)
    jump(s)
    if not math.isnan(shown):  # the phase never runs backwards
        s.shown += max(wrap(shown - s.shown), 0.0)


@kernel
def _why_none(g: History, moving: int) -> int:
    if math.isnan(g.first_value) or g.now - g.last_value > 0.5 * g.tau_max:
        return NO_DATA
    if g.now - g.first_value < (2.5 if moving else 1.25) * g.tau_max:
        return WARMING_UP
    return NO_RHYTHM if moving else FLAT
