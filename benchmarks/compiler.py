"""What each use of numba's private interfaces saves: python benchmarks/compiler.py

Compiles the engine from nothing once for each row, with that one use replaced by the public
interface, and then starts it again from the cache. Times are processor time, as multiples of the
first row's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

ROWS = ("nothing", "kernel", "entry", "unchecked", "_nrt", "everything")


def best(task: Callable[[], object], repeats: int = 15) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def measure(without: str) -> dict[str, float]:
    import numba

    from rope_engine.jit import cache, internals, public

    if without == "kernel":
        internals.kernel = lambda function: numba.njit(**internals.OPTIONS)(function)
    elif without == "entry":
        internals.entry = lambda function: cache.cached(function, internals.OPTIONS)
    elif without == "unchecked":
        internals.unchecked = public.unchecked
    else:
        internals.OPTIONS.pop(without, None)
    from rope_engine import PhaseEstimator, simulate, warm_up

    start = best(warm_up, 1)
    t, x, _ = simulate.movement(200)
    samples = list(zip(t[:5000].tolist(), x, strict=False))

    def one_by_one() -> None:
        estimator = PhaseEstimator(2.0)
        for sample in samples:
            estimator.update(*sample)

    block = best(lambda: PhaseEstimator(2.0).process(t, x))
    return {"start": start, "process": block, "update": best(one_by_one)}


def in_fresh_process(without: str, folder: str) -> dict[str, float]:
    public = "1" if without == "everything" else ""
    variables = os.environ | {"NUMBA_CACHE_DIR": folder, "ROPE_PUBLIC_NUMBA": public}
    output = subprocess.check_output([sys.executable, __file__, without], env=variables)
    return dict(json.loads(output))


def main() -> None:
    print(f"{'without':12}{'compile':>9}{'start':>9}{'process':>9}{'update':>9}")
    first: list[float] = []
    for without in ROWS:
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = in_fresh_process(without, folder), in_fresh_process(without, folder)
        row = [
            cold["start"],
            warm["start"],
            *(min(cold[k], warm[k]) for k in ("process", "update")),
        ]
        first = first or row
        ratios = "".join(f"{a / b:9.2f}" for a, b in zip(row, first, strict=True))
        print(f"{without:12}{ratios}   compiled in {row[0]:.0f} s", flush=True)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1]))) if sys.argv[1:] else main()
