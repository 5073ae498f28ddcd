"""How kernels are compiled and cached: the one place that sets numba's options.

The modules beside this one build on numba's internals, which is why its version is capped.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from rope_engine.jit.cache import Cache
from rope_engine.jit.linking import Inner
from rope_engine.jit.stack import scratch

__all__ = ["Floats", "Record", "Singles", "entry", "kernel", "scratch", "unchecked"]

F = TypeVar("F", bound=Callable[..., Any])
Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
# One element of a structured array, whose fields kernels reach as attributes.
Record: TypeAlias = Any

_OPTIONS: dict[str, Any] = {
    # Every fast-math flag but "nnan" and "ninf": NaN marks a missing value.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    # Without numba's runtime a kernel cannot allocate, and passing an array costs nothing.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function that only other kernels call. It cannot allocate arrays."""
    return cast(F, Inner(function, _OPTIONS))


def entry(function: F) -> F:
    """Compile a kernel that Python calls: cached on disk, and run without the GIL."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = Cache(function)
    return cast(F, compiled)


def unchecked(function: F, *examples: Any) -> F:
    """Return an entry's code for arguments like `examples`, which callers must then keep to.

    Working out the arguments' types on each call would cost more than tracking a sample.
    """
    compiled: Any = function
    if not compiled.overloads:
        compiled.compile(tuple(map(numba.typeof, examples)))
    (only,) = compiled.overloads.values()
    return cast(F, only.entry_point)
