"""Look-alikes of what devices, lab programs and spreadsheets write. All hold one recording."""

import gzip

import pytest

from tests.recording.sample import CLEAN, T, X, assert_same, rows

XYZ = "x|y|z"
BODY = rows("{t},{x},{y},{z}")
TABS = rows("{t}\t{x}\t{y}\t{z}")

DEVICES = {
    "shimmer": (
        '"sep=\t"\nS_1A_Timestamp_Unix_CAL\tS_1A_Accel_X_CAL\tS_1A_Accel_Y_CAL\tS_1A_Accel_Z_CAL\t'
        "S_1A_Battery_CAL\t\nms\tm/(s^2)\tm/(s^2)\tm/(s^2)\tmV\t\n"
        + rows("{unix_ms:.12E}\t{x}\t{y}\t{z}\t3981.{i}\t"),
        "S_1A_Accel_X_CAL|S_1A_Accel_Y_CAL|S_1A_Accel_Z_CAL",
    ),
    "shimmer, four header rows": (
        "Shimmer\tShimmer\tShimmer\tShimmer\nTimestamp\tAcc X\tAcc Y\tAcc Z\nCAL\tCAL\tCAL\tCAL\n"
        "mSecs\tm/(sec^2)\tm/(sec^2)\tm/(sec^2)\n" + rows("{ms}\t{x}\t{y}\t{z}"),
        "Acc X|Acc Y|Acc Z",
    ),
    "empatica": (
        "1700000000.000000, 1700000000.000000, 1700000000.000000\n50.000000, 50.000000, 50.000000\n"
        + rows("{x},{y},{z}"),
        "column 1|column 2|column 3",
    ),
    "delsys": (
        "Label: ACC X Sampling frequency: 5.000000e+001 Number of points: 120 X start: 0\n" * 3
        + "X[s],ACC X,X[s],ACC Y,X[s],ACC Z\n"
        + rows("{t},{x},{t},{y},{t},{z}"),
        "ACC X|ACC Y|ACC Z",
    ),
    "delsys, a row of rates": (
        "Application:, Trigno\nDate/Time:, 1/2/2024 3:04:05 PM\nCollection Length (seconds):, 2.4\n"
        "Sensor 1 (123), , ,\nACC Time Series (s), ACC X (G), ACC Y (G), ACC Z (G)\n"
        ", 50 Hz, 50 Hz, 50 Hz\n, 0.02 s, 0.02 s, 0.02 s\n" + BODY,
        "ACC X (G)|ACC Y (G)|ACC Z (G)",
    ),
    "optitrack": (
        "Format Version,1.23,Take Name,walk,Capture Frame Rate,50.0,Export Frame Rate,50.0\n\n"
        ",Type,Rigid Body,Rigid Body,Marker,Rigid Body\n,Name,Hand,Hand,Foot,Hand\n"
        ",ID,9A3F00C211EE,9A3F00C211EE,1B7700C211EE,9A3F00C211EE\n"
        ",,Position,Position,Position,Mean Marker Error\nFrame,Time (Seconds),X,Y,X,\n"
        + rows("{i},{t},{x},{y},{z},0.000{i}"),
        "Hand X|Hand Y|Foot X",
    ),
    "physics toolbox": (
        "# Target Sample Rate: 50 Hz\ntime;x;y;z;\n"
        + rows("{when:%H:%M:%S}:{milli};{x};{y};{z};").replace(".", ","),
        XYZ,
    ),
    "sensorlog": (
        "loggingTime(txt),loggingSample(N),accelerometerTimestamp_sinceReboot(s),ax(G),ay(G),az(G),"
        "label(N)\n" + rows("{when:%Y-%m-%d %H:%M:%S}.{milli:03} +0100,{n},{t},{x},{y},{z},0"),
        "ax(G)|ay(G)|az(G)",
    ),
    "android, nanoseconds since boot": (
        "timestamp,x,y,z,accuracy\n" + rows("1234{ms:04}000000,{x},{y},{z},3"),
        XYZ,
    ),
    "no header, labels and a closing semicolon": (
        rows("33,Jogging,{ns},{x},{y},{z};").replace("33,Jog", "Jog"),
        "column 3|column 4|column 5",
    ),
    "actigraph": (
        "------------ Data File Created By ActiGraph date format M/d/yyyy at 50 Hz  Filter ---\n"
        "Serial Number: X1\nStart Time 09:00:00\nEpoch Period (hh:mm:ss) 00:00:00\n"
        "Current Battery Voltage: 4.07     Mode = 12\n" + "-" * 50 + "\nx,y,z\n"
        + rows("{x},{y},{z}"),
        XYZ,
    ),
    "geneactiv": (
        "Device Type,GENEActiv\nMeasurement Frequency,50 Hz\nStart Time,2024-01-31 23:59:59:000\n"
        + "Sensor type,MEMS\nRange,-8 to 8\nResolution,0.0039\nUnits,g\n\n" * 18
        + rows("{when:%Y-%m-%d %H:%M:%S}:{milli:03},{x},{y},{z}"),
        "column 2|column 3|column 4",
    ),
    "a header padded with zeros, and a line for each name": (
        "Notes," + "\0" * 300 + "\n"
        + "".join(f"Sensor type,{name}\nRange,-8 to 8\nUnits,g\n" for name in "xyz") + "\n"
        + rows("{when:%Y-%m-%d %H:%M:%S}:{milli:03},{x},{y},{z}"),
        XYZ,
    ),
    "labels in a comment": (
        "# Sampling Rate (Hz):= 50.00\n# Labels:= x\ty\tz\n" + rows("{x}\t{y}\t{z}"),
        XYZ,
    ),
    "sample counts, and no clock": (
        "20 msec/sample\nx\ty\tz\n120\t120\t120\n" + rows("{x}\t{y}\t{z}"),
        XYZ,
    ),
    "sample counts of a file cut short": ("sec\tx\ty\tz\n\t9000\t9000\t4500\n" + TABS, XYZ),
    "sample counts under the clock too": ("time,x,y,z\n9000,9000,9000,9000\n" + BODY, XYZ),
    "unnamed markers after the named ones": (
        "time\tx\ty\tz\n" + TABS.replace("\n1.0\t", "\t\t\t1.5\t2.5\t3.5\n1.0\t"),
        XYZ,
    ),
    "labchart": (
        "Interval=\t0.02 s\nExcelDateTime=\t4.5e+04\t1/2/2024 10:00:00\nChannelTitle=\tx\ty\tz\n"
        "Range=\t10.000 V\t10.000 V\t10.000 V\n" + TABS.replace("\n0.5\t", "\t#* go\n0.5\t"),
        XYZ,
    ),
    "biopac": (
        "trial.acq\n20 msec/sample\n3 channels\nECG\nmV\nmin\tx\ty\tz\t\n\t120\t120\t120\t\n"
        + rows("{minutes:.9f}\t{x}\t{y}\t{z}\t"),
        XYZ,
    ),
    "opensim": ("walk\nnRows=120\nnColumns=4\nendheader\ntime\tx\ty\tz\n" + TABS, XYZ),
    "xsens, comments and a counter": (
        "// Start Time: Unknown\n// Update Rate: 50.0Hz\nPacketCounter\tx\ty\tz\n"
        + rows("{wrap:05}\t{x}\t{y}\t{z}"),
        XYZ,
    ),
    "openbci": (
        "%OpenBCI Raw EEG Data\n%Number of channels = 3\n%Sample Rate = 50 Hz\n"
        "Sample Index, x, y, z, Timestamp, Timestamp (Formatted)\n"
        + rows("{wrap}.0, {x}, {y}, {z}, {unix:.3f}, {when:%Y-%m-%d %H:%M:%S.%f}"),
        XYZ,
    ),
    "digital lines": (
        '# {"a": {"sampling rate": 50, "column": ["nSeq", "DI", "I1", "x", "y", "z"]}}\n'
        + rows("{wrap}\t{flag}\t1\t{x}\t{y}\t{z}\t"),
        XYZ,
    ),
    "two tables": (
        "Trajectories\n50\n,,a:Hand,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"
        + rows("{n},0,{x},{y},{z}")
        + "\nDevices\n1000\nFrame,Sub Frame,Fx,Fy,Fz\n1,0,5,5,5\n1,1,5,5,5\n",
        "X|Y|Z",
    ),
    "ticks and a rate": (
        "Sampling rate (Hz): 50\nticks,x,y,z\n" + rows("{i}64,{x},{y},{z}"),
        XYZ,
    ),
    "microseconds that overflow": ("SampleTime,x,y,z\n" + rows("{us},{x},{y},{z}"), XYZ),
    "arduino": ("millis\tx\ty\tz\n" + rows("{ms}\t{x}\t{y}\t{z}"), XYZ),
    "savetxt": ("# time x y z\n" + rows("{t:.18e} {x:.18e} {y:.18e} {z:.18e}"), XYZ),
    "aligned with spaces": (
        "  Time (s)    x (g)    y (g)    z (g)\n" + rows("{t:9.2f}{x:9.4f}{y:9.4f}{z:9.4f}"),
        "x (g)|y (g)|z (g)",
    ),
    "pandas": (",time,x,y,z\n" + rows("{i},{t},{x},{y},{z}"), XYZ),
    "pandas, no names": (",0,1,2,3\n" + rows("{i},{t},{x},{y},{z}"), "1|2|3"),
    "a clock named in another language": ("Czas pomiaru,x,y,z\n" + BODY, XYZ),
    "a clock with an unknown name": ("Idő,x,y,z\n" + BODY, XYZ),
    "separate date and time": (
        "Date,Time,x,y,z\n" + rows("{when:%d/%m/%Y},{when:%H:%M:%S.%f},{x},{y},{z}"),
        XYZ,
    ),
    "serial monitor": (
        rows("{when:%H:%M:%S}.{milli:03} -> {x},{y},{z}"),
        "column 2|column 3|column 4",
    ),
    "serial plotter": ("Ready\n" + rows("t:{ms}, x: {x}, y: {y}, z: {z}"), XYZ),
    "log": (rows("[{when:%Y-%m-%d %H:%M:%S.%f}] x={x} y={y} z={z}"), XYZ),
    "physionet, counted": (
        "'sample interval','x','y','z'\n'0.02 sec','mV','mV','mV'\n" + rows("{i},{x},{y},{z}"),
        XYZ,
    ),
    "physionet, dated": (
        "'Time and date','x','y','z'\n'hh:mm:ss.mmm dd/mm/yyyy','mV','mV','mV'\n"
        + rows("'[{when:%H:%M:%S}.{milli:03} {when:%d/%m/%Y}]',{x},{y},{z}"),
        XYZ,
    ),
    "R": ('"time","x","y","z"\n' + rows('"{n}",{t},{x},{y},{z}'), XYZ),
    "time in parts": (
        "hour,minute,second,millisecond,x,y,z\n" + rows("9,5,{whole},{milli},{x},{y},{z}"),
        XYZ,
    ),
    "a column of steps": ("time,dt,x,y,z\n" + rows("{t},0.02,{x},{y},{z}"), XYZ),
    "names in a labelled comment": (";Rate, 50,Hz\n;Headers, time,x,y,z\n" + BODY + ";off\n", XYZ),
    "numbers for names": ("time,730,850,940\n" + BODY, "730|850|940"),
    "names with spaces": (
        "Time   Acc X   Acc Y   Acc Z\n" + rows("{t} {x} {y} {z}"),
        "Acc X|Acc Y|Acc Z",
    ),
    "one row a channel": (
        "\n".join(",".join(map(str, row)) for row in (T, *X.T)),
        "column 2|column 3|column 4",
    ),
    "a signal with time in its name": ("time,Contact time,T,z\n" + BODY, "Contact time|T|z"),
}  # fmt: skip

RESAVED = {
    "title": "Morning walk, 2nd try\n\n" + CLEAN,
    "padded title": "Morning walk,,,\n,,,\n" + CLEAN,
    "group row": "Details,Values,,\n" + CLEAN,
    "units row": "time,x,y,z\ns,g,g,g\n" + BODY,
    "unknown units": "time,x,y,z\n(s),[widgets],[widgets],[widgets]\n" + BODY,
    "empty rows": CLEAN.replace("\n0.02,", "\n\n  \n,,,\n0.02,") + ",,,\n\n",
    "comment among rows": CLEAN.replace("\n0.04,", "\n# paused, 3 s\n0.04,"),
    "repeated header": CLEAN.replace("\n1.0,", "\ntime,x,y,z\n1.0,"),
    "footer": CLEAN + "Total,1.5,1176,-3\nMean,0,9.8,0\nEnd of file\n",
    "a marker past the last column": CLEAN.replace("\n1.0,", ",1\n1.0,"),
    "quoted, names ending in a separator": '"n","time","x","y","z",""\n'
    + rows('"{n}","{t}","{x}","{y}","{z}"'),
    "some tabs as spaces": "time\tx\ty\tz\n" + TABS.replace("\n1.0\t", "\n1.0    "),
    "cut off": CLEAN + "2",
    "zeros at the end": CLEAN + "\0" * 500,
    "code fence": f"```csv\n{CLEAN}```\n",
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "time,x,y,z\n" + rows('"{t}","{x}","{y}","{z}"').replace(".", ","),
    "bars": CLEAN.replace(",", " | "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "units in cells": "time,x,y,z\n" + rows("{ms} ms,{x} g,{y}g,{z} m/s2"),
    "grouped thousands": "time (ms);x;y;z\n" + rows("{unix_ms:,};{x};{y};{z}"),
    "clock last": "x,y,z,TIME\n" + rows("{x},{y},{z},{t}"),
    "newest first": "time,x,y,z\n" + "".join(reversed(BODY.splitlines(keepends=True))),
    "spreadsheet days": "time,x,y,z\n" + rows("{day:.12f},{x},{y},{z}"),
    "remarks": "time,x,y,z,Remarks\n" + rows('{t},{x},{y},{z},"fine, really"'),
    "line breaks in cells": 'time,x,"y\n",z,note\n' + rows('{t},{x},{y},{z},"one\ntwo"'),
    "stray quotes": "time,x,y,z,note\n" + rows('{t},{x},{y},{z},"tall'),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
}

DATES = [
    "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S.%f-05:00", "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p", "%d.%m.%y %H:%M:%S,%f", "%d %b %Y %H:%M:%S.%f",
    "%B %d, %Y %H:%M:%S.%f", "%Y/%m/%d_%H:%M:%S.%f", "%Y-%m-%d_%H-%M-%S-%f", "%H:%M:%S.%f",
    "%M:%S.%f", "%Y%m%dT%H%M%S.%f", "%d janv. %Y %H:%M:%S.%f",
]  # fmt: skip


@pytest.mark.parametrize("device", DEVICES)
def test_device(read, device):
    content, names = DEVICES[device]
    assert_same(read(content), names)


@pytest.mark.parametrize("change", RESAVED)
def test_saved_another_way(read, change):
    assert_same(read(RESAVED[change]), XYZ)


@pytest.mark.parametrize("spelling", DATES)
def test_dates_across_midnight(read, spelling):
    assert_same(read("when;x;y;z\n" + rows(f"{{when:{spelling}}};{{x}};{{y}};{{z}}")), XYZ)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Durée|Angle (°)|Champ (µT)"),
        ("cp1251", "Ускорение вперёд|Ускорение вбок|Угловая скорость"),
        ("shift_jis", "前後方向の加速度|左右方向の加速度|上下方向の加速度"),
    ],
)
def test_legacy_encodings(read, encoding, names):
    recording = read(f"time,{names.replace('|', ',')}\n{BODY}".encode(encoding))
    assert_same(recording, names)
    assert any("not UTF-8" in note for note in recording.notes)


@pytest.mark.parametrize(
    "header", ["ecg\n", "", "Lead,Lead I\nUnit,µV\n\n", "Morning walk\n\necg\n"]
)
@pytest.mark.parametrize("mark", ".,")
def test_one_column(read, header, mark):
    recording = read(header + rows("{x}").replace(".", mark), rate=50)
    assert recording.x.tolist() == X[:, :1].tolist()


@pytest.mark.parametrize("spelling", ["({:.4f})", "{:.4f}-"])
def test_negative_numbers_as_accountants_write_them(read, spelling):
    written = [[spelling.format(-v) if v < 0 else v for v in row] for row in X]
    assert_same(read("time,x,y,z\n" + rows("{t},{x},{y},{z}", written)), XYZ)
