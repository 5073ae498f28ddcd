"""How kernels are compiled and cached: the one place that sets numba's options."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numpy.typing import NDArray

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
}


def kernel(function: F) -> F:
    """Compile a function that only other kernels call. It cannot allocate arrays."""
    compiled = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return cast(F, compiled)


def entry(function: F) -> F:
    """Compile a kernel that Python calls: cached on disk, and run without the GIL."""
    compiled: Any = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(F, compiled)


@functools.cache
def _source_stamp() -> str:
    """Hash every module with kernels. Numba alone would miss a change in a kernel's callees."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"rope_engine.jit" in source or path.stem in ("limits", "results", "tracker"):
            digest.update(source)
    return digest.hexdigest()


class _Locator(caching._CacheLocator):
    """Uses NUMBA_CACHE_DIR, else __pycache__, else the user's cache. None need be writable."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file = source
        in_tree = Path(source).parent / "__pycache__"
        own_name = self.get_suitable_cache_subpath(source)  # type: ignore[no-untyped-call]
        if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
            self._path = Path(chosen) / own_name
        elif os.access(in_tree.parent, os.W_OK) or any(in_tree.glob("*.nbi")):
            self._path = in_tree
        else:
            user_wide: Any = caching.UserWideCacheLocator
            self._path = Path(user_wide(function, source).get_cache_path())

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        return str(self._path)

    def get_source_stamp(self) -> str:
        return _source_stamp()

    def get_disambiguator(self) -> str:
        return "rope"


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class: Any = _CacheImpl

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a read-only disk costs only the next start's time
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
