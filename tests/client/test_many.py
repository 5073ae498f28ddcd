"""Many sessions over one socket."""

import asyncio

import numpy as np
import pytest

from rope_client import AsyncClient, ClientError, InputError, Refused
from rope_engine import PhaseEstimator
from tests.client.conftest import KEY
from tests.client.test_stream import BLOCKS, T, X, assert_same
from tests.service.harness import eventually


def signal(number):
    return np.roll(X, 17 * number, axis=0)


async def test_each_session_gets_the_librarys_phases_and_events_through_breaks(client, flaky_url):
    ids = [client.create_session(2.0).id for _ in range(8)]
    events = []

    async def device(number, id):
        replies = [await streams.send(id, T[block], signal(number)[block]) for block in BLOCKS]
        return np.concatenate([reply.phase for reply in replies])

    async with (
        AsyncClient(flaky_url, KEY) as flaky,
        flaky.streams(on_event=lambda *pair: events.append(pair), linger=0) as streams,
    ):
        phases = await asyncio.gather(*map(device, range(8), ids))
        assert streams.reconnects >= 3
    for number, id in enumerate(ids):
        expected = PhaseEstimator(2.0).process(T, signal(number))
        assert_same(phases[number], expected.phase)
        cycles = [event.cycle for whose, event in events if (whose, event.type) == (id, "cycle")]
        assert cycles == list(range(1, expected.cycle[-1] + 1))
        assert (client.session(id).samples, client.session(id).durable_seq) == (len(T), len(BLOCKS))


def test_one_sessions_error_leaves_the_others_alone(client):
    good, narrow, malformed = (client.create_session(2.0, channels=3).id for _ in range(3))
    blocks = {good: (T, X), narrow: (T, X[:, :2]), malformed: (T, X[1:]), "nobody": (T, X)}
    with client.streams() as streams:
        replies = streams.send_many(blocks | {"": (T, X)})
        assert_same(replies[good].phase, PhaseEstimator(2.0).process(T, X).phase)
        assert [replies[id].code for id in (narrow, "nobody")] == ["wrong_channels", "not_found"]
        assert [type(replies[id]) for id in (malformed, "")] == [InputError, ClientError]
        assert np.array_equal(streams.send(narrow, T, X).cycle, replies[good].cycle)
        client.delete_session(good)  # with samples still kept, which must not fail the close


@pytest.mark.parametrize("many", [False, True])
def test_replies_can_be_cut_down_and_a_recording_ended(client, many):
    id = client.create_session(2.0, time_unit="ns").id
    stamps, estimator = 2**60 + np.arange(len(T)) * 10**7, PhaseEstimator(2.0)
    expected = estimator.process(T, X)
    options = {"fields": ["t", "cycle", "status"], "latest": True}
    with client.streams(**options) if many else client.stream(id, **options) as socket:
        reply = socket.send(*[id] * many, stamps, X)
        ended = socket.finish(*[id] * many)
        assert socket.buffered_bytes == 0
    assert (reply.t.tolist(), reply.cycle.tolist()) == ([stamps[-1]], [expected.cycle[-1]])
    assert (reply.status.tolist(), len(reply.phase)) == (["tracking"], 0)
    assert ended.cycle == estimator.finish().cycle == client.session(id).cycle


def test_a_session_is_released_taken_over_and_taken_back(client):
    id = client.create_session(2.0).id
    parts = [(T[block], X[block]) for block in np.split(np.arange(len(T)), 4)]
    with client.streams() as streams:
        replies = [streams.send(id, *parts[0])]
        streams.release(id)
        assert (streams.buffered_bytes, client.session(id).durable_seq) == (0, 1)
        eventually(lambda: not client.session(id).connected)
        replies.append(streams.send(id, *parts[1]))
        with client.stream(id) as other:
            replies.append(other.send(*parts[2]))
        with pytest.raises(Refused) as refusal:
            streams.send(id, *parts[3])
        replies.append(streams.send(id, *parts[3]))
    assert refusal.value.code == "taken_over"
    expected = PhaseEstimator(2.0).process(T, X).phase
    assert_same(np.concatenate([reply.phase for reply in replies]), expected)
