"""Several sensors of one recording: in a zip, in a folder, or taking turns in a log."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from rope_engine import InputError, read_recording
from rope_engine.recording.formats import archives
from tests.recording.sample import CLEAN, assert_same, rows

FAST, SLOW = np.arange(400) / 100, np.arange(200) / 50 + 0.004
UNIX = 1_700_000_000


def acc(t):
    return np.sin(3 * t)


def gyro(t):
    return 40 + np.cos(3 * t)


def lines(template, t, signal):
    """(time, line) for each sample."""
    return [(s, template.format(t=s, ns=UNIX * 10**9 + round(s * 1e9), x=signal(s))) for s in t]


def text(header, *sensors, key=lambda line: line[0]):
    merged = sorted((line for sensor in sensors for line in sensor), key=key)
    return header + "".join(f"{line}\n" for _, line in merged)


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def assert_both(recording, names):
    assert recording.columns == names.split("|")
    np.testing.assert_allclose(recording.t, FAST, atol=1e-6)
    np.testing.assert_allclose(recording.x, np.c_[acc(FAST), gyro(FAST)], atol=0.015)


def logger(t, signal):
    return text("time,seconds_elapsed,x\n", lines("{ns},{t},{x}", t, signal))


APPS = {
    "sensor logger": {
        "Accelerometer.csv": logger(FAST, acc),
        "Gyroscope.csv": logger(SLOW, gyro),
        "Location.csv": logger(np.arange(4.0), acc),
        "Metadata.csv": "version,device name,platform\n3,phone,android\n",
        "Annotation.csv": "",
        "Microphone.m4a": "sound",
    },
    "phyphox, in a folder": {
        "walk/Accelerometer.csv": text('"Time (s)","x"\n', lines("{t:E},{x:E}", FAST, acc)),
        "walk/Gyroscope.csv": text('"Time (s)","x"\n', lines("{t:E},{x:E}", SLOW, gyro)),
        "walk/meta/time.csv": "event,experiment time,system time\nSTART,0,1.7E9\nPAUSE,4,1.8E9\n",
        "__MACOSX/walk/._Gyroscope.csv": "\0\5\26\7",
    },
    "only a wall clock": {
        "Accelerometer.csv": text("time,x\n", lines("{ns},{x}", FAST, acc)),
        "Gyroscope.csv": text("time,x\n", lines("{ns},{x}", SLOW, gyro)),
        "Yesterday.csv": text("time,x\n", lines("{ns},{x}", SLOW + 86_400, gyro)),
    },
}


@pytest.mark.parametrize("app", APPS)
def test_a_zip_and_its_folder_are_one_recording(read, tmp_path, app):
    content = zipped(APPS[app])
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path / "unpacked")
    for recording in read(content), read_recording(tmp_path / "unpacked"):
        assert_both(recording, "Accelerometer x|Gyroscope x")


def test_columns_choose_a_sensor(read):
    content = zipped(APPS["sensor logger"])
    assert 'Left out as too slow: "Location"; choose with --columns.' in read(content).notes
    np.testing.assert_allclose(read(content, "gyroscope").t, SLOW)
    assert read(content, "acc*,location").columns == ["Accelerometer x", "Location x"]


def test_a_sensor_is_missing_while_it_is_off(read):
    on = SLOW[(SLOW > 1) & ((SLOW < 2) | (SLOW > 3))]
    recording = read(zipped({"a.csv": logger(FAST[:280], acc), "b.csv": logger(on, gyro)}))
    assert recording.t[-1] == pytest.approx(SLOW[-1])
    known = ~np.isnan(recording.x[np.searchsorted(recording.t, [0.5, 1.5, 2.5, 3.5])])
    assert known.tolist() == [[True, False], [True, True], [True, False], [False, True]]


def test_a_zip_of_one_file_reads_as_that_file(read):
    assert_same(read(zipped({"../walk.csv": CLEAN})), "x|y|z")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": "0" * 2**21}, "unpacks to 2 MiB, over the limit of 1 MiB"),
        ({f"{i}.csv": "" for i in range(101)}, "over 100 files"),
        ({"a.csv.gz": gzip.compress(CLEAN.encode())}, "compressed again"),
        ({"a.zip": zipped({"a.csv": CLEAN})}, "compressed again"),
        ({"notes.txt": "hello"}, 'no recording."?.*notes.txt.*no rows of numbers'),
        ({"a/x.csv": CLEAN, "b/x.csv": CLEAN}, 'several folders, "a", "b"'),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_zip_is_refused_with_the_cause(read, monkeypatch, files, message):
    monkeypatch.setattr(archives, "SMALL", 2**20)
    with pytest.raises(InputError, match=message):
        read(zipped(files))


def log(header, first, second, **order):
    return text(header, lines(first, FAST, acc), lines(second, SLOW, gyro), **order)


def pushes():
    sensors = {"accelerometer": (FAST, acc), "gyroscope": (SLOW, gyro)}
    bodies = []
    for second in (0, 2, 1, 3):
        payload = [
            {"name": name, "time": UNIX * 10**9 + round(s * 1e9), "values": {"x": signal(s)}}
            for name, (t, signal) in sensors.items()
            for s in t[t // 1 == second]
        ]
        time = (UNIX + second) * 10**9
        payload.append({"name": "battery", "time": time, "values": {"level": 0.8 - second / 100}})
        bodies.append(json.dumps({"messageId": second, "payload": payload}))
    return "\n".join(bodies)


LOGS = {
    "named": (log("time,sensor,x\n", "{t},A,{x}", "{t},B,{x}"), "A x|B x"),
    "spelled two ways": (
        log("time,sensor,x\n", "{t},A,{x}", "{t},B,{x}").replace(",A,", ",a,", 1),
        "A x|B x",
    ),
    "numbered": (log("time,sensor,x\n", "{t},1,{x}", "{t},4,{x}"), "sensor 1 x|sensor 4 x"),
    "no header": (log("", "ACC;{t};{x}", "GYR;{t};{x}"), "ACC column 3|GYR column 3"),
    "an unknown name": (log("time,wer,x\n", "{t},L,{x}", "{t},R,{x}"), "L x|R x"),
    "one arrives late": (
        log("t,type,x\n", "{t},A,{x}", "{t},B,{x}", key=lambda row: row[0] + 1.3 * ("B" in row[1])),
        "A x|B x",
    ),
    "empty cells": (log("time,a,g\n", "{t},{x},", "{t},,{x}"), "a|g"),
    "fields of their own": (log("", '{{"t":{t},"a":{x}}}', '{{"t":{t},"g":{x}}}'), "a|g"),
    "pushes, out of order": (pushes(), "accelerometer x|gyroscope x"),
}


@pytest.mark.parametrize("form", LOGS)
def test_a_log_of_two_sensors(read, form):
    content, names = LOGS[form]
    assert_both(read(content), names)


def test_a_sensor_with_more_values_keeps_them(read):
    recording = read(log("", "ACC;{t};{x}", "ROT;{t};{x};{x};{x}"), "rot")
    np.testing.assert_allclose(recording.x, np.tile(gyro(SLOW), (3, 1)).T)


def test_labels_that_alternate_are_not_sensors(read):
    labelled = rows("{t},{x},{y},{z},stance").splitlines()
    labelled = [
        row.replace("stance", "swing") if i % 20 > 11 else row for i, row in enumerate(labelled)
    ]
    assert_same(read("time,x,y,z,phase name\n" + "\n".join(labelled)), "x|y|z")


@pytest.mark.parametrize("padding", ["", ",,,,"])
@pytest.mark.parametrize("frames", [30, 400])
def test_the_likeliest_table_is_taken_and_another_can_be_chosen(read, padding, frames):
    forces = "".join(f"{i // 10 + 1},{i % 10},{i % 7}.5,{i % 9}.5\n" for i in range(10 * frames))
    content = (
        f"Devices{padding}\n500{padding}\nFrame,Sub Frame,Fx,Fy\n,,N,N\n{forces}\n"
        f"Trajectories{padding}\n50{padding}\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"
        + rows("{n},0,{x},{y},{z}")
    )
    assert_same(recording := read(content), "X|Y|Z")
    assert (
        'Took "Trajectories", as the likeliest. The file also holds "Devices"' in recording.notes[0]
    )
    devices = read(content, "devices")
    assert (devices.columns, len(devices.t)) == (["Fx", "Fy"], 10 * frames)
    assert devices.rate == pytest.approx(500)


def test_sensor_logger_gives_the_live_order_of_channels(read):
    content = "time,seconds_elapsed,z,y,x\n" + rows("{ns},{t},{z},{y},{x}")
    assert_same(read(content), "x|y|z")
    both = read(zipped({"Gyroscope.csv": content, "Accelerometer.csv": content}))
    assert both.columns == [f"{s} {axis}" for s in ("Accelerometer", "Gyroscope") for axis in "xyz"]
    assert read("time,z,y,x\n" + rows("{t},{z},{y},{x}")).columns == ["z", "y", "x"]
