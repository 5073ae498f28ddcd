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
from numba.core import caching, cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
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
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function that only other kernels call. It cannot allocate arrays."""
    return cast(F, numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function))


def entry(function: F) -> F:
    """Compile a kernel that Python calls: cached on disk, and run without the GIL."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(F, compiled)


def _on_stack(_: Any, size: Any, dtype: Any) -> Any:
    kind = numba.types.Array(dtype.dtype, 1, "C")

    def build(context: Any, builder: Any, *_: Any) -> Any:
        item = context.get_data_type(kind.dtype)
        count = context.get_constant(numba.intp, size.literal_value)
        width = context.get_constant(numba.intp, context.get_abi_sizeof(item))
        array = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, item, size=size.literal_value)  # type: ignore[no-untyped-call]
        populate_array(array, data, [count], [width], width, None)  # type: ignore[no-untyped-call]
        return array._getvalue()

    return kind(size, dtype), build


# scratch(size, dtype) gives a kernel an unset array on its stack; `size` must be a constant.
# The compiler knows that nothing else points into it, so loops over it vectorise freely.
scratch: Callable[[int, type], NDArray[Any]] = cast(Any, intrinsic)(prefer_literal=True)(_on_stack)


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
