"""The nginx configuration that ships, and the deployment page's recipe."""

import os
import re
import socket
import struct
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx

from tests.service.harness import (
    COMPILE_PATIENCE,
    ROOT,
    Child,
    Proxy,
    Service,
    eventually,
    free_port,
    program,
)
from tests.service.signals import assert_same_as_library, batches, movement

KEY = "key-0123456789abcdef"


def test_the_recipe_for_replicas_without_docker(tmp_path):
    page = (ROOT / "docs/deployment.md").read_text()
    recipe = re.search(r"### Without Docker.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    ports = {port: str(free_port()) for port in ("6380", "8001", "8002", "8080")}
    # Only where the recipe chooses a port, not where it quotes nginx.conf.
    recipe = re.sub(r"(?<!listen )\b(6380|800[12]|8080)\b", lambda m: ports[m[1]], recipe)
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    folders = [Path(each).parent for each in (sys.executable, program("nginx"))]
    program("redis-server")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("ROPE_")}
    environment |= {"ROPE_API_KEYS": KEY, "PYTHONPATH": str(ROOT)}
    environment["PATH"] = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    shell = Child(["sh", "-ec", f'cd "$0"\n{recipe}', tmp_path], tmp_path / "log", environment)
    with ExitStack() as stack:
        stack.push(shell).launch()
        a, b, proxy = (
            stack.enter_context(Service(f"http://127.0.0.1:{ports[port]}", KEY))
            for port in ("8001", "8002", "8080")
        )
        ready = lambda: a.is_ready() and b.is_ready() and proxy.is_ready()  # noqa: E731
        eventually(lambda: shell.process.poll() is not None or ready(), COMPILE_PATIENCE)
        assert ready(), shell.log.read_text()

        id, (t, x) = proxy.session(), movement()
        path = f"/v1/sessions/{id}/samples"
        replies = [proxy.http.post(path, json=message).json() for message in batches(t, x, 15)]
        assert_same_as_library(replies, t, x)
        assert a.metric("rope_samples_total") * b.metric("rope_samples_total") > 0
        with proxy.socket("/v1/events?cursor=oldest&type=cycle") as events:
            assert events.receive()["session"] == id
        for path in ("metrics", "metrics%0A", "metrics/", "%6Detrics", "/metrics", "metrics?x"):
            assert proxy.http.get(f"{proxy.url}/{path}").status_code == 404
        assert a.http.get("/metrics%0A").status_code == 404


@contextmanager
def name_server(addresses):
    """Answers for names of one label, on a loopback port."""

    def answer():
        while (received := listener.recvfrom(512))[0]:
            query, asker = received
            found = addresses.get(query[13 : 13 + query[12]].decode())
            header = query[:2] + struct.pack(
                ">5H", 0x8180 if found else 0x8183, 1, bool(found), 0, 0
            )
            record = found and struct.pack(">3HIH", 0xC00C, 1, 1, 1, 4) + socket.inet_aton(found)
            listener.sendto(header + query[12:] + (record or b""), asker)

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        thread = threading.Thread(target=answer)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            listener.sendto(b"", listener.getsockname())
            thread.join()


@contextmanager
def stand_in(address, port, posts):
    """Answers with its address, or hangs up on a POST to /crash."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(f"HTTP/1.0 200 OK\r\n\r\n{address}".encode())

        def do_POST(self):
            posts.append(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path != "/crash":
                self.do_GET()

    with HTTPServer((address, port), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        try:
            yield
        finally:
            server.shutdown()
            thread.join()


def test_nginx_finds_a_replica_that_moved_and_repeats_no_change(tmp_path):
    addresses, port, posts = {"rope-1": "127.0.0.1"}, free_port(), []
    with ExitStack() as stack:
        dns = stack.enter_context(name_server(addresses))
        stack.enter_context(stand_in("127.0.0.1", port, posts))
        proxy, config = Proxy(tmp_path, []), tmp_path / "nginx.conf"
        text = re.sub(r"(rope-\d):8000", rf"\1:{port}", config.read_text())
        text, count = re.subn(
            r"resolver [\d.]+ valid=\d+s", f"resolver 127.0.0.1:{dns} valid=1s", text
        )
        assert count == 1
        config.write_text(text)
        stack.enter_context(proxy)

        def served_by():
            with suppress(httpx.TransportError):
                return {proxy.http.post("/", content=b"body").text for _ in range(20)}

        assert served_by() == {"127.0.0.1"}  # the other has no address
        addresses["rope-2"] = "127.0.0.2"
        with stand_in("127.0.0.2", port, posts):
            eventually(lambda: served_by() == {"127.0.0.1", "127.0.0.2"})
        assert served_by() == {"127.0.0.1"}  # the other refuses connections
        addresses["rope-2"] = "127.0.0.3"
        stack.enter_context(stand_in("127.0.0.3", port, posts))
        eventually(lambda: served_by() == {"127.0.0.1", "127.0.0.3"})
        assert set(posts) == {b"body"}
        assert proxy.http.post("/crash", content=b"once").status_code == 502
        assert posts.count(b"once") == 1
