"""Keeping the file from growing until nothing more can be written, not even a deletion."""

import math
import shutil
import sqlite3
import time
from pathlib import Path

RESERVE_BYTES = 2**25  # of the disk are left to the write-ahead log
MARGIN_BYTES = 2**17  # past the limit of other writes; a deletion may need a page or two
LOW_BYTES = 2**18  # with less room than this, the store counts as full
CHECK_SECONDS = 1.0

FULL = (
    "The SQLite file cannot grow. Free disk space or raise the file size limit, or delete sessions."
)


class Room:
    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self._db, self._path, self._due = db, path, 0.0
        (self._page_size,) = db.execute("PRAGMA page_size").fetchone()

    def limit_growth(self, deleting: bool = False) -> None:
        """Have SQLite refuse a write that would leave no room."""
        if deleting or time.monotonic() >= self._due:
            self._due = 0.0 if deleting else time.monotonic() + CHECK_SECONDS
            size = self._size()
            most = self._largest(size) + (MARGIN_BYTES if deleting else 0)
            self._db.execute(f"PRAGMA max_page_count = {max(1, most // self._page_size)}")

    def is_low(self) -> bool:
        self._due, size = 0.0, self._size()
        return self._largest(size) - size < LOW_BYTES

    def _size(self) -> int:
        return int(self._db.execute("PRAGMA page_count").fetchone()[0] * self._page_size)

    def _largest(self, size: int) -> int:
        on_disk = self._path.stat().st_size + shutil.disk_usage(self._path.parent).free
        return int(max(size, min(on_disk - RESERVE_BYTES, _file_size_limit() - MARGIN_BYTES)))


def _file_size_limit() -> float:
    try:
        import resource
    except ImportError:  # Windows has none
        return math.inf
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    return math.inf if limit == resource.RLIM_INFINITY else limit
