"""The store that replicas share."""

from service.store.redis.store import RedisStore

__all__ = ["RedisStore"]
