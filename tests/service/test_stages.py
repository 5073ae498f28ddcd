"""A live session's state machine, with no event loop and no store."""

import itertools

import msgspec
import pytest

from service.errors import Refusal
from service.runtime.sessions.live import Live
from service.runtime.sessions.stages import Move, Stage, after
from service.runtime.tenants import Tenant
from service.session import checkpoint
from service.session.incoming.decode import Message
from service.session.session import Session
from service.settings import Settings
from service.store.base import Record
from service.wire.rest import SessionCreate
from tests.service.signals import movement

T, X = movement(10.0)
WHY = Refusal("moved", "")


class Writer:
    dismissed = None

    def dismiss(self, why):
        self.dismissed = why


@pytest.fixture
def live():
    settings, times = Settings(), {"created_at": 0.0, "active_at": 0.0}
    session = Session.start(SessionCreate(tau_max=2.0), None, settings)
    live = Live(Record("a", "ann", b"", "me", 1), times, session, Tenant(settings), settings)
    live.set_writer(Writer())
    live.seen = []
    live.watch(live.seen.append)
    return live


def change(live):
    live.begin()
    live.session.feed(Message(T.tolist(), X, seq=1), 0.0)


def samples_in(saved):
    view = msgspec.json.decode(saved.record.doc)
    assert checkpoint.load(view, saved.state, Settings(), 0.0).estimator.samples == view["samples"]
    return view["samples"]


def test_a_change_in_progress_is_neither_shown_nor_saved(live):
    change(live)
    assert (live.is_free, live.view()["samples"], live.seen) == (False, 0, [])
    assert len(live.new_events().entries) == 1  # that the socket opened
    live.saved(saved := live.checkpoint())
    assert (samples_in(saved), live.stage, live.session.durable_seq) == (0, Stage.WORKING, 0)
    live.keep()
    assert (live.is_free, live.view()["samples"], len(live.seen)) == (True, len(T), 1)
    assert live.new_events().first == 2


@pytest.mark.parametrize("earlier_fails", [False, True])
@pytest.mark.parametrize("fails", [False, True])
def test_only_the_save_that_holds_a_change_settles_it(live, earlier_fails, fails):
    earlier = live.checkpoint()
    change(live)
    live.commit()
    live.save_failed(maybe_saved=True) if earlier_fails else live.saved(earlier)
    assert (live.stage, live.seen) == (Stage.COMMITTING, [])
    saved = live.checkpoint()
    assert samples_in(saved) == len(T)
    live.save_failed(maybe_saved=False) if fails else live.saved(saved)
    assert (live.is_free, len(live.seen), live.session.durable_seq) == (True, not fails, not fails)
    assert samples_in(live.checkpoint()) == (0 if fails else len(T))


@pytest.mark.parametrize("maybe_saved", [False, True])
def test_a_change_that_is_undone_and_repeated_leaves_each_event_once(live, maybe_saved):
    change(live)
    live.commit()
    count = len(live.checkpoint().events)
    live.save_failed(maybe_saved)
    assert len(live.checkpoint().events) == (count if maybe_saved else 1)
    change(live)
    live.keep()
    assert len(live.checkpoint().events) == count > 5


@pytest.mark.parametrize("fails", [False, True])
def test_a_session_keeps_its_writer_until_its_release_is_saved(live, fails):
    writer, earlier = live.writer, live.checkpoint()
    live.release(WHY)
    live.saved(earlier)
    saved = live.checkpoint()
    assert (earlier.release, saved.release, writer.dismissed) == (False, True, None)
    live.save_failed(maybe_saved=True) if fails else live.saved(saved)
    assert (live.is_held, live.tenant.streams()) == (fails, fails)
    assert (live.writer, writer.dismissed) == ((writer, None) if fails else (None, WHY))


def test_no_stage_is_a_trap_and_none_leads_back_from_gone():
    for stage, outcome in itertools.product(Stage, (Move.SAVED, Move.FAILED)):
        now = after(stage, Move.KEEP) if stage is Stage.WORKING else stage
        assert after(after(now, Move.SAVE), outcome) in (Stage.READY, Stage.GONE)
        assert after(stage, Move.DROP) is Stage.GONE
    assert {after(Stage.GONE, move) for move in Move} == {Stage.GONE}
    for stage in set(Stage) - {Stage.READY, Stage.GONE}:
        for move in (Move.BEGIN, Move.RELEASE):
            with pytest.raises(RuntimeError, match=stage.name):
                after(stage, move)
