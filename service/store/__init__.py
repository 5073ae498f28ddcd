"""Where state outlives a process: SQLite for one process, Redis for many."""

from service.errors import StartupError
from service.settings import Settings
from service.store.base import Store


def store_for(settings: Settings) -> Store:
    if settings.redis_url is None:
        from service.store.sqlite import SqliteStore

        return SqliteStore(settings.data_dir)
    try:
        from service.store.redis import RedisStore
    except ModuleNotFoundError:
        mend = 'Install ROPE with its redis extra: pip install ".[redis]" in its folder.'
        raise StartupError(f"ROPE_REDIS_URL needs the redis package. {mend}") from None
    return RedisStore(settings.redis_url)
