"""Where compiled kernels are kept, and when they are out of date."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_CONSTANTS = ("limits", "state", "tracker")  # modules whose values kernels compile in


@functools.cache
def _source_stamp() -> str:
    """Hash every module with kernels. Numba alone would miss a change in a kernel's callees."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"rope_engine.jit" in source or path.stem in _CONSTANTS or path.parent.name == "jit":
            digest.update(source)
    return digest.hexdigest()


class _Locator(caching._CacheLocator):
    """Uses NUMBA_CACHE_DIR, else __pycache__, else the user's cache. None need be writable."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file = source
        in_tree = Path(source).parent / "__pycache__"
        own_name = self.get_suitable_cache_subpath(source)
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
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


class Cache(caching.FunctionCache):
    """A cache that a change to any kernel empties, and that works on a read-only disk."""

    _impl_class: Any = _CacheImpl

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a read-only disk costs only the next start's time
            super().save_overload(sig, data)
