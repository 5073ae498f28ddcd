"""Marks and `on_cue` in both clients, on both sockets."""

import asyncio
import time

import numpy as np
import pytest

from rope_client import InputError, Refused
from rope_client.core.cues import ClockOffset
from rope_client.models import Cue

# Four cycles a second, so that real time is short. Marks put zero at each multiple of PERIOD.
PERIOD, LOCKED = 0.25, 1000
T = np.arange(1300) / 200
X = np.column_stack([np.cos(2 * np.pi * T / PERIOD + 1), np.sin(2 * np.pi * T / PERIOD)])
PACKETS = [slice(at, at + 20) for at in range(LOCKED, len(T), 20)]


@pytest.fixture
def id(client):
    id = client.create_session(0.6).id
    client.post_samples(id, {"t": T[:LOCKED], "x": X[:LOCKED]})
    assert client.mark_session(id, 4.75).t == 4.75
    client.update_session(id, cues=[0.0])
    return id


class Ticks:
    """Notes the sender's time at each cue."""

    def __init__(self):
        self.began, self.times = time.monotonic() - T[LOCKED], []

    def clock(self):
        return time.monotonic() - self.began

    def note(self, *given):
        self.times.append((self.clock(), given[-1].due))

    def wait(self, packet, delay):
        return max(0, T[packet][-1] + delay - self.clock())

    def check(self):
        fired, due = np.array(self.times).T
        assert len(due) >= 3
        np.testing.assert_allclose(due / PERIOD, np.rint(due / PERIOD), atol=0.06)
        # A busy machine can only make them late.
        assert -0.002 < (fired - due).min() < 0.03


@pytest.mark.parametrize("shared", [False, True])
def test_a_blocking_stream_fires_when_due_between_its_calls(client, id, shared):
    ticks, first = Ticks(), [id] if shared else []
    with client.streams(on_cue=ticks.note) if shared else client.stream(id, on_cue=ticks.note) as s:
        for packet in PACKETS:
            time.sleep(ticks.wait(packet, 0))
            s.send(*first, T[packet], X[packet])
        s.mark(*first, 6)
        with pytest.raises(Refused, match="within the last"):
            s.mark(*first, 9.5)
        with pytest.raises(InputError):
            s.mark(*first, [6.0, 6.25])
        s.mark(*first, 6.25)
    ticks.check()
    assert client.session(id).last_seq == len(PACKETS) + 2
    assert client.session_curves(id).channels == [0, 1]


async def test_an_async_stream_given_the_clock_allows_for_late_packets(async_client, id):
    ticks = Ticks()
    async with async_client.stream(id, on_cue=ticks.note, clock=ticks.clock) as stream:
        await stream.mark(4.5)
        for packet in PACKETS:
            await asyncio.sleep(ticks.wait(packet, 0.06))
            await stream.send(T[packet], X[packet])
    ticks.check()
    fired = len(ticks.times)
    await asyncio.sleep(PERIOD)
    assert len(ticks.times) == fired


def test_without_on_cue_a_cue_is_an_event_of_the_call_that_brought_it(client, id):
    events = []
    with client.stream(id, on_event=events.append) as stream:
        for packet in PACKETS:
            before = len(events)
            stream.send(T[packet], X[packet])
            assert {event.t for event in events[before:] if event.type == "cue"} <= {T[packet][-1]}
    assert sum(event.type == "cue" for event in events) >= 5


def test_a_delayed_packet_does_not_delay_its_cue_but_a_new_clock_is_followed():
    def local(stamp, sent_at):
        cue = Cue(t=stamp, phase=0, cycle=1, due=stamp + 0.25, ahead=0.25, uncertainty=0)
        return offset.local(cue, sent_at)

    offset = ClockOffset()
    assert [local(5, 105), local(6, 106.125), local(0, 107)] == [105.25, 106.25, 107.25]
    assert local(1, 130) == 130.25  # after a pause in which its clock stood still
