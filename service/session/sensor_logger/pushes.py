"""Applying Sensor Logger's pushes to a session: in order, and each only once.

The app sends each push as a request of its own, so one may overtake another or come twice. What
has been applied and what is waiting is kept in `Session.pushes`, and so in the same checkpoint as
the estimator: after a crash or a move, the two still agree.
"""

from http import HTTPStatus
from typing import Literal

import msgspec

from service.errors import Refusal
from service.session.incoming.decode import Message
from service.session.incoming.timebase import TICKS_PER_SECOND
from service.session.sensor_logger.readings import NANOSECONDS, Block
from service.session.session import Session
from service.wire.stream import End, Stamp

MAX_WAIT = 2.5 * NANOSECONDS  # of later signal; then a missing push is given up
MAX_HELD = 32  # pushes
MAX_HELD_SAMPLES = 20_000
REMEMBERED_RECORDINGS = 16
NO_GAP = NANOSECONDS // 20  # a push that starts this soon after the last has nothing to wait for
# The engine takes a short step back for a late packet, so a new recording is moved past it.
MAX_SHIFT = 60 * NANOSECONDS

Outcome = Literal["applied", "held", "ignored"]


class _State(msgspec.Struct):
    recordings: list[str] = []  # the current one is last
    number: int = -1  # of the last push applied
    stamp: int = 0  # of its last sample
    shift: int = 0  # added to the current recording's stamps
    held: list[Block] = []


def apply_push(session: Session, block: Block, max_batch: int, now: float) -> Outcome:
    """Raises Refusal before it has changed anything."""
    _check(session, block, max_batch)
    state = _load(session)
    if block.recording not in state.recordings:
        _begin_recording(session, state, block, now)
    elif (
        block.recording != state.recordings[-1]
        or block.number <= state.number
        or any(block.number == other.number for other in state.held)
    ):
        return "ignored"
    state.held = sorted([*state.held, block], key=lambda held: held.number)
    while state.held and _is_due(state):
        _feed_next(session, state, now)
    session.pushes = msgspec.msgpack.encode(state)
    return "applied" if block.number <= state.number else "held"


def is_held(session: Session, number: int) -> bool:
    return any(block.number == number for block in _load(session).held)


def release_held(session: Session, up_to: int, now: float) -> None:
    """Stop waiting for the pushes before `up_to`."""
    state = _load(session)
    while state.held and (state.held[0].number <= up_to or _is_due(state)):
        _feed_next(session, state, now)
    session.pushes = msgspec.msgpack.encode(state)


def _load(session: Session) -> _State:
    return msgspec.msgpack.decode(session.pushes, type=_State) if session.pushes else _State()


def _check(session: Session, block: Block, max_batch: int) -> None:
    """What `Session.feed` would refuse, which must not be found only when a held push is due."""
    count, channels = block.x.shape
    if count > max_batch:
        detail = f"A push holds {max_batch} samples at most, not {count}. Shorten the batch period."
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        raise Refusal("batch_too_long", detail, field="payload", status=status)
    estimator = session.estimator
    expected = estimator.channels or session.spec.channels or estimator.settings.channels
    if expected not in (None, channels):
        detail = (
            f"These sensors make {channels} channels, but the session has {expected}. "
            "Choose others with ?sensors=, or use a new session."
        )
        raise Refusal("wrong_channels", detail, field="sensors")


def _begin_recording(session: Session, state: _State, first: Block, now: float) -> None:
    if state.recordings:
        while state.held:
            _feed_next(session, state, now)
        session.finish(End(), now)
    overlap = state.stamp + state.shift - first.stamps[0]
    state.shift = overlap + NO_GAP if state.recordings and 0 <= overlap <= MAX_SHIFT else 0
    state.recordings = [*state.recordings, first.recording][-REMEMBERED_RECORDINGS:]
    state.number = first.number - 1


def _is_due(state: _State) -> bool:
    first, last = state.held[0], state.held[-1]
    return (
        first.number == state.number + 1
        or first.stamps[0] - state.stamp <= NO_GAP
        or last.stamps[0] - first.stamps[0] > MAX_WAIT
        or len(state.held) > MAX_HELD
        or sum(len(block.stamps) for block in state.held) > MAX_HELD_SAMPLES
    )


def _feed_next(session: Session, state: _State, now: float) -> None:
    block = state.held.pop(0)
    per_tick = NANOSECONDS // TICKS_PER_SECOND[session.spec.time_unit]
    stamps: list[Stamp] = [stamp + state.shift for stamp in block.stamps]
    if per_tick > 1:
        stamps = [stamp / per_tick for stamp in stamps]
    session.feed(Message(stamps, block.x), now)
    state.number, state.stamp = block.number, block.stamps[-1]
