import itertools

import pytest

from tests.service.harness import RedisServer, in_thread


@pytest.fixture(scope="session")
def redis_urls(tmp_path_factory):
    """Hands out empty databases of one real Redis."""
    from redis import Redis

    def emptied(number):
        url = f"redis://127.0.0.1:{server.port}/{number}"
        with Redis.from_url(url) as client:
            client.flushdb()
        return url

    with RedisServer(tmp_path_factory.mktemp("redis"), durable=False) as server:
        yield map(emptied, itertools.cycle(range(16)))


@pytest.fixture(params=["sqlite", "redis"])
def storage(request, tmp_path):
    """Settings for an empty store of each kind."""
    shared = request.param == "redis" and next(request.getfixturevalue("redis_urls"))
    return {"data_dir": tmp_path / "data"} | ({"redis_url": shared} if shared else {})


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A server with default settings."""
    with in_thread(tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture(scope="module", params=["sqlite", "redis"])
def stored_service(request, tmp_path_factory):
    """A server on each kind of store."""
    url = next(request.getfixturevalue("redis_urls")) if request.param == "redis" else None
    with in_thread(tmp_path_factory.mktemp("data"), redis_url=url) as running:
        yield running
