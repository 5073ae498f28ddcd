import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from rope_engine import Baseline, Frame, RopeError, simulate
from service.client import Client, ClientError, Refused, Unreachable
from service.wire.group import GroupReport
from service.wire.rest import SessionView
from tests.service.harness import free_port

T, X, _ = simulate.movement(10)


def tracking_session(client, **options):
    id = client.create_session(2.0, **options).id
    with client.stream(id) as stream:
        stream.send(T, X)
    return id


def test_a_session_is_made_changed_and_deleted(client):
    id = client.create_session(np.float32(2), name="left wrist", method="paper", window=(0, 1)).id
    assert client.update_session(id, tau_max=3.0, name=None).name is None
    assert (client.session(id).tau_max, client.session(id).window) == (3.0, [0, 1])
    client.delete_session(id)
    with pytest.raises(Refused, match="no such session") as refusal:
        client.session(id)
    assert (refusal.value.code, refusal.value.status) == ("not_found", 404)


def test_lists_go_through_every_page(client):
    made = {client.create_group().id for _ in range(101)}
    assert made <= {group.id for group in client.groups()}
    assert client.create_session(2.0).id == next(client.sessions()).id


def test_baselines_are_stored_and_captured(client):
    frame = Frame.from_points([0, 0, 0], [1, 0, 1], [0, 1, 1])
    stored = client.baseline(client.create_baseline(Baseline(X[:150], frame)).id)
    assert np.array_equal(stored.positions, X[:150])
    assert np.array_equal(stored.frame.axes, frame.axes)
    captured = client.capture_baseline(tracking_session(client), zero="peak")
    tethered = client.session(tracking_session(client, baseline_id=captured.id))
    assert tethered.alignment.verdict == "aligned"
    client.delete_baseline(stored.id)
    assert {stored.id, captured.id} & {each.id for each in client.baselines()} == {captured.id}


def test_a_group_is_watched_until_it_is_deleted(client):
    a, b = (client.create_session(2.0).id for _ in range(2))
    group = client.create_group([a], clock="shared", window=4, silence=60).id
    assert client.update_group(group, add=[b]).members == [a, b]
    with closing(client.watch_group(group, rate=50, ratios=[(a, b)])) as reports:
        next(reports)
        for id in a, b:
            with client.stream(id) as stream:
                stream.send(T, X)
        report = next(r for r, _ in zip(reports, range(1500), strict=False) if r.ratios[0].plv)
        assert report.pairs.plv[0][1] == report.ratios[0].plv == pytest.approx(1)
        client.delete_group(group)
        with pytest.raises(Refused, match="deleted"):
            list(reports)


def test_a_watch_token_can_watch_but_not_stream(client):
    id = tracking_session(client)
    with Client(client.url, client.create_token(session_id=id).token) as viewer:
        with closing(viewer.watch_session(id)) as updates:
            assert next(updates).session.samples == len(T)
        with pytest.raises(Refused, match="token"):
            viewer.stream(id)


def test_a_refusal_names_the_field(client):
    with pytest.raises(Refused) as refusal:
        client.create_session(-1)
    assert refusal.value.field == "tau_max"


def test_a_wrong_key_is_refused_on_both_routes(client):
    with Client(client.url, "wrong") as stranger:
        for call in stranger.session, stranger.stream:
            with pytest.raises(Refused, match="key"):
                call("any")


def test_an_id_cannot_reach_another_route(client):
    with pytest.raises(Refused):
        client.session("../groups")
    with pytest.raises(ClientError, match="id"):
        client.delete_session("..")


def test_a_wrong_address_fails_at_once():
    with Client(f"http://127.0.0.1:{free_port()}", retry_for=3600) as client:
        for call in client.session, client.stream:
            with pytest.raises(Unreachable, match=r"127\.0\.0\.1"):
                call("any")
    with pytest.raises(ClientError, match="http://"):
        Client("localhost:8000")


def test_results_and_errors_are_of_the_classes_that_were_released(client):
    assert isinstance(client.create_session(2.0), SessionView)
    assert isinstance(client.group(client.create_group().id).report, GroupReport)
    assert issubclass(Refused, RopeError)


def test_the_client_imports_neither_the_server_nor_numba():
    check = "import sys, service.client; print({'numba', 'fastapi', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


def test_searching_renaming_and_withdrawing(client):
    baseline = client.create_baseline([0, 1, 2, 1], name="old")
    assert client.update_baseline(baseline.id, name="Deep Lunge").name == "Deep Lunge"
    session = client.create_session(2.0, name="Left Knee", baseline_id=baseline.id)
    group = client.create_group([session.id], name="Monday Class")
    for found, expected in [
        (client.baselines(search="p lun"), baseline),
        (client.baseline_sessions(baseline.id), session),
        (client.sessions(search="t kne"), session),
        (client.groups(search="day cl", member=session.id), group),
    ]:
        assert [each.id for each in found] == [expected.id]
    token = client.create_token(session_id=session.id).token
    client.withdraw_token(token)
    with Client(client.url, token) as viewer, pytest.raises(Refused, match="withdrawn"):
        viewer.session(session.id)
