"""The bridge against real LSL outlets and inlets. test_lsl.py runs these in a namespace."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest

from rope_client import Client
from rope_engine import InputError, PhaseEstimator, simulate
from rope_engine.recording.table import Column
from service.cli.streaming.lsl import inlet as inlets
from service.cli.streaming.lsl.inlet import Inlet
from service.cli.streaming.lsl.live import Member, relay
from service.cli.streaming.lsl.marks import Marks
from service.cli.streaming.lsl.network import Network
from service.cli.streaming.lsl.outlets import LslOutput
from tests.lab.devices import Bridge, OscReceiver, reading
from tests.lab.namespace import is_isolated
from tests.service.harness import PATIENCE, eventually, in_thread

if not is_isolated():
    pytest.skip("LSL runs only where there is nothing but loopback", allow_module_level=True)

T, X, _ = simulate.movement(20)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("data")) as service, Client(service.url) as client:
        yield client


def outlet(name, labels="xyz", source_id=""):
    info = pylsl.StreamInfo(name, "MoCap", len(labels), 100, "double64", source_id)
    info.set_channel_labels(list(labels))
    return pylsl.StreamOutlet(info)


def pulled(inlet, count):
    values, stamps = inlet.pull_chunk(PATIENCE, count)
    assert len(stamps) == count
    return np.array(stamps), np.array(values)


def test_a_stream_is_tracked_and_published_through_a_dropout(client, tmp_path):
    labels = ["x", "battery", "y", "z"]
    suit = outlet("Suit", labels)
    flags = "--lsl", "Suit", "--tau-max", "2", "--reference", "z", "--lsl-out", "--osc"
    with OscReceiver() as osc, Bridge(tmp_path, client.url, *flags, osc.address) as bridge:
        t, x = pylsl.local_clock() + T, np.insert(X, 1, 80, axis=1)
        x[700, 0] = np.inf
        expected = PhaseEstimator(2.0, reference=[2]).process(
            t, np.where(x < 1e9, x, np.nan)[:, [0, 2, 3]]
        )
        with reading(pylsl, "Suit-phase") as phases, reading(pylsl, "Suit-events") as events:
            suit.push_chunk(x[:1000], t[:1000].tolist())
            first = pulled(phases, 1000)
            del suit
            bridge.said('"Suit" sends nothing; waiting for it.')
            suit = outlet("Suit", labels, source_id="after a restart")
            assert suit.wait_for_consumers(PATIENCE)
            suit.push_chunk(x[1000:], t[1000:].tolist())
            stamps, values = map(np.concatenate, zip(first, pulled(phases, 1000), strict=True))
            marked, texts = pulled(events, len(expected.events))
            assert phases.info(PATIENCE).get_channel_labels()[:2] == ["phase", "cycle"]
        bridge.process.send_signal(signal.SIGINT)
        assert bridge.process.wait(PATIENCE) == 0
    np.testing.assert_array_equal(stamps, t)
    np.testing.assert_allclose(values[:, 0], expected.phase, atol=1e-5)
    for event, text, when in zip(expected.events, texts[:, 0], marked, strict=True):
        assert text == (f"cycle/{event.cycle}" if event.kind == "cycle" else f"status/{event.kind}")
        assert t[0] <= when <= t[event.index] + 0.01
    assert osc.at("/rope/1/cycle")[-1][0] >= expected.cycle[-1] > 10
    log = bridge.log.read_text()
    assert 'signals 1 "x", 3 "y", 4 "z"' in log
    assert "2,000 samples" in log


def test_several_streams_make_a_group_on_one_clock(client, tmp_path):
    outlets = outlet("Ann"), outlet("Bob")
    with Bridge(tmp_path, client.url, "--lsl", "Ann", "--lsl", "Bob", "--columns", "x,y") as bridge:
        t = pylsl.local_clock() + T
        group = next(client.groups())
        for rows in np.split(np.arange(len(t)), 40):
            for each in outlets:
                each.push_chunk(X[rows], t[rows].tolist())
            sent = [rows[-1] + 1] * 2
            eventually(lambda n=sent: [client.session(id).samples for id in group.members] == n)
        report = client.group(group.id).report
        assert bridge.terminate() == 0
    assert (group.name, group.clock) == ("Ann, Bob", "shared")
    assert [client.session(id).channels for id in group.members] == [2, 2]
    assert report.pairs.plv[0][1] > 0.99


def test_each_foot_takes_its_marks_from_one_stream_and_is_cued(client, tmp_path):
    feet = outlet("Left"), outlet("Right")
    steps = pylsl.StreamOutlet(pylsl.StreamInfo("Heels", "Markers", 1, 0, "string", "heels"))
    flags = "--lsl Left --lsl Right --lsl-marks Heels=l --lsl-marks Heels=r --tau-max 2 --lsl-out"
    x = simulate.movement(phase=2 * np.pi * T).x
    with (
        Bridge(tmp_path, client.url, *flags.split(), "--cue", "0", "--cue-ahead", "0.2") as bridge,
        reading(pylsl, "Right-events") as events,
    ):
        began, group = pylsl.local_clock(), next(client.groups())
        steps.push_sample(["r"], began - 60)
        for second, rows in enumerate(np.split(np.arange(len(T)), 20)):
            for text, when in ("l", 0.1), ("r", 0.5):
                steps.push_sample([text], began + second + when)
            for part in np.split(rows, 4):
                for foot in feet:
                    foot.push_chunk(x[part], (began + T[part]).tolist())
            sent = [rows[-1] + 1] * 2
            eventually(lambda n=sent: [client.session(id).samples for id in group.members] == n)
        report = client.group(group.id).report
        texts, stamps = events.pull_chunk(0.2)
        assert bridge.terminate() == 0
    assert (report.lags_meaningful, report.half_cycle_ambiguous) == (True, False)
    assert report.pairs.lag_ms[0][1] == pytest.approx(400, abs=30)
    for kind in "cue/0.00/", "cycle/":
        own = [when - began for [text], when in zip(texts, stamps, strict=True) if kind in text]
        assert np.mod(own[-8:], 1) == pytest.approx([0.5] * 8, abs=0.04)
    assert "Right: A mark was left out" in bridge.log.read_text()


def test_a_wrong_or_shared_name_lists_the_streams(monkeypatch):
    outlets = outlet("Band", source_id="left"), outlet("Band", source_id="right")
    network = Network()
    eventually(lambda: len(network.named("Band")) == len(outlets))
    monkeypatch.setattr("service.cli.streaming.lsl.network.PATIENCE", 0)
    with pytest.raises(InputError, match=r'(?s)named "band".*"Band": MoCap, 3 channels, 100 Hz'):
        Inlet(network, "band")
    with pytest.raises(InputError, match=r'(?s)Several.*source id "left".*source id "right"'):
        Inlet(network, "Band")
    assert Inlet(network, "right").labels == ["x", "y", "z"]


def test_a_silent_stream_is_dialled_again_and_other_channels_are_refused(monkeypatch, capsys):
    monkeypatch.setattr(inlets, "SILENCE", 0.05)
    monkeypatch.setattr(inlets, "REDIAL", 0.05)
    belt = outlet("Belt")
    inlet = Inlet(Network(), "Belt")
    assert inlet.read() is None
    belt.push_sample([1, 2, 3])
    assert inlet.read().x.tolist() == [[1, 2, 3]]
    assert '"Belt" sends nothing; waiting for it.\n"Belt" is back.' in capsys.readouterr().err
    belt = outlet("Belt", "xy")
    with pytest.raises(InputError, match="came back with other channels"):
        eventually(inlet.read)


OTHER_MACHINE = """
import sys, pylsl
markers = pylsl.StreamOutlet(pylsl.StreamInfo("Steps", "Markers", 1, 0, "string", "steps"))
for text in sys.stdin:
    markers.push_sample([text.strip()])
    print(pylsl.local_clock(), flush=True)
"""


def test_markers_from_another_clock_become_marks_once_samples_reach_them():
    ahead = ["unshare", "--time", "--fork", "--kill-child", "--monotonic", "5000"]
    if subprocess.run([*ahead, "true"], capture_output=True).returncode:
        pytest.skip("needs a time namespace, for a second clock")
    command = [*ahead, sys.executable, "-c", OTHER_MACHINE]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as other, ThreadPoolExecutor() as pool:
        foot, network, calls, stop = outlet("Foot"), Network(), [], threading.Event()
        eventually(lambda: network.named("Steps"))
        marks = Marks(Inlet(network, "Steps"), ["Foot"], lambda *mark: calls.append(mark), "heel")
        members = {"Foot": Member(Inlet(network, "Foot"), [Column(1, "x", np.empty(0))])}
        feeder = SimpleNamespace(poll=list, send=lambda _, t, x: calls.append(("samples", t[-1])))
        running = pool.submit(relay, members, feeder, stop, marks)
        try:
            print("toe\nheel", file=other.stdin, flush=True)
            theirs = [float(other.stdout.readline()) for _ in range(2)][-1]
            eventually(lambda: foot.push_sample([1, 2, 3]) or "Foot" in dict(calls))
        finally:
            stop.set()
        running.result()
    [place] = [i for i, (name, _) in enumerate(calls) if name == "Foot"]
    assert calls[place][1] == pytest.approx(theirs - 5000, abs=0.005)
    assert calls[place - 1][1] >= calls[place][1]


def test_a_cue_is_marked_when_it_is_due_and_a_cycle_at_its_end():
    output = LslOutput(Network(), {"Eve": 100})
    with reading(pylsl, "Eve-events") as events:
        output.event("Eve", SimpleNamespace(type="cue", phase=np.pi, cycle=9, due=12.84), 12.5)
        output.event("Eve", SimpleNamespace(type="cycle", cycle=9, t=13.4, end=13.352), 13.4)
        stamps, texts = pulled(events, 2)
    assert (stamps.tolist(), texts.tolist()) == ([12.84, 13.352], [["cue/3.14/9"], ["cycle/9"]])
