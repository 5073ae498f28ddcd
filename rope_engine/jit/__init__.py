"""How kernels are compiled and cached: the one place that sets numba's options.

With a release of numba that they were tested on, `internals` makes kernels faster to compile and
to run. With any other, or with ROPE_PUBLIC_NUMBA=1, `public` takes its place.
"""

import contextlib
import importlib
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import public
from rope_engine.jit.records import Grid, Record, Rows, array, derived
from rope_engine.jit.stack import scratch

__all__ = [
    "Floats",
    "Grid",
    "Record",
    "Rows",
    "Singles",
    "array",
    "derived",
    "entry",
    "kernel",
    "scratch",
    "unchecked",
]

F = TypeVar("F", bound=Callable[..., Any])
Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]

TESTED_RELEASES = ("0.68.",)


def _choose_compiler() -> ModuleType:
    if numba.__version__.startswith(TESTED_RELEASES) and os.getenv("ROPE_PUBLIC_NUMBA") != "1":
        with contextlib.suppress(ImportError, AttributeError):
            return importlib.import_module(f"{__name__}.internals")
    return public


compiler = _choose_compiler()


def kernel(function: F) -> F:
    """Compile a function that only other kernels call. It cannot allocate arrays."""
    return cast(F, compiler.kernel(function))


def entry(function: F) -> F:
    """Compile a kernel that Python calls: cached on disk, and run without the GIL."""
    return cast(F, compiler.entry(function))


def unchecked(function: F, *examples: Any) -> F:
    """Return an entry's code for arguments like `examples`, which callers must then keep to.

    Working out the arguments' types on each call would cost more than tracking a sample.
    """
    return cast(F, compiler.unchecked(function, examples))
