"""Clocks and counters as devices write them, on samples whose true times are known."""

import numpy as np
import pytest

from tests.recording.sample import CLEAN, rows


def table(header, *columns):
    lines = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return f"{header}\n" + "\n".join(lines) + "\n"


def wave(t):
    return np.sin(7 * t).round(4)


def arrival_stamps(t, size, jitter, seed=0):
    """A packet arrives after its last sample, and its samples are stamped 20 µs apart."""
    packet, within = np.divmod(np.arange(len(t)), size)
    delays = np.random.default_rng(seed).uniform(0, jitter * size * (t[1] - t[0]), packet[-1] + 1)
    arrived = np.maximum.accumulate(t[size - 1 :: size] + delays)
    return np.maximum.accumulate(arrived[packet] + within * 2e-5)


@pytest.mark.parametrize(
    ("rate", "size", "jitter"),
    [(250, 120, 0), (250, 250, 0.2), (130, 73, 0.5), (100, 20, 0.9), (50, 2, 0.3), (500, 10, 2)],
)
@pytest.mark.parametrize("origin", [0, 1_700_000_000])
def test_bursts_get_an_even_clock(read, rate, size, jitter, origin):
    t = np.arange(30 * rate // size * size) / rate
    recording = read(table("time,x", origin + arrival_stamps(t, size, jitter), wave(t)))
    assert recording.rate == pytest.approx(rate, rel=0.005)
    assert np.diff(recording.t).min() > 0.9 / rate
    assert np.mean(np.abs(np.diff(recording.t) * rate - 1) < 0.03) > 0.999
    delay = recording.t + recording.origin - origin - t
    assert np.abs(delay).max() < max(jitter, 0.01) * size / rate
    assert any("on arrival" in note for note in recording.notes)


@pytest.mark.parametrize("lost", [[30], [20, 21, 60], range(40, 80), range(5, 95, 9)])
def test_lost_bursts_stay_gaps(read, lost):
    t = np.arange(2000) / 100
    kept = ~np.isin(np.arange(2000) // 20, list(lost))
    recording = read(table("time,x", arrival_stamps(t, 20, 0.2)[kept], wave(t)[kept]))
    np.testing.assert_allclose(recording.t, t[kept] + 0.02, atol=0.02)


def test_bursts_that_were_held_up_are_no_gap(read):
    t = np.arange(2000) / 100
    stamps = arrival_stamps(t, 10, 0)
    stamps[500:700] = stamps[699] + np.arange(200) * 2e-5
    np.testing.assert_allclose(read(table("time,x", stamps, wave(t))).t, t, atol=1e-3)


@pytest.mark.parametrize(
    "steps",
    [
        np.random.default_rng(0).exponential(0.02, 2000),
        np.where(np.arange(2000) % 200, 0.02, 30),
        np.where(np.arange(2000) < 1500, 1 / 400, 1 / 20),
        np.where(np.arange(2000) < 900, 1 / 400, 1 / 20),
    ],
    ids=["irregular", "short sessions", "a rate that sinks late", "a rate that sinks early"],
)
def test_true_stamps_are_kept(read, steps):
    t = steps.cumsum()
    np.testing.assert_array_equal(read(table("time (s),x", t, wave(t))).t, t)


def test_a_packet_number_of_unknown_name_is_not_taken_for_seconds(read):
    kept = np.delete(np.arange(900), range(90, 100))
    content = table("# Sample rate: 100 Hz\nburst,x", kept // 5, wave(kept / 100))
    np.testing.assert_allclose(read(content).t, kept / 100)


def test_a_given_rate_that_disagrees_is_reported(read):
    note = 'The stamps in column 1 "time" give 50 Hz, not the 60 Hz of --rate.'
    assert note in read(CLEAN, rate=60).notes
    assert not any("stamps" in note for note in read(CLEAN, rate=50).notes)


@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        ("millis", lambda i: 5000 + i // 25 * 250 + i % 25 // 10),
        ("time (s)", lambda i: (i + 37) // 100),
        ("time", lambda i: (i + 50) % 200 / 100),
        ("ms", lambda i: i * 10 % 1000),
    ],
    ids=["bursts, in whole milliseconds", "whole seconds", "wraps at 2 s", "wraps at 1000 ms"],
)
def test_a_crude_clock_gives_the_true_times(read, name, stamp):
    i = np.arange(2000)
    t = read(table(f"{name},x", stamp(i), wave(i / 100))).t
    np.testing.assert_allclose(t - t[0], i / 100, atol=1e-6)


def test_a_few_repeated_stamps_get_their_own_times(read):
    t = np.arange(1100) / 110
    recording = read(table("time,x", t.round(2), np.round(wave(t))))
    assert np.diff(recording.t).min() > 0.004
    np.testing.assert_allclose(recording.t, t, atol=0.01)


def test_late_rows_are_put_back_but_a_reset_is_not_mixed_in(read):
    t = np.arange(300) / 50
    late = np.r_[0:100, 150:200, 100:150, 200:300]
    np.testing.assert_array_equal(read(table("time,x", t[late], wave(t)[late])).x[:, 0], wave(t))
    reset = np.r_[t, t[:200] + 0.01]
    np.testing.assert_array_equal(read(table("time,x", reset, wave(reset))).t, reset)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("nSeq", lambda i: i % 16),
        ("PacketCounter", lambda i: (i + 65_440) % 65_536),
        ("index", lambda i: i % 250 + 1),
        ("sample", lambda i: 2 * i % 256),
        ("packet", lambda i: i // 5 % 64),
        ("", lambda i: i % 256),
    ],
    ids=[
        "4 bits",
        "16 bits",
        "from 1 to 250",
        "by twos",
        "five rows a packet",
        "unnamed",
    ],
)
def test_a_counter_that_skips_marks_lost_samples(read, name, count):
    kept = np.delete(np.arange(900), np.r_[90:100, 300:305, 510:520])
    content = table(f"# Sample rate: 100 Hz\n{name},x", count(kept), wave(kept / 100))
    recording = read(content)
    np.testing.assert_allclose(recording.t, kept / 100)
    assert any("25 samples were lost" in note for note in recording.notes)
    np.testing.assert_allclose(read(content, rate=50).t, kept / 50)


@pytest.mark.parametrize(("stated", "reported"), [(100, True), (12.5, True), (50.2, False)])
@pytest.mark.parametrize("clock", ["{t}", "{ms}", "{unix_ms}"])
def test_a_stated_rate_that_disagrees_is_reported(read, stated, reported, clock):
    recording = read(f"Sampling rate: {stated} Hz\ntime,x\n" + rows(clock + ",{x}"))
    assert recording.rate == pytest.approx(50)
    warning = f"The file states {stated} Hz, but its stamps give 50 Hz."
    assert any(note.startswith(warning) for note in recording.notes) == reported


@pytest.mark.parametrize(
    "content",
    [
        "time,x\n" + rows("{unix_ms},{x}"),
        "time,seconds_elapsed,x\n" + rows("{unix_ms}000000,{t},{x}"),
        "time,x\n" + rows("2023-11-14T23:13:2{t:.2f}+01:00,{x}"),
        "1700000000\n50\n" + rows("{x}"),
    ],
    ids=["unix", "beside another clock", "dates", "declared"],
)
def test_the_wall_clock_is_kept(read, content):
    recording = read(content)
    assert (recording.t[0], recording.origin) == pytest.approx((0, 1_700_000_000), abs=1e-6)
