"""When compiled kernels are out of date, and a cache for them through numba's public interface."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Kernels compile in constants from these modules and folders, which may not import `jit`.
_CONSTANTS = {"limits.py", "tracker.py", "adaptive", "conditioning", "jit", "paper"}


@functools.cache
def source_stamp(offline: bool = True) -> str:
    """Hash every module with kernels. Numba alone would miss a change in a kernel's callees.

    No live kernel calls one of `offline`, so their stamp leaves that folder out.
    """
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        if path.parent.name == "offline" and not offline:
            continue
        source = path.read_bytes()
        if path.name == "tuning.py":  # kernels depend on the table's names, not its values
            source = b" ".join(re.findall(rb"^    (\w+): float", source, re.MULTILINE))
        if b"rope_engine.jit" in source or path.relative_to(package).parts[0] in _CONSTANTS:
            digest.update(source)
    return digest.hexdigest()


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Compile `function` with a cache in a folder named for the sources, if there can be one."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    folder = _folder(chosen)
    try:
        config.CACHE_DIR = folder  # numba reads this as it decorates
        return numba.njit(cache=bool(folder), **options)(function)
    finally:
        config.CACHE_DIR = chosen


@functools.cache
def _folder(chosen: str) -> str:
    """Return a writable folder without empty files, which a crash can leave, or else ""."""
    try:
        base = chosen or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(base) / "rope-phase" / source_stamp()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.glob("*/*.nb[ic]"):
            if not path.stat().st_size:
                path.unlink()
    except (OSError, RuntimeError):
        return ""
    return str(folder) if os.access(folder, os.W_OK) else ""
