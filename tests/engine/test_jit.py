"""Compiling with and without numba's private interfaces, and a damaged cache."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from rope_engine import jit
from rope_engine.jit import entry, kernel, lanes, public, scratch, unchecked

ROOT = Path(__file__).parents[2]


@kernel
def _doubled(row, out):
    lanes.store(out, 0, lanes.load(row, 0) * lanes.spread(2.0))


@entry
def twice_the_sum(row):
    out = scratch(16, np.float32)
    _doubled(row, out)
    return lanes.total(lanes.load(out, 0)) + len(out[4:])


def report():
    row = np.arange(16, dtype=np.float32)
    total = unchecked(twice_the_sum, row)(row)
    print(jit.compiler is public, total, len(twice_the_sum.stats.cache_hits))


@pytest.mark.parametrize("forced", ["", "1"], ids=["as chosen", "public"])
def test_kernels_are_cached_and_an_empty_cache_file_is_compiled_again(tmp_path, forced):
    def run():
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "ROPE_PUBLIC_NUMBA": forced}
        command = [sys.executable, "-c", "from tests.engine.test_jit import report; report()"]
        return subprocess.check_output(command, env=variables, cwd=ROOT, text=True).split()

    is_public = str(bool(forced) or not numba.__version__.startswith(jit.TESTED_RELEASES))
    assert run() == [is_public, "252.0", "0"]
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert run() == [is_public, "252.0", "0"]
    assert run() == [is_public, "252.0", "1"]


def test_an_untested_release_of_numba_gets_the_public_interface(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.99.0")
    assert jit._choose_compiler() is public
