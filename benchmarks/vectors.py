"""Whether the inner loops vectorise on this machine: python benchmarks/vectors.py

Compiles each hot kernel, and counts the multiplications in its optimised code that work on one
number and on several. Exits with 1 if a kernel has none of the second kind.
"""

import os
import re
import sys
import tempfile


def main() -> bool:
    import numba

    from rope_engine import warm_up
    from rope_engine.adaptive.follow import filter, learning, likelihood
    from rope_engine.adaptive.search import proposals, warping, windows
    from rope_engine.jit import compiler

    warm_up()  # shows each kernel the types of its arguments
    scalar_only = False
    for kernel in (
        likelihood.weigh_bins,
        filter.advance,
        learning.learn,
        proposals.propose,
        windows.cut,
        warping.compare,
    ):
        name, signature = kernel.__name__, kernel.signatures[0]
        code = numba.njit(signature, **compiler.OPTIONS)(kernel.py_func).inspect_llvm(signature)
        lanes = [int(n or 1) for n in re.findall(r"= fmul [a-z ]*?(?:<(\d+) x )?(?:fl|do)", code)]
        vector = sum(n > 1 for n in lanes)
        print(
            f"{name:14}{vector:4} vector, up to {max(lanes):2} wide {len(lanes) - vector:4} scalar"
        )
        scalar_only |= not vector
    return scalar_only


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["NUMBA_CACHE_DIR"] = empty_cache
        sys.exit(main())
