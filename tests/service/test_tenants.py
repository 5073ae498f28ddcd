"""Limits on each tenant's live streams and samples, over all replicas."""

from contextlib import contextmanager

import pytest

from tests.service.harness import Service, eventually, in_thread
from tests.service.signals import assert_same_as_library, batches, movement

KEYS = {"ann": ["ann-0123456789abcdef"], "bob": ["bob-0123456789abcdef"]}
SAMPLE = {"t": 0, "x": 0}


@pytest.fixture
def replicas(redis_urls, tmp_path, monkeypatch):
    monkeypatch.setattr("service.runtime.tenants.TELL_SECONDS", 0.02)

    @contextmanager
    def start(**limits):
        settings = {"key": KEYS["ann"][0], "api_keys": KEYS, "redis_url": url, **limits}
        with (
            in_thread(tmp_path, **settings) as one,
            in_thread(tmp_path, **settings) as other,
            Service(one.url, KEYS["bob"][0]) as bob,
        ):
            yield one, other, bob

    url = next(redis_urls)
    return start


def post(service, id, message=SAMPLE):
    return service.http.post(f"/v1/sessions/{id}/samples", json=message)


def is_let_in(service, id):
    with service.stream(id) as socket:
        return socket.ready["type"] == "ready"


def test_live_streams_are_limited_on_every_path_and_replica(replicas):
    with replicas(max_tenant_streams=2) as (one, other, bob):
        streamed, posted, extra = (one.session() for _ in range(3))
        with one.stream(streamed) as sender:
            assert post(one, posted).is_success
            assert one.metric('rope_tenant_streams{tenant="ann"}') == 2
            with one.stream(extra) as refused:
                assert (refused.ready["code"], refused.close_code()) == ("too_many_streams", 1013)
            with one.streams() as shared:
                (closed,) = shared.request("resume", [extra])
                assert (closed["code"], closed["retry"]) == ("too_many_streams", "resume")
            assert post(one, extra).status_code == 429
            assert post(bob, bob.session()).is_success
            eventually(lambda: not is_let_in(other, extra))
            assert sender.ask(SAMPLE)["type"] == "phase"
            with other.stream(streamed) as moved:  # it is the same stream
                assert moved.ready["type"] == "ready"
                one.http.post(f"/v1/sessions/{posted}/end").raise_for_status()
                eventually(lambda: is_let_in(other, extra))


def test_samples_over_the_rate_are_refused_over_http_on_every_replica(replicas):
    with replicas(max_tenant_samples_per_second=1) as (one, other, bob):
        id = one.session()
        assert post(one, id, batches(*movement(), 600)[0]).is_success
        refused = post(one, id)
        assert (refused.json()["code"], refused.headers["Retry-After"]) == ("too_many_samples", "1")
        quiet = other.session()
        eventually(lambda: post(other, quiet, {"t": [], "x": []}).status_code == 429)
        assert post(bob, bob.session()).is_success
        used = [one.metric(f'rope_tenant_samples_total{{tenant="{name}"}}') for name in KEYS]
        assert used == [600, 1]


def test_a_socket_over_the_rate_is_slowed_and_loses_nothing(tmp_path, monkeypatch):
    for module in ("runtime.tenants", "api.sockets.senders"):
        monkeypatch.setattr(f"service.{module}.BURST_SECONDS", 0.01)
    t, x = movement()
    with (
        in_thread(tmp_path, max_tenant_samples_per_second=1000) as service,
        service.stream(service.session()) as socket,
    ):
        assert_same_as_library([socket.ask(message) for message in batches(t, x, 300)], t, x)
    (notice,) = (each for each in socket.skipped if each["type"] == "throttled")
    assert "1000 samples a second" in notice["detail"]
