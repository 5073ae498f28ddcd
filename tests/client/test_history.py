"""Stored results, the event socket, metadata and invites."""

import csv
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest

from rope_client import Client, models
from rope_engine import Baseline
from tests.client.conftest import KEY
from tests.client.test_stream import T, X


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url, KEY) as client:
        yield client


def record(client, id, x=X):
    with client.stream(id) as stream:
        stream.send(T, x)
        return stream.finish().cycle


def test_a_sessions_past_is_listed_summarised_and_downloaded(client, monkeypatch):
    monkeypatch.setattr("rope_client.core.history.PAGE", 7)
    id = client.create_session(2.0).id
    count = record(client, id)
    cycles = list(client.session_events(id, types=["cycle"], since=time.time() - 3600))
    assert [event.cycle for event in cycles] == list(range(1, count + 1)) != []
    assert isinstance(next(client.session_events(id)), models.ConnectionEvent)
    assert next(client.session_events(id, types=["cycle"], newest_first=True)).cycle == count
    assert list(client.session_events(id, until=datetime.now(UTC) - timedelta(hours=1))) == []
    assert [each.count for each in client.session_sets(id)] == [count]
    assert len(list(csv.DictReader(client.cycles_csv(id).splitlines()))) == count


def test_a_tethered_groups_past_has_its_lag(client):
    ids = [client.create_session(2.0, name=name).id for name in ("Ann", "Bob")]
    group = client.create_group(ids, clock="shared").id
    t = np.arange(3000) / 100
    phases = {id: 2 * np.pi * t - lag for id, lag in zip(ids, (0, 1), strict=True)}
    loops = {id: np.c_[np.cos(p), np.sin(p) + 0.5 * np.sin(2 * p)] for id, p in phases.items()}
    with client.streams() as streams:
        streams.send(ids[0], t[:1000], loops[ids[0]][:1000])
        assert set(client.tether_group(group, ids[0]).tethered) == set(ids)
        streams.send_many({id: (t[1000:], x[1000:]) for id, x in loops.items()})
    lags = [lag for lag in client.group_history(group).pairs[0].lag if lag is not None]
    assert lags[-1] == pytest.approx(1, abs=0.15)
    assert "lag:Ann:Bob" in client.group_history_csv(group).splitlines()[0]


def test_the_event_socket_resumes_from_its_cursor(client):
    id = client.create_session(2.0).id
    count = record(client, id)

    def follow(cursor, wanted):
        with closing(client.watch_events(cursor=cursor, types=["cycle"])) as events:
            ours = (event for event in events if (event.session, event.type) == (id, "cycle"))
            return list(islice(ours, wanted))

    first = follow("oldest", 5)
    rest = follow(first[-1].cursor, count - 5)
    assert [event.cycle for event in first + rest] == list(range(1, count + 1))


def test_new_settings_and_metadata_reach_the_service(client):
    settings = {"tau_min": 0.4, "reference": [2], "repair": False, "metadata": {"room": "a:1"}}
    session = client.create_session(2.0, **settings)
    assert session.model_dump(include=set(settings)) == settings
    assert [each.id for each in client.sessions(metadata={"room": "a:1"})] == [session.id]
    group = client.create_group(name="class", metadata={"room": "a:1"})
    assert list(client.groups(name="class", metadata={"room": "a:1"})) == [group]
    assert client.create_baseline(Baseline(X[:150], period=1.5)).period == 1.5


def test_samples_over_http_name_what_was_ignored(client):
    id = client.create_session(2.0).id
    assert client.post_samples(id, {"t": 0.0, "x": 1, "y": 2, "z": 3}).ignored == ["y", "z"]
    reply = client.post_samples(id, {"t": T[1:2000], "x": X[1:2000, 0]})
    assert client.finish_session(id).cycle >= reply.cycle[-1] > 5


def test_an_invite_lets_a_phone_join_and_feed(client):
    group = client.create_group().id
    with Client(client.url, client.create_invite(group_id=group, tau_max=2.0).token) as guest:
        joined = guest.join_group(group, "Ann")
    unit = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[client.session(joined.session_id).time_unit]
    with Client(client.url, joined.token) as phone, phone.stream(joined.session_id) as stream:
        assert stream.send(T * unit, np.c_[X, X]).status[-1] == "tracking"
    assert client.group(group).members == [joined.session_id]
