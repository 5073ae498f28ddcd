"""`/v1/streams`: many sessions on one socket."""

import asyncio
import json
import threading

import numpy as np
import pytest

from rope_engine import PhaseEstimator
from service.api.sockets.shared import members
from service.runtime.sessions.ownership import Ownership
from service.wire import binary, packed
from service.wire.streams import MAX_PACKETS
from tests.service.harness import PATIENCE, eventually, in_thread
from tests.service.signals import assert_same_as_library, batches, column, movement

T, X = movement(8)
MESSAGES = batches(T, X, first_seq=1)
KEY = "key-0123456789abcdef"
UNKNOWN = "ses_" + "0" * 28


def packet(id, index=0, **more):
    return {"session": id, **MESSAGES[index], **more}


def pack(id, message, dtype=float):
    x = np.array(message["x"], dtype)
    return id.encode() + binary.pack(message["t"], x, message.get("seq"))


def of(id, entries):
    """One session's entries, as its own socket would have sent them."""
    own = [entry for entry in entries if entry["session"] == id]
    return [{k: v for k, v in e.items() if k not in ("session", "durable_seq")} for e in own]


def senders():
    """Settings and messages of every kind that is answered together, and some that are not."""
    ms = (T * 1000).round().astype(int) + 1_700_000_000_000
    holes = X.copy()
    holes[::7, 1] = np.nan
    one_stamp = [m | {"t": m["t"][-1] + 0.01 * (m["seq"] % 3)} for m in MESSAGES]
    repeated = [{"t": m["t"], "x": m["x"]} for m in MESSAGES[:8] + MESSAGES[7:-1]]
    return [
        *(({}, batches(*movement(8, seed=seed), first_seq=1)) for seed in range(4)),
        ({"time_unit": "ms"}, batches(ms, X, first_seq=1)),
        ({"rate": 50}, one_stamp),
        ({}, batches(T, X[:, 0], first_seq=1)),
        ({}, batches(T, holes, first_seq=1)),
        ({}, repeated),
        ({"method": "paper"}, MESSAGES),
        ({}, [m | {"seq": 2 * m["seq"]} for m in MESSAGES]),
    ]


@pytest.mark.parametrize("form", ["json", "binary"])
@pytest.mark.parametrize("query", ["", "?fields=cycle,t,phase&latest=true", "?fields=status"])
def test_each_session_is_answered_exactly_as_on_its_own_socket(service, form, query):
    cases = senders()
    ids = [service.session(**settings) for settings, _ in cases]
    seen = []
    with service.streams(query) as socket:
        for turn in zip(*(messages for _, messages in cases), strict=True):
            pairs = list(zip(ids, turn, strict=True))
            if form == "binary":
                socket.send(b"".join(pack(id, message) for id, message in pairs))
            else:
                text = json.dumps({"packets": [{"session": id, **m} for id, m in pairs]})
                socket.send(text.replace("NaN", "null"))
            entries = socket.entries(len(ids))
            while sum(entry["type"] == "phase" for entry in entries) < len(ids):
                entries += socket.entries()
            seen += entries
    assert [entry["session"] for entry in entries if entry["type"] == "phase"] == ids
    assert any(entry.get("stale") for entry in seen)
    for id, (settings, messages) in zip(ids, cases, strict=True):
        with service.stream(service.session(**settings), query) as alone:
            for message in [*messages, {"type": "flush"}]:
                alone.send(message)
            alone.receive("durable")
        expected = of(id, [message | {"session": id} for message in alone.skipped])
        assert of(id, seen) == expected
        assert any(entry["type"] == "cycle" for entry in expected)


def test_several_packets_of_one_session_in_a_message_keep_their_order(service):
    ids = [service.session() for _ in range(5)]
    packets = [packet(id, index) for id in ids for index in range(len(MESSAGES))]
    with service.streams() as socket:
        socket.request("resume", ids)
        replies = socket.exchange(packets)
    assert [(r["session"], r["seq"]) for r in replies] == [
        (p["session"], p["seq"]) for p in packets
    ]
    assert_same_as_library(of(ids[3], replies), T, X)


def test_float32_values_are_taken_exactly(service):
    ids = [service.session() for _ in range(4)]
    with service.streams() as socket:
        replies = [r for m in MESSAGES for r in socket.exchange([pack(i, m, "f4") for i in ids])]
    assert_same_as_library(of(ids[1], replies), T, X.astype("f4"))


@pytest.mark.parametrize(
    ("bad", "code"),
    [
        ({"x": [[1.0, 2.0]] * 25}, "wrong_channels"),
        ({"x": [[1.0, 2.0, 3.0]] * 24 + [[1.0]]}, "wrong_channels"),
        ({"x": [[1.0, 2.0, 1e300]] * 25}, "invalid_value"),
        ({"x": [[1.0, 2.0, float("inf")]] * 25}, "invalid_value"),
        ({"x": "text"}, "invalid_message"),
        ({"t": [1.0]}, "wrong_shape"),
        ({"t": 1.0}, "rate_required"),
    ],
)
def test_a_bad_packet_changes_nothing_and_costs_its_neighbours_nothing(service, bad, code):
    ids = [service.session() for _ in range(5)]
    with service.streams() as socket:
        socket.request("resume", ids)
        socket.exchange([packet(id) for id in ids])
        replies = socket.exchange([packet(id, 1, **(bad if id == ids[2] else {})) for id in ids])
        assert [r.get("code") for r in replies] == [None, None, code, None, None]
        assert (replies[2]["seq"], "retry" in replies[2]) == (2, False)
        assert of(ids[2], socket.exchange([packet(ids[2], 1)])) == of(ids[0], replies)


def test_packets_for_no_session(service):
    id = service.session()
    with service.streams() as socket:
        replies = socket.exchange([packet(UNKNOWN), packet('"'), MESSAGES[0], 7, packet(id)])
    assert [(r["session"], r.get("code"), r.get("retry")) for r in replies[-5:]] == [
        (UNKNOWN, "not_found", "never"),
        ('"', "not_found", "never"),
        (None, "invalid_message", None),
        (None, "invalid_message", None),
        (id, None, None),
    ]


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("{", "invalid_json"),
        ('{"packets": ' + "[" * 100_000 + "]" * 100_000 + "}", "invalid_json"),
        ({"t": 1, "x": 1}, "invalid_message"),
        ({"type": "resume"}, "invalid_message"),
        ({"packets": [{}] * (MAX_PACKETS + 1)}, "too_many_packets"),
        (pack(UNKNOWN, MESSAGES[0])[:-1], "invalid_frame"),
        (pack(UNKNOWN, MESSAGES[0]) + b"x", "invalid_frame"),
        (packed.PACKET.pack(b"", 64, 0, 0, 0, 0), "invalid_frame"),
    ],
    ids=range(8),
)
def test_a_message_that_cannot_be_split_is_refused_whole(service, message, code):
    with service.streams() as socket:
        assert socket.ask(message)["code"] == code
        socket.send({"packets": []})
        assert socket.receive() == {"type": "replies", "replies": []}


def test_a_reconnecting_sender_learns_where_every_session_stands(stored_service):
    service = stored_service
    ids = [service.session() for _ in range(4)]
    with service.streams() as socket:
        replies = [r for m in MESSAGES[:6] for r in socket.exchange([pack(id, m) for id in ids])]
        assert [e["durable_seq"] for e in socket.request("flush", ids)] == [6] * 4
        socket.send(b"".join(pack(id, MESSAGES[6]) for id in ids))
        eventually(lambda: service.view(ids[-1])["last_seq"] == 7)
        socket.drop()
    with service.streams() as socket:
        socket.send({"type": "resume", "sessions": [*ids, UNKNOWN], "received": {ids[0]: 6}})
        entries = socket.entries(6, "ready", "closed", "phase")
        assert [e["last_seq"] for e in entries if e["type"] == "ready"] == [7] * 4
        assert [(e["code"], e["retry"]) for e in of(UNKNOWN, entries)] == [("not_found", "never")]
        _, missed = of(ids[0], entries)
        assert missed["duplicate"]
        assert of(ids[1], socket.exchange([packet(ids[1], 6)])) == [missed]
        rest = socket.exchange([packet(ids[0], index) for index in range(7, len(MESSAGES))])
    assert_same_as_library([*of(ids[0], replies), missed, *rest], T, X)


def test_a_takeover_or_a_deletion_ends_only_that_session(service):
    taken, deleted, kept = ids = [service.session() for _ in range(3)]
    with service.stream(taken) as earlier, service.streams() as socket:
        socket.exchange([packet(id) for id in ids])
        assert earlier.close_code() == 4409
        with service.stream(taken) as later:
            service.http.delete(f"/v1/sessions/{deleted}")
            notices = socket.entries(2, "closed")
            assert [(e["code"], e["retry"]) for e in notices] == [
                ("taken_over", "never"),
                ("deleted", "never"),
            ]
            replies = socket.exchange([packet(id, 1) for id in ids])
            assert [r.get("code") for r in replies] == ["taken_over", "deleted", None]
            assert later.ask(MESSAGES[1])["seq"] == 2
            assert socket.request("resume", [taken])[0]["last_seq"] == 2
            assert later.close_code() == 4409
        assert service.view(kept)["connected"]
    eventually(lambda: not service.view(kept)["connected"])


def test_release_saves_a_session_and_its_next_packet_opens_it_again(service):
    id = service.session()
    with service.streams() as socket:
        assert socket.request("flush", [id])[0]["code"] == "not_open"
        socket.exchange([packet(id)])
        (closed,) = socket.request("release", [id])
        assert (closed["code"], closed["durable_seq"]) == ("released", 1)
        assert not service.view(id)["connected"]
        socket.send({"type": "release", "sessions": [id]})
        socket.exchange([packet(id, 1)])
        socket.send({"type": "release", "sessions": [id]})
        assert socket.exchange([packet(id, 2)])[0]["type"] == "phase"


def test_an_idle_session_is_let_go(tmp_path):
    settings = {"idle_seconds": 0.1, "checkpoint_seconds": 0.01}
    with in_thread(tmp_path, **settings) as service, service.streams() as socket:
        id = service.session()
        socket.exchange([packet(id)])
        eventually(lambda: service.metric("rope_sessions") == 0)
        assert "seq_gap" not in socket.exchange([packet(id, 1)])[0]


def test_a_long_batch_holds_up_only_its_own_session(service, monkeypatch):
    process, go_on = PhaseEstimator.process, threading.Event()

    def slow(estimator, t, x):
        if len(t) > 100:
            go_on.wait(2 * PATIENCE)
        return process(estimator, t, x)

    heavy, light = service.session(), service.session()
    t, x = movement(100)
    long, short = batches(t, x, 4990, first_seq=1)
    with service.streams() as socket, monkeypatch.context() as patch:
        patch.setattr(PhaseEstimator, "process", slow)
        socket.send({"packets": [{"session": heavy, **long}, {"session": heavy, **short}]})
        assert socket.exchange([packet(light)])[0]["session"] == light
        go_on.set()
        replies = socket.entries(2, "phase")
    assert_same_as_library(replies, t, x)
    assert [e["cycle"] for e in of(heavy, socket.skipped) if e["type"] == "cycle"] == list(
        range(1, column(replies, "cycle")[-1] + 1)
    )


def test_packets_on_their_way_cannot_skip_a_refused_one(tmp_path, monkeypatch):
    monkeypatch.setattr("service.api.sockets.shared.refused.HOLD_SECONDS", 3600)
    with in_thread(tmp_path, max_live_sessions=1) as service, service.streams() as socket:
        first, second = service.session(), service.session()
        socket.exchange([packet(first)])
        (refused,) = socket.exchange([packet(second)])
        assert (refused["code"], refused["retry"]) == ("too_many_live_sessions", "resume")
        socket.request("release", [first])
        assert socket.exchange([packet(second, 1)])[0]["type"] == "error"
        replies = socket.exchange([packet(second, 0), packet(second, 1)])
        assert [(r["type"], r.get("seq_gap")) for r in replies] == [("phase", None)] * 2


def test_a_rush_of_new_sessions_is_refused_rather_than_left_to_pile_up(service, monkeypatch):
    acquire, go_on = Ownership._acquire, threading.Event()

    async def slow(*arguments):
        await asyncio.to_thread(go_on.wait, PATIENCE)
        return await acquire(*arguments)

    for name, value in {"SLOTS": 1, "SLOT_SECONDS": 0.0}.items():
        monkeypatch.setattr(members, name, value)
    streaming, loading, waiting = ids = [service.session() for _ in range(3)]
    with service.streams() as socket:
        socket.exchange([packet(streaming)])
        monkeypatch.setattr(Ownership, "_acquire", slow)
        socket.send({"packets": [packet(loading), packet(waiting)]})
        socket.send({"packets": [packet(id, 1) for id in ids]})
        early = [
            (r["session"], r["seq"], r.get("code")) for r in socket.entries(3, "phase", "error")
        ]
        assert early == [(streaming, 2, None), (waiting, 1, "busy"), (waiting, 2, "busy")]
        go_on.set()
        assert [r["seq"] for r in of(loading, socket.entries(2, "phase"))] == [1, 2]
        assert socket.exchange([packet(waiting)])[0]["type"] == "phase"


def test_a_key_or_token_reaches_only_its_own_sessions(tmp_path):
    other_key = KEY[::-1]
    with in_thread(tmp_path, KEY, api_keys=[KEY, other_key]) as service:
        mine, yours = service.session(), service.session()
        token = service.create("tokens", session_id=mine, scope="stream")["token"]
        for credential, codes in ((token, [None, "forbidden"]), (other_key, ["not_found"] * 2)):
            with service.streams(f"?token={credential}", additional_headers={}) as socket:
                replies = socket.exchange([packet(mine), packet(yours)])
                assert [of(id, replies)[0].get("code") for id in (mine, yours)] == codes
        with service.streams(additional_headers={}) as socket:
            assert socket.close_code() == 4401


def test_an_end_in_either_form(service):
    ids = [service.session(), service.session()]
    with service.streams() as socket:
        for index in range(len(MESSAGES)):
            socket.exchange([packet(id, index) for id in ids])
        seq = len(MESSAGES) + 1
        ended = socket.exchange([{"session": ids[0], "type": "end", "seq": seq}])
        ended += socket.exchange([packed.PACKET.pack(ids[1].encode(), packed.END, 0, 0, seq, 0)])
    library = PhaseEstimator(2.0)
    library.process(T, X)
    expected = ("ended", seq, T[-1], library.finish().cycle)
    assert [(e["type"], e["seq"], e["t"], e["cycle"]) for e in ended] == [expected] * 2
