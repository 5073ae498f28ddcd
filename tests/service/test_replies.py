"""What replies and events carry, the end of a recording, and old checkpoints."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from rope_engine import PhaseEstimator
from service.session import checkpoint
from service.session.incoming.decode import Message
from service.session.session import MAX_IGNORED, Session
from service.settings import Settings
from service.wire.rest import SessionCreate
from service.wire.stream import End
from tests.service.signals import batches, column, distance, movement

T, X = movement(12)
MESSAGES = batches(T, X, first_seq=1)
OLD = Path(__file__).with_name("checkpoints")


def test_a_sender_chooses_the_fields_or_the_latest_sample(service):
    expected = PhaseEstimator(2.0).process(T, X)
    with service.stream(service.session(), "?fields=cycle,phase&latest=true") as socket:
        last = [socket.ask(message) for message in MESSAGES][-1]
        assert set(socket.ask({"t": 99, "x": [0, 0, 0]})) == {"type", "phase", "cycle"}
    assert set(last) == {"type", "phase", "cycle", "seq", "durable_seq"}
    assert (last["phase"], last["cycle"]) == (expected.phase[-1], expected.cycle[-1])
    with service.stream(service.session(), "?fields=phaze") as socket:
        assert (socket.ready["field"], socket.close_code()) == ("fields", 4400)


def test_unused_fields_are_named_once_with_a_hint_about_axes(service):
    id = service.session()
    with service.stream(id) as socket:
        first, second = (socket.ask({"t": t, "x": 0.1, "y": 9.8, "z": 0.4}) for t in (0, 1))
    assert (first["ignored"], "ignored" in second) == (["y", "z"], False)
    assert '"x": [0.1, 9.8, 0.4]' in first["hint"]
    many = {"t": 2, "x": 0.1, "y": 0} | {f"field {n}": n for n in range(100)}
    posted = service.http.post(f"/v1/sessions/{id}/samples", json=many).json()
    assert posted["ignored"] == [f"field {n}" for n in range(MAX_IGNORED - 2)]
    with service.streams() as socket:
        (reply,) = socket.exchange([{"session": service.session(), "t": 0, "x": 1, "y": 2}])
    assert reply["ignored"] == ["y"]


@pytest.mark.parametrize("way", ["socket", "http"])
def test_the_end_of_a_recording_gives_the_librarys_final_count(service, way):
    library, id, seq = PhaseEstimator(2.0), service.session(), len(MESSAGES) + 1
    library.process(T, X)
    final = library.finish()
    with service.stream(id) as socket:
        for message in MESSAGES:
            socket.ask(message)
        if way == "socket":
            ended, again = (socket.ask({"type": "end", "seq": seq}) for _ in range(2))
        else:
            path = f"/v1/sessions/{id}/end"
            ended, again = (service.http.post(path, json={"seq": seq}).json() for _ in range(2))
    assert (ended["type"], ended["t"], ended["cycle"]) == ("ended", T[-1], final.cycle)
    assert again == ended | {"duplicate": True}
    assert service.view(id)["cycle"] == final.cycle
    samples = service.http.post(f"/v1/sessions/{id}/samples", json=MESSAGES[0] | {"seq": seq})
    assert samples.json()["code"] == "duplicate"
    assert service.http.post(f"/v1/sessions/{service.session()}/end").json()["t"] is None


def test_events_carry_the_librarys_fit_and_zero_moved(service):
    library = PhaseEstimator(2.0)
    library.process(T, X)
    baseline = library.capture_baseline()
    body = {"positions": baseline.positions.tolist(), "period": baseline.period}
    stored = service.create("baselines", **body)
    assert stored["period"] == baseline.period
    with service.stream(service.session(baseline_id=stored["id"])) as socket:
        for message in [*MESSAGES, {"type": "flush"}]:
            socket.ask(message)
    events = PhaseEstimator(2.0, baseline=baseline).process(T, X).events
    cycles = [message for message in socket.skipped if message["type"] == "cycle"]
    np.testing.assert_array_equal(
        column(cycles, "fit"), [e.fit for e in events if e.kind == "cycle"]
    )
    locks = [m["zero_moved"] for m in socket.skipped if m.get("status") == "tracking"]
    assert locks == [e.zero_moved for e in events if e.kind == "tracking"] != []


def test_the_view_says_what_was_repaired(service):
    x = X + 5
    x[300:305] = 0
    library = PhaseEstimator(2.0)
    library.process(T, x)
    for repair, expected in ((True, library.repairs), (False, {})):
        id = service.session(repair=repair)
        service.http.post(f"/v1/sessions/{id}/samples", json=batches(T, x, len(T))[0])
        assert service.view(id)["repairs"] == expected
    assert library.repairs


def test_packets_stamped_on_arrival_are_put_on_an_even_clock():
    t, x = movement(60)
    late = np.random.default_rng(0).exponential(0.06, len(t) // 10)
    arrivals = np.maximum.accumulate(t[9::10] + late)
    exact, errors = PhaseEstimator(2.0).process(t, x).phase, {}
    for repair in (False, True):
        session = Session.start(
            SessionCreate(tau_max=2.0, rate=50, repair=repair), None, Settings()
        )
        replies = []
        for stamp, packet in zip(arrivals.tolist(), x.reshape(-1, 10, 3), strict=True):
            replies.append(json.loads(session.feed(Message(stamp, packet), 0.0)[0]))
            if repair and len(replies) % 50 == 0:  # a repeat is known for one, even after a restart
                session = checkpoint.load(session.view(), checkpoint.dump(session), Settings(), 0.0)
                assert json.loads(session.feed(Message(stamp, packet), 0.0)[0])["stale"] == 10
        offsets = np.exp(1j * (column(replies) - exact))[500:]
        errors[repair] = np.nanmean(distance(np.angle(offsets), np.angle(np.nanmean(offsets))))
    assert not any(reply.get("stale") for reply in replies)
    assert errors[True] < min(0.1, errors[False] / 2)


def test_packets_that_resend_most_of_their_samples_add_only_the_new_ones():
    session = Session.start(SessionCreate(tau_max=2.0, rate=50), None, Settings())
    windows = (Message(T.item(end - 1), X[end - 10 : end]) for end in range(10, len(T), 2))
    replies = [json.loads(session.feed(message, 0.0)[0]) for message in windows]
    assert {reply["stale"] for reply in replies[1:]} == {8}
    assert replies[-1]["period"][-1] == pytest.approx(1.0, abs=0.1)


def test_a_version_1_checkpoint_keeps_its_lock_zero_count_and_replies():
    """Release 0.1.0 made it from the first 500 of these samples, 25 to a message."""
    ms = np.arange(750) * 20
    angle = 2 * np.pi * ms / 1000
    x = np.column_stack([np.sin(angle), np.cos(angle) + 0.3 * np.sin(2 * angle)])
    view = json.loads((OLD / "v1.json").read_text())
    data = gzip.decompress((OLD / "v1.bin.gz").read_bytes())
    session = checkpoint.load(view, data, Settings(), 0.0)
    session = checkpoint.load(session.view(), checkpoint.dump(session), Settings(), 0.0)

    ((repeated, *_),) = session.replay(19)
    assert json.loads(repeated)["phase"][-1] == view["phase"]
    message = Message((1_700_000_000_000 + ms[500:]).tolist(), x[500:], 21)
    reply = json.loads(session.feed(message, 0.0)[0])
    assert set(reply["status"]) == {"tracking"}
    assert reply["cycle"][25::50] == [view["cycle"] + k for k in range(5)]  # in mid-cycle
    assert distance(reply["phase"], view["phase"] + angle[500:] - angle[499]).max() < 0.2
    assert (session.samples, "seq_gap" in reply) == (750, False)
    ended = json.loads(session.feed(End(), 0.0)[0])
    assert (ended["t"], ended["cycle"]) == (message.t[-1], view["cycle"] + 5)
