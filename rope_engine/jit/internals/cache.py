"""A cache for entries that also loads from a read-only disk, which numba's own does not."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

from rope_engine.jit.cache import source_stamp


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
        return source_stamp(Path(self._py_file).parent.name == "offline")

    def get_disambiguator(self) -> str:
        return "rope"


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class Cache(caching.FunctionCache):
    """A cache that a change to any kernel empties, and that works on a read-only disk."""

    _impl_class: Any = _CacheImpl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file cut short by a crash fails in many ways; compile again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a failure costs only the next start's time
            super().save_overload(sig, data)
