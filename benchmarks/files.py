"""Time and memory of reading and analysing an hour of ECG at 360 Hz, beside numpy.loadtxt."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from rope_engine import analyze, read_recording, simulate, warm_up


def timed(work):
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def main() -> None:
    warm_up()
    signal = simulate.ecg(3600, 360)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hour.csv"
        np.savetxt(path, np.c_[signal.t, signal.x], "%.6f", ",", header="time,ecg", comments="")
        table, plain = timed(lambda: np.loadtxt(path, delimiter=",", skiprows=1))
        recording, reading = timed(lambda: read_recording(path))
        analysis, analysing = timed(lambda: analyze(recording))
        _, writing = timed(lambda: analysis.write_samples(path.with_name("out.csv")))
        tracemalloc.start()
        analyze(path)
        peak = tracemalloc.get_traced_memory()[1]
    print(f"{len(table):,} samples; CPU seconds")
    print(f"read_recording  {reading:5.1f}  ({reading / plain:.1f} times numpy.loadtxt)")
    print(f"analyze         {analysing:5.1f}")
    print(f"write_samples   {writing:5.1f}")
    print(f"peak memory     {peak / 1e6:5.0f} MB ({peak / table.nbytes:.1f} times the values)")


if __name__ == "__main__":
    main()
