"""An overloaded process turns new streams away, and keeps those that it has."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from service.errors import Refusal
from service.runtime.sessions import admission
from service.runtime.sessions.admission import TICK_SECONDS, Admission
from tests.service.harness import eventually, in_thread

SAMPLE = {"t": 0, "x": 1}


class Core:
    """A simulated core. Packets hold 0.1 s of signal and cost 1 ms, so it carries 100 streams."""

    def __init__(self, monkeypatch, max_load=0.85):
        self.now = self.busy = 0.0
        clock = SimpleNamespace(monotonic=lambda: self.now)
        monkeypatch.setattr(admission, "time", clock)
        monkeypatch.setattr(admission._BusyClock, "seconds", lambda _: self.busy)
        self.streams, self.refused, self.closed = {}, 0, []
        self.admission = Admission(self.streams, max_load)

    def offer(self, count, speed=1):
        for _ in range(count):
            try:
                self.admission.admit(None)
            except Refusal:
                self.refused += 1
                continue
            name = len(self.streams) + len(self.closed)
            self.streams[name] = SimpleNamespace(
                name=name,
                speed=speed,
                writer=True,
                admitted_at=name,
                paced_until=-1e9,
                session=SimpleNamespace(advance=TICK_SECONDS),
            )

    def tick(self):
        fastest = max(stream.speed for stream in self.streams.values())
        packets = [s for turn in range(fastest) for s in self.streams.values() if turn < s.speed]
        for stream in packets[:100]:
            self.admission.spent(0.0006, self.admission.is_paced(stream, self.now))
            self.busy += 0.001
        self.now += TICK_SECONDS
        for stream in self.admission.tick():
            self.closed.append(self.streams.pop(stream.name).name)


def test_streams_that_come_one_by_one_are_let_in_up_to_the_limit(monkeypatch):
    core = Core(monkeypatch)
    for _ in range(150):
        core.offer(1)
        core.tick()
    assert 84 <= len(core.streams) <= 90
    assert (core.refused, core.closed) == (150 - len(core.streams), [])


def test_after_a_rush_the_newest_streams_are_closed(monkeypatch):
    core = Core(monkeypatch)
    core.offer(150)
    for _ in range(30):
        core.tick()
    assert 85 <= len(core.streams) <= 92
    assert [*core.streams] == [*range(len(core.streams))]
    core.admission.admit(core.streams[0])  # a reconnect is no new load


@pytest.mark.parametrize(("speed", "max_load"), [(50, 0.85), (1, 1.0)], ids=["replays", "off"])
def test_a_full_core_alone_turns_nobody_away(monkeypatch, speed, max_load):
    core = Core(monkeypatch, max_load)
    core.offer(30 if speed > 1 else 150, speed)
    for _ in range(30):
        core.tick()
    core.offer(1)
    assert core.busy == pytest.approx(core.now)
    assert (core.refused, core.closed) == (0, [])


def test_what_senders_are_told(tmp_path, monkeypatch):
    reading = [0.0]
    monkeypatch.setattr(Admission, "_measure", lambda _: reading[0])
    monkeypatch.setattr(admission, "MAX_LATE_TICKS", 1)
    monkeypatch.setattr(admission, "MIN_STREAMS", 2)
    monkeypatch.setattr(admission, "ACTIVE_SECONDS", 3600)
    with in_thread(tmp_path, max_load=0.85) as service, ExitStack() as stack:
        oldest, own, shared, new = (service.session() for _ in range(4))
        sockets = [stack.enter_context(service.stream(id)) for id in (oldest, own)]
        for socket in sockets:
            socket.ask(SAMPLE)
        streams = stack.enter_context(service.streams())
        streams.exchange([{"session": shared, **SAMPLE}])

        reading[0] = 0.9
        eventually(lambda: service.metric("rope_load") > 0.87)
        with service.stream(new) as socket:
            assert (socket.ready["code"], socket.close_code()) == ("busy", 1013)
        (refused,) = streams.exchange([{"session": new, **SAMPLE}])
        assert (refused["code"], refused["retry"]) == ("busy", "resume")
        posted = service.http.post(f"/v1/sessions/{new}/samples", json=SAMPLE)
        assert (posted.status_code, posted.json()["code"]) == (503, "busy")
        assert service.view(new)["samples"] == 0

        reading[0] = 1.0
        assert streams.entries(1, "closed")[0]["code"] == "busy"
        assert sockets[1].close_code() == 1013
        assert sockets[0].ask(SAMPLE)["type"] == "phase"

        reading[0] = 0.0
        eventually(lambda: service.metric("rope_load") < 0.4)
        assert streams.request("resume", [shared])[0]["type"] == "ready"
