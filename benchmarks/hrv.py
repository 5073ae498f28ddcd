"""Beat times, SDNN and RMSSD from `hindsight` and from NeuroKit2, against labelled beats.

    pip install neurokit2
    python benchmarks/hrv.py FOLDER

FOLDER is as corpus.py describes; its family "heart" is used. The truth is worked out by NeuroKit2
from the labels, so the figures' formulas are checked too.
"""

import sys
import time
import warnings
from pathlib import Path

import neurokit2 as nk
import numpy as np
from corpus import load

from rope_engine import hindsight
from rope_engine.summary import variability

EDGE = 2  # labelled beats at each end that are not scored
SAME_BEAT = 0.15  # seconds
NEAR = 0.02  # seconds
RUNS = 5


def ours(recording):
    events = hindsight(recording.t, recording.x, recording.tau_max).events
    return [event for event in events if event.kind == "cycle"]


def theirs(recording):
    rate = round(1 / np.diff(recording.t).mean())
    cleaned = nk.ecg_clean(recording.x[:, 0], rate)
    return recording.t[nk.ecg_peaks(cleaned, rate)[1]["ECG_R_Peaks"]]


def fastest(find, recording):
    seconds = []
    for _ in range(RUNS):
        began = time.process_time()
        found = find(recording)
        seconds.append(time.process_time() - began)
    return found, min(seconds)


def hrv(beats, kept=slice(None)):
    """SDNN and RMSSD in milliseconds, by NeuroKit2, of the intervals that are `kept`."""
    intervals = {"RRI": 1000 * np.diff(beats)[kept], "RRI_Time": beats[1:][kept]}
    with warnings.catch_warnings(action="ignore"):  # about figures that need longer recordings
        row = nk.hrv_time(intervals).iloc[0]
    return f"{row.HRV_SDNN:.1f}, {row.HRV_RMSSD:.1f}"


def timing(beats, labels):
    """The beats missed and added, and the errors in time about their median."""
    late = beats[np.abs(beats[:, None] - labels).argmin(axis=0)] - labels
    late = late[np.abs(late) < SAME_BEAT]
    errors = np.abs(late - np.median(late))
    counts = f"{len(labels) - len(late)} missed, {len(beats) - len(late)} extra"
    return f"{counts}, {1000 * errors.mean():.1f} ms, {np.sum(errors > NEAR)} over 20 ms"


def compare(recording):
    labels = recording.marks[EDGE:-EDGE]
    first, last = labels[0] - SAME_BEAT, labels[-1] + SAME_BEAT
    (cycles, our_time), (peaks, their_time) = fastest(ours, recording), fastest(theirs, recording)
    cycles = [cycle for cycle in cycles if cycle.start > first and cycle.end < last]
    beats = np.sort([edge for cycle in cycles for edge in (cycle.start, cycle.end)])
    beats = beats[np.diff(beats, prepend=-np.inf) > SAME_BEAT]
    peaks = peaks[(peaks > first) & (peaks < last)]
    sdnn, rmssd, left_out = variability(cycles)
    regular = np.array([cycle.end for cycle in cycles if cycle.regular])
    same = np.abs(regular[:, None] - labels[1:]).min(axis=0) < SAME_BEAT
    rows = {
        "beats, ROPE": timing(beats, labels),
        "beats, NeuroKit2": timing(peaks, labels),
        "all intervals, labels": hrv(labels),
        "all intervals, ROPE": hrv(beats),
        "all intervals, NeuroKit2": hrv(peaks),
        "regular ones, labels": hrv(labels, same),
        "regular ones, ROPE": f"{1000 * sdnn:.1f}, {1000 * rmssd:.1f} ({left_out} left out)",
        "time over NeuroKit2's": f"{our_time / their_time:.1f} ({1000 * our_time:.0f} ms)",
    }
    print(f"\n{recording.name}: {len(labels)} beats; SDNN, RMSSD in ms")
    for name, value in rows.items():
        print(f"  {name:26}{value}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"NeuroKit2 {nk.__version__}")
    for each in load(Path(sys.argv[1])):
        if each.family == "heart":
            compare(each)
