"""Any order of ordinary calls, on a store that may fail at any step."""

import inspect
import itertools
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from rope_engine import Baseline, Frame, PhaseEstimator
from service.errors import StoreRefused, StoreUnavailable
from service.settings import Settings
from service.store import store_for
from service.store.base import Store
from tests.service.harness import asgi_client, strict_json
from tests.service.signals import column, movement

RATE = 25
T, X = movement(1200.0, RATE)
AXES = [[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
SIZES = st.sampled_from([1, 2, 20, RATE, 250, 300, 60 * RATE])
ORIGINS = st.sampled_from([0.0, -30.0, 1.7e9])
PICK = st.integers(0, 5)
FAULTS = st.none() | st.tuples(st.integers(0, 3), st.booleans())
ATTEMPTS = 5
EXAMPLES = int(os.environ.get("EXAMPLES", 8))  # for each store; raise it for a longer search


class Faults:
    """Makes one call to the store fail: before it is made, or with its answer lost."""

    def __init__(self, kind, monkeypatch):
        self.next, self.made = None, 0
        for name, method in inspect.getmembers(kind, inspect.iscoroutinefunction):
            if name in Store.__abstractmethods__ - {"open", "close"}:
                monkeypatch.setattr(kind, name, self._failing(method))

    def _failing(self, method):
        async def call(*arguments, **keywords):
            if fault := self.next:
                calls, is_made = fault
                self.next = (calls - 1, is_made) if calls else None
                if not calls:
                    self.made += 1
                    if not is_made:
                        raise StoreRefused
                    await method(*arguments, **keywords)
                    raise StoreUnavailable
            return await method(*arguments, **keywords)

        return call


class Twin:
    """The library's version of a session."""

    def __init__(self, id, origin, frame):
        self.id, self.origin, self.frame = id, origin, frame
        self.estimator = PhaseEstimator(2.0, frame=frame)
        self.fed = self.seq = 0

    def next_message(self, size):
        part = slice(self.fed, self.fed + size)
        self.fed, self.seq = self.fed + size, self.seq + 1
        t = T[part] + self.origin
        message = {"seq": self.seq, "t": t.tolist(), "x": X[part].tolist()}
        return message, self.estimator.process(t, X[part])


class OrdinaryUse(RuleBasedStateMachine):
    def __init__(self, redis_url, faults):
        super().__init__()
        self.folder, self.faults, self.stack = Path(tempfile.mkdtemp()), faults, ExitStack()
        self.settings = Settings(data_dir=self.folder, redis_url=redis_url, silence_seconds=3600)
        self.twins, self.groups = [], []
        self.restart()

    def teardown(self):
        try:
            for pick in range(len(self.twins)):
                self.read_history(pick, None)
        finally:
            self.stack.close()
            shutil.rmtree(self.folder)

    def call(self, method, path, fault=None, **body):
        """As a careful client does: again after a 503."""
        self.faults.next = fault
        for _ in range(ATTEMPTS):
            response = self.http.request(method, f"/v1/{path}", json=body or None)
            self.faults.next = None
            if response.status_code != 503:
                break
        assert response.status_code < 500, response.text
        return response

    def ok(self, *arguments, **body):
        response = self.call(*arguments, **body)
        assert response.is_success, response.text
        return strict_json(response.text)

    def twin(self, pick):
        return self.twins[pick % len(self.twins)]

    @initialize(origin=ORIGINS, framed=st.booleans())
    def begin(self, origin, framed):
        self.create(origin, framed, None)
        self.post(0, 250, None, restart=False)

    @precondition(lambda self: len(self.twins) < 3)
    @rule(origin=ORIGINS, framed=st.booleans(), fault=FAULTS)
    def create(self, origin, framed, fault):
        frame = {"axes": AXES} if framed else None
        id = self.ok("POST", "sessions", fault, tau_max=2.0, frame=frame)["id"]
        self.twins.append(Twin(id, origin, Frame(AXES) if framed else None))

    @rule(pick=PICK, size=SIZES, fault=FAULTS, restart=st.booleans())
    def post(self, pick, size, fault, restart):
        twin = self.twin(pick)
        message, expected = twin.next_message(size)
        path = f"sessions/{twin.id}/samples"
        if restart:  # between a call that may have failed and its repeat
            self.faults.next = fault
            assert self.http.post(f"/v1/{path}", json=message).status_code in (200, 503)
            self.restart()
        assert_agrees(self.ok("POST", path, fault, **message), expected)

    @rule(pick=PICK, sizes=st.lists(SIZES, min_size=1, max_size=2), shared=st.booleans())
    def stream(self, pick, sizes, shared):
        twin = self.twin(pick)
        path = "streams" if shared else f"sessions/{twin.id}/stream"
        with self.http.websocket_connect(f"/v1/{path}?events=false") as socket:
            assert socket.receive_json()["type"] == "ready"
            for message, expected in map(twin.next_message, sizes):
                socket.send_json(
                    {"packets": [message | {"session": twin.id}]} if shared else message
                )
                reply = socket.receive_json()
                assert_agrees(reply["replies"][0] if shared else reply, expected)

    @rule(pick=PICK, fault=FAULTS)
    def end(self, pick, fault):
        twin = self.twin(pick)
        ended = self.ok("POST", f"sessions/{twin.id}/end", fault)
        assert ended["cycle"] == twin.estimator.finish().cycle

    @rule(pick=PICK, onto=PICK, fault=FAULTS)
    def capture_and_tether(self, pick, onto, fault):
        twin = self.twin(pick)
        response = self.call("POST", "baselines", fault, session_id=twin.id)
        if twin.estimator.latest.status != "tracking":
            assert response.status_code == 409
            return
        expected = twin.estimator.capture_baseline()
        stored = self.ok("GET", f"baselines/{response.json()['id']}")
        np.testing.assert_array_equal(stored["positions"], expected.positions)
        assert stored["frame"] == (twin.frame and {"axes": AXES})
        other = self.twin(onto)
        self.ok("PATCH", f"sessions/{other.id}", fault, baseline_id=stored["id"])
        other.estimator.reconfigure(
            baseline=Baseline(stored["positions"], twin.frame, stored["period"])
        )

    @rule(clock=st.sampled_from(["separate", "shared"]), fault=FAULTS)
    def group(self, clock, fault):
        members = [twin.id for twin in self.twins]
        self.groups.append(self.ok("POST", "groups", fault, members=members, clock=clock)["id"])
        self.read_group(-1, fault)

    @precondition(lambda self: self.groups)
    @rule(pick=PICK, fault=FAULTS)
    def read_group(self, pick, fault):
        path = f"groups/{self.groups[pick % len(self.groups)]}"
        self.ok("GET", path, fault)
        self.ok("GET", f"{path}/history", fault)
        assert self.call("GET", f"{path}/history.csv?step=5", fault).is_success

    @rule(pick=PICK, fault=FAULTS)
    def read_history(self, pick, fault):
        twin = self.twin(pick)
        path, count = f"sessions/{twin.id}", twin.estimator.latest.cycle
        view = self.ok("PATCH", path, fault, name="saved")
        assert (view["samples"], view["cycle"]) == (twin.fed, count)
        events = self.ok("GET", f"{path}/events?type=cycle&limit=5000", fault)["items"]
        assert [event["cycle"] for event in events] == list(range(1, count + 1))
        assert (
            sum(each["count"] for each in self.ok("GET", f"{path}/sets", fault)["items"]) == count
        )
        assert self.call("GET", f"{path}/cycles.csv", fault).text.count("\n") == count + 1

    @precondition(lambda self: len(self.twins) > 1)
    @rule(pick=PICK, fault=FAULTS)
    def delete(self, pick, fault):
        self.twins.remove(twin := self.twin(pick))
        self.call("DELETE", f"sessions/{twin.id}", fault)
        assert self.call("GET", f"sessions/{twin.id}").status_code == 404

    @rule()
    def restart(self):
        self.faults.next = None
        self.stack.close()
        client = asgi_client(self.settings, raise_server_exceptions=False)
        self.http = self.stack.enter_context(client)


def assert_agrees(reply, expected):
    assert reply["type"] == "phase", reply
    for field in ("phase", "cycle", "period"):
        np.testing.assert_array_equal(column([reply], field), getattr(expected, field), field)


@pytest.mark.parametrize("kind", ["sqlite", "redis"])
def test_nothing_fails_differs_from_the_library_or_is_stored_twice(kind, request, monkeypatch):
    urls = request.getfixturevalue("redis_urls") if kind == "redis" else itertools.repeat(None)
    faults = Faults(type(store_for(Settings(redis_url=next(urls)))), monkeypatch)
    run_state_machine_as_test(
        lambda: OrdinaryUse(next(urls), faults),
        settings=settings(
            max_examples=EXAMPLES,
            stateful_step_count=15,
            derandomize=True,
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
    assert faults.made > 5
