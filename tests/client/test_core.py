"""The core, without sockets, against a small model of the service that fails in every way."""

import json
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rope_client import Unreachable
from rope_client.core.connection import Options
from rope_client.core.multiplexing import StreamsSender
from rope_client.core.samples import HEADER
from rope_client.core.sending import Listeners

IDS = [letter * 32 for letter in "abc"]
LIMITS = {"max_message_bytes": 200, "max_batch": 2, "max_packets": 2}


class Model:
    """Each session is the list of its packets' stamps, of which the first `saved` are durable."""

    def __init__(self):
        options = Options("ws://model/", 1e9, 1e4, lambda model, data: model.model_validate(data))
        self.sender = StreamsSender(options, "streams", 300, Listeners(print), None, False)
        self.applied, self.saved = {id: [] for id in IDS}, dict.fromkeys(IDS, 0)
        self.now, self.store_is_away = 0.0, False
        self.connect()

    def connect(self):
        self.up, self.down, self.open = deque(), deque(), set()
        self.sender.receive(json.dumps({"type": "ready", "limits": LIMITS}), self.now)

    def write(self):
        self.now += 2
        self.up += self.sender.outgoing(self.now)

    def serve(self):
        if not self.up:
            return
        if isinstance(data := self.up.popleft(), str):
            request = json.loads(data)
            for id in request["sessions"]:
                if request["type"] == "resume":
                    self.open.add(id)
                    self.say(id, type="ready", last_seq=len(self.applied[id]))
                else:
                    self.saved[id] = self.saved[id] if self.store_is_away else len(self.applied[id])
                    self.say(id, type="durable")
            return
        assert len(data) <= LIMITS["max_message_bytes"]
        while data:
            _, _, count, seq, _ = HEADER.unpack_from(data, 32)
            self.apply(data[:32].decode(), seq, np.frombuffer(data, "<f8", count, 56).tolist())
            data = data[56 + 16 * count :]

    def apply(self, id, seq, t):
        if id not in self.open:
            return self.say(id, type="error", seq=seq, code="moved", detail="", retry="resume")
        assert seq <= len(self.applied[id]) + 1
        if seq > len(self.applied[id]):
            self.applied[id].append(t)
        self.say(id, type="phase", seq=seq, t=self.applied[id][seq - 1])
        self.say(id, type="cycle", t=0, cycle=seq)

    def say(self, id, **entry):
        entry |= {"session": id, "durable_seq": self.saved[id]}
        (self.down[-1] if entry["type"] == "cycle" else self.fresh()).append(entry)

    def fresh(self):
        self.down.append([])
        return self.down[-1]

    def read(self):
        if self.down:
            message = {"type": "replies", "replies": self.down.popleft()}
            self.sender.receive(json.dumps(message), self.now)

    def drop(self):
        self.sender.broken(OSError("dropped"), self.now)
        self.connect()

    def crash(self):
        for id in IDS:
            del self.applied[id][self.saved[id] :]
        self.drop()

    def move(self):
        del self.applied[IDS[0]][self.saved[IDS[0]] :]
        self.open.discard(IDS[0])
        self.say(IDS[0], type="closed", code="moved", detail="", retry="resume")

    def settle(self, jobs):
        for _ in range(20_000):
            if all(job.is_done() for job in jobs):
                return
            self.write(), self.serve(), self.read()
        pytest.fail("the jobs never ended")


STEPS = st.sampled_from([*IDS, *["write", "serve", "read"] * 5, "drop", "crash", "move"])


@settings(max_examples=150)
@given(st.lists(STEPS, min_size=40, max_size=150))
def test_every_sample_is_applied_answered_and_announced_once(steps):
    model, sent, jobs = Model(), {id: [] for id in IDS}, []
    for number, step in enumerate(steps):
        if step in IDS:
            t = [number + part / 4 for part in range(1 + number % 3)]
            jobs.append((model.sender.send(step, t, t), t))
            sent[step] += t
        else:
            getattr(model, step)()
        assert all(feed.kept_bytes <= 300 for feed in model.sender.feeds.values())
    model.settle(model.sender.flush())
    assert [model.sender.reply(job).t.tolist() for job, _ in jobs] == [t for _, t in jobs]
    for id in IDS:
        assert [t for packet in model.applied[id][: model.saved[id]] for t in packet] == sent[id]
        cycles = [event.cycle for whose, event in model.sender.events if whose == id]
        assert cycles == list(range(1, model.saved[id] + 1))


def test_a_full_buffer_with_no_store_refuses_the_block_and_loses_nothing():
    model = Model()
    model.store_is_away = True
    jobs = [model.sender.send(IDS[0], float(t), 0.0) for t in range(8)]
    model.settle(jobs)
    with pytest.raises(Unreachable, match="store"):
        jobs[-1].result()
    model.store_is_away = False
    model.crash()
    model.settle(model.sender.flush())
    assert model.applied[IDS[0]] == [[t] for t in range(7)]


def test_a_request_that_gets_only_heartbeats_times_out():
    sender = Model().sender
    sender.send(IDS[0], 0.0, 0.0)
    sender.outgoing(0)
    sender.receive('{"type": "heartbeat"}', 1e9 - 1)
    assert sender.patience(1e9 - 1) == 1
    with pytest.raises(TimeoutError):
        sender.outgoing(1e9)
