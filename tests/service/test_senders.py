"""What real senders do, over a real socket."""

import math

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from service.wire import binary
from tests.service.signals import assert_same_as_library, batches, column, distance, movement


def streamed(service, messages, **settings):
    """The replies, the other messages, and the session afterwards."""
    id = service.session(**settings)
    with service.stream(id) as socket:
        replies = [socket.ask(message) for message in messages]
        socket.ask({"type": "flush"})
    return replies, socket.skipped, service.view(id)


@pytest.mark.parametrize(("stamp", "index"), [("last", -1), ("first", 0)])
def test_a_packet_of_73_samples_has_one_stamp(service, stamp, index):
    t, x = movement(12, 128)
    packets = [{"t": m["t"][index], "x": m["x"]} for m in batches(t, x, 73)]
    replies, _, view = streamed(service, packets, rate=128, stamp=stamp)
    np.testing.assert_array_equal(column(replies, "t"), t)
    assert_same_as_library(replies, t, x)
    assert view["stale"] == 0


def test_a_packet_of_one_channel_may_be_flat(service):
    t, x, _ = simulate.ecg(10, 128)
    packets = [{"t": m["t"][-1], "x": m["x"]} for m in batches(t, x.ravel(), 64)]
    replies, _, _ = streamed(service, packets, rate=128, channels=1)
    assert_same_as_library(replies, t, x)


def test_flat_packets_taken_for_channels_get_a_hint(service):
    t, x, _ = simulate.ecg(10, 128)
    packets = [{"t": m["t"][-1], "x": m["x"]} for m in batches(t, x.ravel(), 64)]
    _, _, view = streamed(service, packets, rate=128)
    assert "channels: 1" in view["detail"]


def test_jitter_in_packet_stamps_loses_no_samples(service):
    t, x = movement(15, 128)
    rng = np.random.default_rng(0)
    packets = [{"t": m["t"][-1] + rng.uniform(0, 0.04), "x": m["x"]} for m in batches(t, x, 64)]
    _, _, view = streamed(service, packets, rate=128)
    assert (view["stale"], view["status"]) == (0, "tracking")


def test_a_packet_without_a_rate_says_so(service):
    (reply,), _, _ = streamed(service, [{"t": 1.0, "x": [[1.0], [2.0]]}])
    assert reply["code"] == "rate_required"


def test_rounded_stamps_are_all_used(service):
    t, x = movement(15, 200)
    replies, _, view = streamed(service, batches(np.floor(t * 25) / 25, x, 100), zero="peak")
    exact = PhaseEstimator(2.0, zero="peak").process(t, x).phase
    assert view["stale"] == 0
    assert np.mean(distance(column(replies), exact)[t > 8]) < 0.1


@pytest.mark.parametrize("one_stamp", [False, True])
def test_a_repeated_packet_is_answered_counted_and_kept_out(service, one_stamp):
    t, x = movement(12, 64)
    messages = [m | {"t": m["t"][-1]} if one_stamp else m for m in batches(t, x, 32)]
    replies, _, view = streamed(service, [*messages[:15], *messages[14:]], rate=64)
    repeat = replies.pop(15)
    assert (len(repeat["phase"]), repeat["stale"], view["stale"]) == (32, 32, 32)
    assert_same_as_library(replies, t, x)


def test_stamps_that_step_back_a_little(service):
    t, x = movement()
    order = np.r_[0:300, 295 : len(t)]
    replies, _, view = streamed(service, batches(t[order], x[order]))
    assert (len(column(replies)), view["stale"]) == (len(order), 5)
    expected = PhaseEstimator(2.0).process(t, x).phase
    np.testing.assert_array_equal(column(replies)[305:], expected[300:])


@pytest.mark.parametrize("jump", [200_000, -200_000])
@pytest.mark.parametrize("lasting", [1, 10_000], ids=["once", "for good"])
def test_the_clock_jumps(service, jump, lasting):
    t, x = movement(16)
    expected = PhaseEstimator(2.0).process(t, x).phase
    t[400 : 400 + lasting] += jump
    replies, _, view = streamed(service, batches(t, x))
    assert view["clock_jumps"] >= 1
    assert view["stale"] <= 1
    assert distance(column(replies), expected)[400:].max() < 0.1


@pytest.mark.parametrize("form", ["single", "batch", "packet", "binary"])
def test_nanoseconds_above_2_to_the_53_are_exact(service, form):
    t, x = movement(8, 64)
    stamps = 820_000_000_123_456_789 + np.arange(len(t)) * 15_625_000
    messages = {
        "single": [{"t": a, "x": b} for a, b in zip(stamps.tolist(), x.tolist(), strict=True)],
        "batch": batches(stamps, x),
        "packet": [m | {"t": m["t"][0]} for m in batches(stamps, x)],
        "binary": [binary.pack(m["t"], m["x"]) for m in batches(stamps, x)],
    }[form]
    id = service.session(time_unit="ns", rate=64, stamp="first")
    with service.stream(id, subprotocols=[binary.SUBPROTOCOL]) as socket:
        replies = [socket.ask(message) for message in messages]
    assert column(replies, "t").tolist() == stamps.tolist()
    assert_same_as_library(replies, t, x)


def test_milliseconds_sent_as_seconds_are_named_and_can_be_mended(service):
    t, x = movement(16)
    messages = batches(np.rint(1.7e12 + 1000 * t).astype(int), x)
    id = service.session()
    with service.stream(id) as socket:
        socket.send(messages[0])
        notice = socket.until("status", lambda message: message["reason"] == "too_sparse")
        assert "milliseconds" in notice["detail"]
        assert service.view(id)["detail"] == notice["detail"]
        service.http.patch(f"/v1/sessions/{id}", json={"time_unit": "ms"}).raise_for_status()
        last = [socket.ask(message) for message in messages[1:]][-1]
    assert last["period"][-1] == pytest.approx(1.0, rel=0.15)


def test_the_rate_sinks_and_a_short_gap_is_bridged(service):
    t, x = movement(16, 400)
    keep = ((t < 8) | (np.arange(len(t)) % 20 == 0)) & ~((t > 12) & (t < 12.3))
    replies, _, _ = streamed(service, batches(t[keep], x[keep], 100))
    assert set(column(replies, "status")[t[keep] > 6]) == {"tracking"}


def test_after_five_seconds_of_nothing_it_locks_again(service):
    t, x = movement(25)
    keep = (t < 10) | (t > 15)
    replies, _, _ = streamed(service, batches(t[keep], x[keep]))
    assert set(column(replies, "status")[t[keep] > 21]) == {"tracking"}
    assert (np.diff(column(replies, "cycle")) >= 0).all()


@pytest.mark.parametrize("missing", [None, math.nan])
def test_a_missing_value_in_one_channel(service, missing):
    t, x = movement()
    x[::7, 1] = math.nan
    sent = np.where(np.isnan(x), missing, x)
    replies, _, _ = streamed(service, batches(t, sent))  # the harness takes only strict JSON
    assert_same_as_library(replies, t, x)


@pytest.mark.parametrize(
    ("noise", "reason"), [(0.0, "flat"), (0.001, "no_rhythm"), (50.0, "no_rhythm")]
)
def test_no_rhythm_gives_no_phase_and_the_reason(service, noise, reason):
    t = np.arange(6000) / 100
    x = 9.81 + noise * np.random.default_rng(0).normal(size=(6000, 3))
    replies, notices, view = streamed(service, batches(t, x, 200))
    assert np.isnan(column(replies)).mean() > 0.95
    assert reason in [notice.get("reason") for notice in notices]
    assert view["reason"] == notices[-1]["reason"]
    assert notices[-1]["detail"]


@pytest.mark.parametrize("gain", [-1.0, 0.001])
def test_an_ecg_upside_down_or_in_volts(service, gain):
    t, x, _ = simulate.ecg(15)
    replies, _, _ = streamed(service, batches(t, gain * x, 250))
    expected = PhaseEstimator(2.0).process(t, x).phase
    assert np.mean(distance(column(replies), expected)[t > 6]) < 0.02


BAD_MESSAGES = [
    ('{"seq":9,"t":4.0,"x":[1,2]}', "wrong_channels"),
    ('{"seq":9,"t":[4.0,4.1],"x":[[1,2,3],[1,2]]}', "wrong_channels"),
    ('{"seq":9,"t":[4.0,4.1],"x":[[1,2,3]]}', "wrong_shape"),
    ('{"seq":9,"t":[4.0,4.1],"x":[[1,2,3],[1,2,Infinity]]}', "invalid_value"),
    ('{"seq":9,"t":4.0,"x":[1,2,1e308]}', "invalid_value"),
    ('{"seq":9,"t":NaN,"x":[1,2,3]}', "invalid_value"),
    ('{"seq":9,"t":1e999,"x":[1,2,3]}', "invalid_value"),
    ('{"seq":9,"t":4.0,"x":[1,2,"3"]}', "invalid_message"),
    ('{"seq":9,"t":4.0,"x":[1,2,true]}', "invalid_message"),
    ('{"seq":9,"t":null,"x":[1,2,3]}', "invalid_message"),
    ('{"seq":9,"x":[1,2,3]}', "invalid_message"),
    ('{"seq":-1,"t":4.0,"x":[1,2,3]}', "invalid_message"),
    ("[1,2,3]", "invalid_message"),
    ("hello", "invalid_json"),
    ("", "invalid_json"),
    ("[" * 5000, "invalid_json"),
    (b"\x00\x01\x02", "binary_not_negotiated"),
]


def test_each_bad_message_gets_one_error_and_changes_nothing(service):
    t, x = movement()
    messages = batches(t, x, first_seq=1)
    id = service.session()
    with service.stream(id, "?events=false") as socket:
        replies = [socket.ask(message) for message in messages[:8]]
        for message, code in BAD_MESSAGES:
            error = socket.ask(message)
            assert (error["type"], error["code"]) == ("error", code), message
            assert error.get("seq") == (9 if '"seq":9' in str(message) else None)
        replies += [socket.ask(message) for message in messages[8:]]
    assert socket.skipped == []
    assert not any("seq_gap" in reply for reply in replies)
    assert_same_as_library(replies, t, x)


def test_a_refused_first_message_fixes_neither_channels_nor_origin(service):
    t, x = movement(8, 64)
    bad = {"t": 10**18, "x": [math.inf]}
    replies, _, _ = streamed(
        service, [bad, *batches(np.arange(len(t)) * 15_625, x)], time_unit="us"
    )
    assert replies[0]["type"] == "error"
    assert_same_as_library(replies[1:], t, x)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_binary_frames_give_the_same_answers(service, kind):
    t, x = movement()
    x = x.astype(kind)
    x[5, 0] = math.nan
    frames = [binary.pack(t[i : i + 20], x[i : i + 20], i // 20 + 1) for i in range(0, len(t), 20)]
    with service.stream(service.session(), subprotocols=[binary.SUBPROTOCOL]) as socket:
        assert socket.raw.subprotocol == binary.SUBPROTOCOL
        for broken in (b"", frames[0][:-1], frames[0] + b"\0", b"\xff" + frames[0][1:]):
            assert socket.ask(broken)["code"] == "invalid_frame"
        replies = [socket.ask(frame) for frame in frames]
    assert replies[-1]["seq"] == len(frames)
    assert_same_as_library(replies, t, x)


def test_announcements_follow_the_reply_they_belong_to(service):
    t, x = movement(24)
    x[t > 14] = x[0]
    with service.stream(service.session()) as socket:
        for message in [*batches(t, x, 10), {"type": "flush"}]:
            socket.send(message)
        socket.receive("durable")
    for message in socket.skipped:
        if message["type"] == "phase":
            reply = message
        else:
            field = message["type"]
            assert reply[field][reply["t"].index(message["t"])] >= message[field]
    changes = [m for m in socket.skipped if m["type"] == "status"]
    lost = next(m for m in changes if m["status"] == "lost")
    assert "tracking" in [m["status"] for m in changes[: changes.index(lost)]]
    assert lost["reason"] in ("stopped", "changed", "flat")
    cycles = [m for m in socket.skipped if m["type"] == "cycle"]
    assert [m["cycle"] for m in cycles] == list(range(1, reply["cycle"][-1] + 1))
    assert cycles[8]["duration"] == pytest.approx(1.0, rel=0.2)
    assert cycles[8]["match"] > 0.7
