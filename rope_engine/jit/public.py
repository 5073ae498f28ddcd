"""Compiling through numba's public interface alone: slower, but right with any release."""

from collections.abc import Callable
from typing import Any

import numba

from rope_engine.jit.cache import cached

# No fast math: numba keeps several copies of a kernel, which would then round differently.
OPTIONS: dict[str, Any] = {"error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    return numba.njit(**OPTIONS)(function)


def entry(function: Callable[..., Any]) -> Any:
    return cached(function, OPTIONS | {"nogil": True})


def unchecked(compiled: Any, examples: tuple[Any, ...]) -> Any:
    return compiled
