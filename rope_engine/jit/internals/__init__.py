"""Everything that uses numba's private interfaces. `jit.public` does the same without them.

What each use saves is measured by benchmarks/compiler.py.
"""

from collections.abc import Callable
from typing import Any

import numba

from rope_engine.jit.internals.cache import Cache
from rope_engine.jit.internals.linking import Inner

OPTIONS: dict[str, Any] = {
    # Every fast-math flag but "nnan" and "ninf": NaN marks a missing value.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    # Without numba's runtime a kernel cannot allocate, and passing an array costs nothing.
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    return Inner(function, OPTIONS)


def entry(function: Callable[..., Any]) -> Any:
    compiled: Any = numba.njit(nogil=True, **OPTIONS)(function)
    compiled._cache = Cache(function)
    return compiled


def unchecked(compiled: Any, examples: tuple[Any, ...]) -> Any:
    if not compiled.overloads:
        compiled.compile(tuple(map(numba.typeof, examples)))
    (only,) = compiled.overloads.values()
    return only.entry_point
