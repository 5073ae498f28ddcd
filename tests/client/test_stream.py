import numpy as np
import pytest

from rope_engine import InputError, PhaseEstimator, simulate
from service.client import Client, ClientError, Refused, Unreachable
from tests.client.conftest import KEY
from tests.service.harness import in_thread

T, X, _ = simulate.movement(30)
BLOCKS = np.split(np.arange(len(T)), 60)


@pytest.fixture(scope="module")
def expected():
    return PhaseEstimator(2.0).process(T, X)


@pytest.fixture
def id(client):
    return client.create_session(2.0).id


def phases(stream, blocks=BLOCKS):
    return np.concatenate([stream.send(T[block], X[block]).phase for block in blocks])


def assert_same(phase, expected):
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(phase, expected, atol=1e-5)


def test_a_block_over_the_limit_is_split_and_matches_the_library(client, id, expected):
    events = []
    with client.stream(id, on_event=events.append) as stream:
        reply = stream.send(T, X)
    assert np.array_equal(reply.t, T)
    assert np.array_equal(reply.cycle, expected.cycle)
    assert np.array_equal(reply.status, expected.status)
    for name in "phase", "period", "confidence":
        assert_same(getattr(reply, name), getattr(expected, name))
    assert [e.cycle for e in events if e.type == "cycle"] == list(range(1, reply.cycle[-1] + 1))
    view = client.session(id)
    assert (view.last_seq, view.durable_seq) == (2, 2)


def test_samples_packets_and_exact_stamps(client):
    id = client.create_session(2.0, time_unit="ns", rate=100.0).id
    start = 2**60 + 1
    with client.stream(id) as stream:
        assert stream.send(start, [0.5, None]).t.tolist() == [start]
        packet = stream.send(start + 3 * 10**7, np.ones((3, 2), np.float32))
        assert packet.t.tolist() == [start + k * 10**7 for k in (1, 2, 3)]
        assert stream.send([start], [[1, 2]]).stale == 1
        assert len(stream.send([], np.empty((0, 2))).phase) == 0


def test_bad_input_costs_nothing(client, id, expected):
    spoilt = X.copy()
    spoilt[-1] = np.inf
    with client.stream(id) as stream:
        first = phases(stream, BLOCKS[:10])
        for t, x, error in [
            (T[:5], X[:5, :2], Refused),
            (T[-5:], spoilt[-5:], Refused),
            (T[500:], spoilt[500:], InputError),
            (T[:5], X[:4], InputError),
            (0.0, ["text"], InputError),
        ]:
            with pytest.raises(error):
                stream.send(t, x)
        assert_same(np.r_[first, phases(stream, BLOCKS[10:])], expected.phase)
    assert client.session(id).last_seq == len(BLOCKS)


def test_lost_replies_are_fetched_and_nothing_is_applied_twice(client, id, flaky_url, expected):
    with Client(flaky_url, KEY) as flaky, flaky.stream(id) as stream:
        assert_same(phases(stream), expected.phase)
        assert stream.reconnects >= 5
    assert (client.session(id).samples, client.session(id).stale) == (len(T), 0)


def test_the_buffer_stays_within_its_bound(client, id):
    with client.stream(id, buffer_bytes=5000) as stream:
        for block in [*BLOCKS[:20], slice(1000, None)]:
            stream.send(T[block], X[block])
            assert stream.buffered_bytes <= 5000
    assert client.session(id).samples == len(T)


def test_a_second_stream_carries_on_and_the_first_gives_up(client, id, expected):
    with client.stream(id) as old:
        first = phases(old, BLOCKS[:30])
        with client.stream(id) as new:
            with pytest.raises(Refused) as refusal:
                phases(old, BLOCKS[30:])
            assert_same(np.r_[first, phases(new, BLOCKS[30:])], expected.phase)
        assert refusal.value.code == "taken_over"
        with pytest.raises(ClientError, match="closed"):
            old.send(T, X)


def test_it_gives_up_on_a_service_that_stays_away(tmp_path):
    with in_thread(tmp_path) as service, Client(service.url, retry_for=0.3) as client:
        stream = client.stream(client.create_session(2.0).id)
    with pytest.raises(Unreachable):
        stream.send(T, X)
