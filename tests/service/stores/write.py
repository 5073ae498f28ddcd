"""Wrote the stores in this folder. Run it with a release's checkout as the working directory:

PYTHONPATH=. python PATH/TO/write.py
"""

import gzip
import tempfile
from pathlib import Path

import msgspec
from redis import Redis

from service.store.base import FORMAT_VERSION
from tests.service.harness import RedisServer, in_thread
from tests.service.signals import batches, movement

HERE = Path(__file__).parent


def fill(**storage):
    t, x = movement(20.0)
    messages = batches(t, x, first_seq=1)
    with in_thread(**storage) as service:
        walker, unused = service.session(name="walker"), service.session(name="unused", lead=0.1)
        for message in messages[:20]:
            service.http.post(f"/v1/sessions/{walker}/samples", json=message).raise_for_status()
        baseline = service.create("baselines", session_id=walker, name="walk")["id"]
        group = service.create("groups", members=[walker, unused], name="pair")["id"]
        paths = [f"sessions/{walker}", f"sessions/{unused}", f"baselines/{baseline}"]
        views = [service.http.get(f"/v1/{path}").json() for path in [*paths, f"groups/{group}"]]
        events = service.http.get(f"/v1/sessions/{walker}/events").json().get("items", [])
    return {"views": views, "events": events, "unsent": messages[20:]}


def write(name, content):
    (HERE / name).write_bytes(gzip.compress(msgspec.msgpack.encode(content), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, RedisServer(Path(name)) as server:
        folder = Path(name)
        facts = fill(data_dir=folder)
        write(
            f"v{FORMAT_VERSION}-sqlite.gz", facts | {"file": (folder / "rope.sqlite3").read_bytes()}
        )
        facts = fill(data_dir=folder, redis_url=server.url)
        with Redis.from_url(server.url) as redis:
            read = {
                b"string": redis.get,
                b"hash": redis.hgetall,
                b"stream": redis.xrange,
                b"zset": lambda key: dict(redis.zrange(key, 0, -1, withscores=True)),
            }
            keys = [(key, redis.type(key), read[redis.type(key)](key)) for key in redis.scan_iter()]
        write(f"v{FORMAT_VERSION}-redis.gz", facts | {"keys": keys})
