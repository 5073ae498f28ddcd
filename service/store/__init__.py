"""Where state outlives a process: SQLite for one process, Redis for many."""

from service.errors import StartupError
from service.settings import Settings
from service.store.base import Store
from service.store.logs import Caps


def store_for(settings: Settings) -> Store:
    caps = Caps(settings.max_history_events, settings.max_event_backlog)
    if settings.redis_url is None:
        from service.store.sqlite import SqliteStore

        return SqliteStore(settings.data_dir, caps)
    try:
        from service.store.redis import RedisStore
    except ModuleNotFoundError:
        fix = 'Install ROPE with its redis extra: pip install ".[redis]" in its folder.'
        raise StartupError(f"ROPE_REDIS_URL needs the redis package. {fix}") from None
    return RedisStore(settings.redis_url, caps)
