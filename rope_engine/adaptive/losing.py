"""Deciding from the match that the rhythm is lost, or is back."""

from rope_engine.adaptive.match import BLOCK
from rope_engine.adaptive.state import BINS
from rope_engine.jit import Record, kernel
from rope_engine.tracker import CHANGED, LOST, NO_DATA, REASON, STATUS, STOPPED

LOW = 0.6  # of the usual match; below it doubt grows
SPREADS = 3.0  # or below this many of the match's mean deviations, for an irregular rhythm
LOWEST = 0.25  # and below this match in any case
PATIENCE = 0.25  # shortfall × cycles that loses the rhythm
DOUBT_CAP = 0.35  # of shortfall, so that losing takes most of a cycle however poor the match
STILL = 0.4  # of the loop's speed; slower than this is stopping
USUAL_RATE = 0.1  # per cycle
SPREAD_RATE = 0.05  # per cycle
HOLLOW_POSITION, HOLLOW_VELOCITY = 0.4, 0.04  # the trust that a random walk stays under
RECENT = 4.0  # cycles for which a loss counts as a stumble
FOUND = 0.66  # of the usual match, to carry on after a stumble
FOUND_LATE = 0.85  # the match needed later, whatever is usual: noise gets endless tries


@kernel
def judge(s: Record, covered: float) -> None:
    """Once a block: weigh the match against what is usual for this movement."""
    cycles = BLOCK / BINS
    match = s.match * min(1.0, s.vigour / STILL) if covered > 0.25 else 0.0
    low = min(LOW * s.usual_match, s.usual_match - SPREADS * s.match_spread)
    shortfall = max(low, LOWEST) - match
    s.doubt = max(0.0, s.doubt + cycles * min(shortfall, DOUBT_CAP) / PATIENCE)
    if s.doubt == 0:
        rate = max(1 / (s.lessons + 1), USUAL_RATE)
        s.usual_match += cycles * rate * (match - s.usual_match)
    s.match_spread += cycles * SPREAD_RATE * (abs(match - s.usual_match) - s.match_spread)
    if s.doubt >= 1 or s.usual_match < s.worst_match:
        lose(s, NO_DATA if covered < 0.5 else STOPPED if s.vigour < STILL else CHANGED)


@kernel
def drop_if_hollow(s: Record, channels: Record) -> None:
    """Forget a loop in which nothing repeats. Bending time can make a random walk match one."""
    for i in range(len(channels)):
        if channels[i].trust[0] > HOLLOW_POSITION or channels[i].trust[1] > HOLLOW_VELOCITY:
            return
    lose(s, CHANGED)
    s.known = 0


@kernel
def lose(s: Record, reason: int) -> None:
    """Stop giving a phase. The loop is kept, unless it never matched well."""
    s.answer[STATUS], s.answer[REASON] = LOST, reason
    s.known = s.usual_match >= s.worst_match
    s.lost = s.now
    s.pending, s.next_search = 0.0, s.now + 0.25 * s.period


@kernel
def just_lost(s: Record) -> bool:
    """Soon after a loss, the known movement coming back is likelier than anything else."""
    return bool(s.known and s.now - s.lost < RECENT * s.period)


@kernel
def is_back(s: Record, covered: float) -> bool:
    """Return whether the signal follows the known loop again."""
    needed = max(FOUND * s.usual_match, s.worst_match) if just_lost(s) else FOUND_LATE
    return bool(covered > 0.7 and s.vigour > STILL and s.match > needed)
