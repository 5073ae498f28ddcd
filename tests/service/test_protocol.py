"""Hypothesis drives the socket protocol against a plain estimator that saw each message once."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from rope_engine import PhaseEstimator
from service.errors import Refusal
from service.session import checkpoint
from service.session.incoming.decode import Message, decode
from service.session.incoming.packets import UnreadPacket, split
from service.session.many import feed_many
from service.session.outgoing.encode import Shape, as_text
from service.session.session import Session
from service.settings import Settings
from service.wire import binary
from service.wire.rest import SessionCreate
from tests.service.harness import strict_json
from tests.service.signals import column, movement
from tests.service.test_senders import BAD_MESSAGES

T, X = movement(120, 25)


class Sender(RuleBasedStateMachine):
    def __init__(self, service):
        super().__init__()
        self.service, self.id = service, service.session()
        self.library = PhaseEstimator(2.0)
        self.sent, self.expected = [], []
        self.at = self.received = 0
        self.connect()

    def connect(self):
        query = f"?received={self.received}"
        self.socket = self.service.stream(self.id, query, subprotocols=[binary.SUBPROTOCOL])
        assert self.received <= self.socket.ready["last_seq"] <= len(self.sent)
        for message in self.sent[self.socket.ready["last_seq"] :]:
            self.socket.send(message)

    @rule(size=st.integers(1, 60), form=st.sampled_from(["single", "batch", "binary"]))
    def send(self, size, form):
        size = 1 if form == "single" else size
        t, x, seq = T[self.at : self.at + size], X[self.at : self.at + size], len(self.sent) + 1
        self.at += size
        self.expected.append(self.library.process(t, x).phase)
        if form == "single":
            t, x = t[0], x[0]
        packed = form == "binary"
        self.sent.append(
            binary.pack(t, x, seq) if packed else {"seq": seq, "t": t.tolist(), "x": x.tolist()}
        )
        self.socket.send(self.sent[-1])

    @rule()
    def read(self):
        while self.received < len(self.sent):
            reply = self.socket.receive("phase", "error")
            assert (reply["seq"], reply.get("seq_gap")) == (self.received + 1, None)
            assert reply["durable_seq"] <= reply["seq"]
            np.testing.assert_array_equal(column([reply]), self.expected[self.received])
            self.received += 1

    @rule(how=st.sampled_from(["drop", "close", "leave open"]))
    def reconnect(self, how):
        old = self.socket
        getattr(old, how, lambda: None)()
        self.connect()
        old.drop()

    @precondition(lambda self: self.sent)
    @rule()
    def repeat(self):
        self.read()
        reply = self.socket.ask(self.sent[-1])
        assert reply["duplicate"]
        np.testing.assert_array_equal(column([reply]), self.expected[-1])

    @precondition(lambda self: self.sent)
    @rule(bad=st.sampled_from(BAD_MESSAGES))
    def garble(self, bad):
        self.read()
        message = bad[0] if isinstance(bad[0], bytes) else bad[0].replace('"seq":9,', "")
        assert self.socket.ask(message)["type"] == "error"

    @rule(tau_max=st.sampled_from([1.5, 2.0, 4.0]))
    def patch(self, tau_max):
        self.read()
        view = self.service.http.patch(f"/v1/sessions/{self.id}", json={"tau_max": tau_max}).json()
        assert view["listening_again"] == self.library.reconfigure(tau_max=tau_max)

    def teardown(self):
        with self.socket:
            self.read()
        assert self.service.view(self.id)["samples"] == self.at


def test_any_order_of_sending_dropping_and_repeating(stored_service):
    options = settings(max_examples=15, stateful_step_count=25)
    run_state_machine_as_test(lambda: Sender(stored_service), settings=options)


numbers = st.floats() | st.integers() | st.integers(-(2**64), 2**65) | st.floats(0, 10)
values = st.recursive(
    numbers | st.none() | st.booleans() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=8,
)
rows = st.lists(st.lists(numbers | st.none(), min_size=2, max_size=2), max_size=3)
texts = st.fixed_dictionaries(
    {"t": numbers | st.lists(numbers, max_size=3) | values, "x": rows | values},
    optional={"seq": st.integers(0, 5) | values, "ack": st.integers(0, 5)},
).map(json.dumps)
frames = st.builds(
    lambda flags, samples, seq, body: (
        binary.HEADER.pack(flags, 2, samples, seq, 0)
        + body[: (8 if flags & 4 else 8 * samples) + samples * (16 if flags & 1 else 8)]
    ),
    st.integers(0, 8),
    st.integers(0, 2),
    st.integers(0, 2**64 - 1),
    st.binary(min_size=48, max_size=48),
)


@pytest.mark.parametrize("time_unit", ["s", "ns"])
@settings(max_examples=150)
@given(messages=st.lists(texts | frames, min_size=1, max_size=5))
def test_whatever_is_sent_is_answered_or_changes_nothing(time_unit, messages):
    spec = SessionCreate(tau_max=2.0, rate=50.0, time_unit=time_unit)
    session = Session.start(spec, None, Settings())
    for data in messages:
        before = (checkpoint.dump(session), session.last_seq, session.samples)
        try:
            message = decode(data, packed=True)
            assert isinstance(message, Message)
            reply = strict_json(session.feed(message, 0.0)[0])
        except Refusal:
            assert (checkpoint.dump(session), session.last_seq, session.samples) == before
        else:
            assert reply.get("duplicate") or np.size(reply["status"]) == session.samples - before[2]
            checkpoint.load(session.view(), checkpoint.dump(session), Settings(), 0.0)


pairs = st.lists(st.floats(-9, 9) | st.integers(-9, 9) | numbers, min_size=2, max_size=2)
plausible = st.fixed_dictionaries(
    {"t": pairs | numbers, "x": st.lists(pairs, min_size=2, max_size=2) | rows},
    optional={"seq": st.integers(0, 2)},
).map(json.dumps)


@settings(max_examples=150)
@given(
    data=plausible | texts | frames,
    time_unit=st.sampled_from(["s", "ns"]),
    latest=st.booleans(),
)
def test_a_packet_answered_with_others_is_answered_as_if_alone(data, time_unit, latest):
    spec = SessionCreate(tau_max=2.0, rate=50.0, time_unit=time_unit)
    together, alone = (Session.start(spec, None, Settings()) for _ in range(2))
    for session in (together, alone):
        session.feed(Message(0, np.zeros(2)), 0.0)
    is_frame = isinstance(data, bytes)
    whole = b"s" * 32 + data if is_frame else f'{{"packets": [{{"session": "s", {data[1:]}]}}'
    try:
        (packet,) = split(whole)
    except Refusal:
        assert is_frame
        return
    if not isinstance(packet, UnreadPacket):
        (answer,), _ = feed_many([together], [packet], Shape(latest=latest, packed=is_frame), 0.0)
        if answer:
            expected = alone.feed(decode(data, True), 0.0, Shape(latest=latest, packed=is_frame))
            assert [*map(as_text, answer)] == [*map(as_text, expected)]
        assert checkpoint.dump(together) == checkpoint.dump(alone)
