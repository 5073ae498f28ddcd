"""A cycle's record, marks, cues and curves, by every way in and out."""

import csv
import io
import json
import math
import struct

import numpy as np
import pytest

from rope_engine import PhaseEstimator
from service.session import checkpoint
from service.session.incoming.decode import decode
from service.session.session import Session
from service.settings import Settings
from service.wire import binary, stream
from service.wire.history import SetList
from service.wire.rest.sessions import SessionCreate
from tests.engine import scenes
from tests.engine.test_records import LUNGING
from tests.service.harness import in_thread
from tests.service.signals import batches, movement

EPOCH_MS = 1_700_000_000_000
T, X = movement(16, variability=0.02)


def post(service, id, body, path="samples"):
    return service.http.post(f"/v1/sessions/{id}/{path}", json=body)


def get(service, id, path):
    return service.http.get(f"/v1/sessions/{id}/{path}").raise_for_status()


def baseline(service, name, towards=scenes.SQUATTING):
    loop = scenes.baseline(towards)
    positions = loop.positions.tolist()
    return service.create("baselines", positions=positions, period=loop.period, name=name)["id"]


def record(message):
    return {name: message[name] for name in ("cycle", *stream.RECORD)}


def of_type(kind, messages):
    return [message for message in messages if message["type"] == kind]


def test_every_reader_gets_the_engines_record_in_seconds_on_the_senders_clock(service):
    id = service.session(time_unit="ms", measure=[2, 0], zero="peak")
    stamps = EPOCH_MS + np.rint(1000 * T).astype(np.int64)
    events = PhaseEstimator(2.0, measure=[2, 0], zero="peak").process(T, X)
    expected = scenes.cycles_of(events)
    with (
        service.socket("/v1/events?type=cycle") as follower,
        service.socket(f"/v1/sessions/{id}/watch") as watcher,
        service.streams() as shared,
    ):
        watcher.receive("session")
        shared.exchange([id.encode() + binary.pack(stamps, X, 1)])
        shared.request("flush", [id])
        sent = of_type("cycle", shared.skipped)
        watched = [watcher.receive("cycle") for _ in sent]
        followed = [follower.until("cycle", lambda event: event["session"] == id) for _ in sent]
    for message, event in zip(sent, expected, strict=True):
        for name in stream.RECORD:
            shift = EPOCH_MS / 1000 if name in ("start", "end", "turn") else None
            value = getattr(event, name)
            assert message[name] == pytest.approx(value + shift if shift else value, abs=1e-5), name
    stored = get(service, id, "events?type=cycle").json()["items"]
    for copies in watched, followed, stored:
        assert [*map(record, copies)] == [*map(record, sent)]
    row = [*csv.DictReader(io.StringIO(get(service, id, "cycles.csv").text))][-1]
    assert (float(row["end"]), float(row["low:2"])) == (sent[-1]["end"], sent[-1]["low"][0])
    assert (row["regular"], row["movement"], "low:1" in row) == ("true", "", False)


def test_sets_split_where_the_movement_changes(service):
    named, unnamed = baseline(service, "=squat"), baseline(service, None, LUNGING)
    id = service.session(5.0, zero="rest", measure=[1], baseline_ids=[named, unnamed])
    depths = np.linspace(1, 0.8, 7)
    squats = [k * each for k, each in zip(depths, scenes.repetitions(7), strict=True)]
    lunges = scenes.body(*scenes.repetitions(6), scenes.stay(2), towards=LUNGING)[1]
    x = np.vstack([scenes.body(scenes.stay(1), *squats, scenes.stay(1))[1], lunges])
    post(service, id, {"t": (np.arange(len(x)) / scenes.RATE).tolist(), "x": x.tolist()})
    first, second = SetList.model_validate_json(get(service, id, "sets").text).items
    assert [(s.movement, s.count) for s in (first, second)] == [("=squat", 7), (unnamed, 6)]
    assert (first.channels, first.range) == ([1], pytest.approx([0.9 * 105], abs=4))
    assert first.range_change == pytest.approx([-0.2], abs=0.04)
    assert (first.time_out, first.time_back) == pytest.approx((1.0, 1.2), abs=0.25)
    assert ",'=squat," in get(service, id, "cycles.csv").text
    users = service.http.get(f"/v1/baselines/{unnamed}/sessions").json()["items"]
    assert [user["id"] for user in users] == [id]
    service.http.delete(f"/v1/baselines/{named}")
    assert service.http.patch(f"/v1/sessions/{id}", json={"tau_max": 6.0}).status_code == 200


def test_uploaded_sets_are_dated_in_order(service):
    id = service.session()
    for start in 0, 30, 60:
        post(service, id, {"t": (T + start).tolist(), "x": X.tolist()})
    found = SetList.model_validate_json(get(service, id, "sets").text).items
    dates = [date for each in found for date in (each.started_at, each.ended_at)]
    assert (len(found), dates) == (3, sorted(dates))
    assert (dates[2] - dates[0]).total_seconds() == pytest.approx(30, abs=1.5)


def test_bad_settings_are_named_and_change_nothing(service):
    wide, twin = baseline(service, "squat"), baseline(service, "squat")
    narrow = service.create("baselines", positions=X[:50].tolist())["id"]
    id = service.session()
    post(service, id, batches(T, X, 400)[0])
    before = service.view(id)
    for changes, cause in [
        ({"measure": [3]}, "channel 3"),
        ({"measure": [*range(9)]}, "at most 8"),
        ({"baseline_ids": [narrow, wide]}, "same number of channels"),
        ({"baseline_ids": [wide]}, "14 channels"),
        ({"baseline_ids": [wide, twin]}, "named 'squat'"),
        ({"baseline_ids": ["bas_none"]}, "does not exist"),
        ({"cues": [7]}, "less than"),
        ({"cues": [1, 1]}, "twice"),
        ({"cues": [0], "method": "paper"}, "adaptive"),
        ({"cue_ahead": -1}, "greater than"),
    ]:
        problem = service.http.patch(f"/v1/sessions/{id}", json=changes).json()
        assert (problem["status"], problem["field"].split(".")[0]) == (422, next(iter(changes)))
        assert cause in problem["detail"]
    for t in T[399] + 1, T[399] - 7:
        problem = post(service, id, {"t": t}, "marks").json()
        assert (problem["field"], f"end at t = {T[399]}" in problem["detail"]) == ("t", True)
    assert service.view(id) == before


@pytest.mark.parametrize("way", ["own socket", "shared", "packed", "http"])
def test_a_mark_is_numbered_and_applied_once(service, way):
    id, library = service.session(), PhaseEstimator(2.0)
    first, second = batches(T, X, 400, first_seq=1)
    library.process(first["t"], first["x"])
    library.mark(7.3)

    def ask(message):
        if way == "http":
            return post(service, id, message, "marks" if "type" in message else "samples").json()
        if way == "own socket":
            return socket.ask(message)
        if way == "packed" and "type" in message:
            fields = id.encode(), 32 | 4, 0, 0, message["seq"], 0, message["t"]
            return socket.exchange([struct.pack("<32sHHIQQd", *fields)])[0]
        return socket.exchange([message | {"session": id}])[0]

    with service.stream(id) if way == "own socket" else service.streams() as socket:
        ask(first)
        assert ask({"type": "mark", "t": 9.0, "seq": 2})["field"] == "t"
        assert ask({"type": "mark", "t": 7.3, "seq": 1})["code"] == "duplicate"
        marked, again = (ask({"type": "mark", "t": t, "seq": 2}) for t in (7.3, 7.6))
        assert stream.Marked(**marked).t == again["t"] == 7.3
        assert again["duplicate"]
        phases = ask(second | {"seq": 3})["phase"]
    assert phases == library.process(second["t"], second["x"]).phase.tolist()
    assert service.view(id)["marked"]


@pytest.mark.parametrize("t", [None, "1", [1.0], math.nan, 1e300])
def test_a_mark_needs_one_usable_stamp(service, t):
    with service.stream(service.session()) as socket:
        socket.ask(batches(T, X)[0])
        error = socket.ask({"type": "mark", "t": t, "seq": 1})
    assert (error["type"], error["field"], error["seq"]) == ("error", "t", 1)


def test_marks_from_another_program_leave_the_senders_alone_and_make_lags_meaningful(service):
    ids = [service.session(), service.session()]
    group = service.create("groups", members=ids, clock="shared")["id"]
    with service.socket(f"/v1/groups/{group}/watch") as watcher, service.streams() as shared:
        for number, batch in enumerate(batches(T, X)):
            replies = shared.exchange([batch | {"session": id} for id in ids])
            assert [reply["type"] for reply in replies] == ["phase"] * 2
            for id, t in zip(ids, (5.1, 5.4), strict=True) if number == 11 else ():
                assert post(service, id, {"t": t}, "marks").json()["type"] == "marked"
        assert not watcher.until("group", lambda r: r["lags_meaningful"])["half_cycle_ambiguous"]
        shared.request("flush", ids)
    past = service.http.get(f"/v1/groups/{group}/history").json()
    assert (past["lags_meaningful"][0], past["lags_meaningful"][-1]) == (False, True)
    assert past["pairs"][0]["lag_ms"][-5] == pytest.approx(300, abs=40)


def test_cues_are_the_same_on_both_sockets(service):
    settings = {"cues": [0, math.pi], "cue_ahead": 0.25, "time_unit": "ms"}
    alone, *together = (service.session(**settings) for _ in range(5))
    stamps = EPOCH_MS + np.rint(1000 * T).astype(np.int64)
    with service.stream(alone) as own, service.streams() as shared:
        promised = 0
        for batch in batches(stamps, X, 10):
            promised += own.ask(batch).get("cues", 0)
            shared.exchange([id.encode() + binary.pack(batch["t"], batch["x"]) for id in together])
        own.ask({"type": "flush"})
    cues = [stream.Cue(**cue) for cue in of_type("cue", own.skipped)]
    assert len(cues) == promised > 20
    for cue in cues:
        assert cue.due - cue.t / 1000 == pytest.approx(cue.ahead, abs=1e-5)
        assert 0.25 <= cue.ahead < 0.6
    others = [cue for cue in of_type("cue", shared.skipped) if cue["session"] == together[-1]]
    assert [stream.Cue(**cue) for cue in others] == cues


def test_a_checkpoint_neither_repeats_nor_loses_a_cue():
    spec, settings = SessionCreate(tau_max=2.0, cues=[0.0, 2.0]), Settings()
    unbroken, restored = (Session.start(spec, None, settings) for _ in range(2))
    for batch in batches(T[:400], X[:400], 5):
        message = decode(json.dumps(batch), packed=False)
        assert restored.feed(message, 0.0) == unbroken.feed(message, 0.0)
        restored = checkpoint.load(restored.view(), checkpoint.dump(restored), settings, 0.0)
    assert len(restored.cues.given) == 2


def test_curves_are_read_in_memory_or_out_of_it(tmp_path):
    library = PhaseEstimator(2.0, measure=[1])
    library.process(T, X)
    with in_thread(tmp_path) as service:
        id = service.session(measure=[1])
        empty = {"channels": [1], "cycles": 0, "percent": [], "mean": [], "sd": []}
        assert get(service, id, "curves").json() == empty
        post(service, id, {"t": T.tolist(), "x": X.tolist()})
        curves = get(service, id, "curves").json()
    with in_thread(tmp_path) as service:
        assert get(service, id, "curves").json() == curves
    for name, values in library.curves()._asdict().items():
        np.testing.assert_array_equal(curves[name], values)
