"""JSON, .npy and EDF."""

import io
import json
from datetime import date, time

import edfio
import numpy as np
import pytest

from rope_engine import InputError, analyze_group, simulate
from tests.recording.sample import T, X, assert_same, rows

PACKETS = [(T[i : i + 8].tolist(), X[i : i + 8].tolist()) for i in range(0, len(T), 8)]
JSON = {
    "fields": (rows('{{"t": {t}, "seq": {i}, "x": {x}, "y": {y}, "z": {z}}}'), "x|y|z"),
    "socket messages": (rows('{{"t": {t}, "x": [{x}, {y}, {z}]}}'), "x.1|x.2|x.3"),
    "batches": ("\n".join(json.dumps({"t": t, "x": x}) for t, x in PACKETS), "x.1|x.2|x.3"),
    "nested": (
        rows('{{"time": "{when}", "acc": {{"x": {x}, "y": {y}, "z": {z}}}}}'),
        "acc.x|acc.y|acc.z",
    ),
    "arrays": (rows("[{t}, {x}, {y}, {z}]"), "column 2|column 3|column 4"),
    "one list, numbers as text": (
        "[" + rows('{{"time": "{ns}", "x": "{x}", "y": "{y}", "z": "{z}"}},')[:-2] + "]",
        "x|y|z",
    ),
    "an array for each column": (
        json.dumps({"time": T.tolist(), **dict(zip("xyz", X.T.tolist(), strict=True))}, indent=1),
        "x|y|z",
    ),
    "a stated rate": (json.dumps({"rate": 50, "x": X.tolist()}), "x.1|x.2|x.3"),
    "packets with one stamp": (
        json.dumps({"data": [
            {"Timestamp": round(1000 * t[0]), "Acc": [dict(zip("xyz", v, strict=True)) for v in x]}
            for t, x in PACKETS
        ]}),
        "data.Acc.x|data.Acc.y|data.Acc.z",
    ),
    "a first record about the file": (
        '{"device": "a", "rate": 50, "version": 1.2}\n' + rows('{{"x": {x}, "y": {y}, "z": {z}}}'),
        "x|y|z",
    ),
    "cut short": (rows('{{"t": {t}, "x": {x}, "y": {y}, "z": {z}}}') + '{"t": 2.4, "x', "x|y|z"),
}  # fmt: skip


@pytest.mark.parametrize("form", JSON)
def test_json(read, form):
    content, names = JSON[form]
    assert_same(read(content), names)


def test_json_null_and_absent_fields_are_missing(read):
    recording = read('{"t":0,"a":null}\n{"t":0.1,"a":2.5,"b":0.5}\n{"t":0.2,"a":1.5,"b":3.5}\n')
    np.testing.assert_array_equal(recording.x, [[np.nan, np.nan], [2.5, 0.5], [1.5, 3.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [('{"t": 0}\n{"t": oops}\n{"t": 2}\n', "line 2 is not JSON"), ("[" * 100_000, "too deeply")],
    ids=["broken", "deep"],
)
def test_bad_json(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_npy(read):
    assert_same(read(npy(X), rate=50))
    assert_same(read(npy(X.T), rate=50))
    assert_same(read(npy(np.column_stack([T, X]))))
    assert read(npy(X[:, 0].astype(np.float32)), rate=50).x.shape == (len(T), 1)
    stamps = np.datetime64("2024-01-31") + np.arange(len(T)) * np.timedelta64(20, "ms")
    assert_same(read(npy(np.rec.fromarrays([stamps, *X.T], names="at,x,y,z"))), "x|y|z")


@pytest.mark.parametrize(
    ("content", "message"),
    [(npy(X), "--rate"), (npy(X)[:200], "whole"), (npy(np.array([{}, {}])), "plain")],
    ids=["no clock", "cut short", "pickled"],
)
def test_bad_npy(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("file", "signal"), [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)]
)
def test_edf_with_two_rates(read, file, signal):
    fast, slow = np.arange(1000) / 100, np.arange(250) / 25
    signals = [
        signal(np.sin(slow), 25, label="Resp"),
        signal(np.cos(fast), 100, label="ECG", physical_dimension="mV"),
        signal(np.floor(slow), 25, label="Status"),
    ]
    file(signals, annotations=[edfio.EdfAnnotation(1, None, "go")]).write(out := io.BytesIO())
    both = read(out.getvalue())
    assert (both.columns, both.units) == (["Resp", "ECG"], ["", "mV"])
    expected = np.column_stack([np.sin(fast), np.cos(fast)])
    np.testing.assert_allclose(both.x[:-3], expected[:-3], atol=1e-3)
    np.testing.assert_allclose(read(out.getvalue(), "resp").t, slow)
    with pytest.raises(InputError, match="damaged EDF"):
        read(out.getvalue()[:300])


def edf(x, **header):
    edfio.Edf([edfio.EdfSignal(x, 100, label="a")], **header).write(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize("day", [date(2024, 1, 31), None], ids=["dated", "anonymous"])
def test_two_edfs_begun_apart_show_no_lag(read, day):
    x, about = simulate.movement(40).x[:, 0], edfio.Recording(startdate=day)
    first = read(edf(x, recording=about, starttime=time(9, 0, 0)))
    second = read(edf(x[1000:], recording=about, starttime=time(9, 0, 10)))
    assert second.origin - first.origin == 10
    assert abs(analyze_group([first, second], 2.0).summary.pairs[0].lag) < 0.05


def test_an_edf_with_no_start_has_no_wall_clock(read):
    assert read(edf(np.sin(np.arange(200)))).origin == 0


def test_a_discontinuous_edf_keeps_its_pause(read):
    content = edf(np.sin(np.arange(300)), annotations=[edfio.EdfAnnotation(0, None, "go")])
    content = content.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+9\x14\x14")
    np.testing.assert_allclose(read(content).t, np.r_[0:200, 900:1000] / 100)
