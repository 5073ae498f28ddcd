"""Whether the inner loops vectorise on this machine: python benchmarks/vectors.py

Compiles each hot kernel, and counts the multiplications in its optimised code that work on one
number and on several. Exits with 1 if a kernel has none of the second kind.
"""

import re
import sys

import numba
import numpy as np

from rope_engine.adaptive import filter, learning, proposals, warping, windows
from rope_engine.adaptive.state import BINS, CHANNEL, STREAM

S, CHANNELS, ROW = np.zeros(1, STREAM)[0], np.zeros(3, CHANNEL), np.zeros(BINS, np.float32)
KERNELS = {
    "weigh_bins": lambda s, channels, row: filter.weigh_bins(s, channels, row),
    "advance": lambda s, channels, row: filter.advance(s, row),
    "extend_paths": lambda s, channels, row: learning.extend_paths(s, row),
    "learn": lambda s, channels, row: learning.learn(s, channels),
    "propose": lambda s, channels, row: proposals.propose(s, channels, len(row)),
    "cut": lambda s, channels, row: windows.cut(s, channels, 0.0, s.tick, len(row), s.steps),
    "compare": lambda s, channels, row: warping.compare(channels, len(row), s.steps, s.tick),
}


def main() -> bool:
    scalar_only = False
    for name, call in KERNELS.items():
        signature = tuple(map(numba.typeof, (S, CHANNELS, ROW)))
        code = numba.njit(signature)(call).inspect_llvm(signature)
        lanes = [int(n or 1) for n in re.findall(r"= fmul [a-z ]*?(?:<(\d+) x )?(?:fl|do)", code)]
        vector = sum(n > 1 for n in lanes)
        print(
            f"{name:14}{vector:4} vector, up to {max(lanes):2} wide {len(lanes) - vector:4} scalar"
        )
        scalar_only |= not vector
    return scalar_only


if __name__ == "__main__":
    sys.exit(main())
