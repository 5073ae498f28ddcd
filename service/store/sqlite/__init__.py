"""The default store: one SQLite file, for one process."""

from service.store.sqlite.store import SqliteStore

__all__ = ["SqliteStore"]
