"""Real servers on loopback for tests and benchmarks, and a small blocking client for them.

with in_thread(tmp_path) as service: ...            # starts in milliseconds
with Process(tmp_path, api_keys="k") as service:    # `rope serve`: kill(), terminate(), start()
with RedisServer(tmp_path) as redis: ...            # redis.url, kill(), start()
"""

import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from service.app import create_app
from service.server import running
from service.settings import Settings
from service.wire.stream import FIELDS

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 30.0  # seconds; only a failing test waits this long
COMPILE_PATIENCE = 400.0


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, patience=PATIENCE):
    """Poll until `check` returns something true, and return that."""
    deadline = time.monotonic() + patience
    while not (result := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {patience} s: {check}")
        time.sleep(0.02)
    return result


def program(name):
    """The path of a Debian program. Without it a test skips, except in CI."""
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}")
    return path


@contextmanager
def asgi_client(settings, **options):
    """Starlette's test client, which opens no socket."""
    with warnings.catch_warnings(action="ignore"):  # it would rather have another HTTP library
        from starlette.testclient import TestClient

    with TestClient(create_app(settings), **options) as client:
        yield client


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


class Socket:
    """A websocket that speaks JSON and remembers the messages it skipped."""

    def __init__(self, url, **options):
        self._stack = ExitStack()
        options = {"max_size": None, "max_queue": None, "proxy": None, **options}
        self.raw = self._stack.enter_context(connect(url, open_timeout=PATIENCE, **options))
        self.skipped = []
        self.ready = self.receive()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._stack.close()

    def drop(self):
        """Vanish without a closing handshake."""
        with suppress(OSError):
            self.raw.socket.shutdown(socket.SHUT_RDWR)
        self.close()

    def send(self, message):
        self.raw.send(message if isinstance(message, str | bytes) else json.dumps(message))

    def receive(self, *types):
        deadline = time.monotonic() + PATIENCE
        while True:
            message = strict_json(self.raw.recv(max(0.0, deadline - time.monotonic())))
            if not types or message["type"] in types:
                return message
            self.skipped.append(message)

    def until(self, type, check):
        deadline = time.monotonic() + PATIENCE
        while not check(message := self.receive(type)):
            if time.monotonic() > deadline:
                raise TimeoutError(f"the last was {message}")
        return message

    def ask(self, message):
        self.send(message)
        return self.receive("phase", "error", "durable", "ended", "marked")

    def close_code(self):
        """Read to the end. Return the server's close code, or None if it just went."""
        try:
            self.receive("no such type")
        except ConnectionClosed as closed:
            return closed.rcvd and closed.rcvd.code


class Streams(Socket):
    """A `/v1/streams` socket. It unpacks binary answers into what JSON would have been."""

    def entries(self, count=None, *types):
        """Read `replies`: one message, or until `count` entries of these types have come."""
        found = []
        while not found or len(found) < (count or 0):
            data = self.raw.recv(PATIENCE)
            message = {"replies": unpack(data)} if isinstance(data, bytes) else strict_json(data)
            assert message.get("type") != "error", message
            for entry in message.get("replies", ()):
                (found if not types or entry["type"] in types else self.skipped).append(entry)
        return found

    def exchange(self, packets):
        """Send packets, as JSON or packed. Return each one's reply, in the order they came."""
        self.send(b"".join(packets) if isinstance(packets[0], bytes) else {"packets": packets})
        return self.entries(len(packets), "phase", "error", "ended", "marked")

    def request(self, type, ids, **more):
        self.send({"type": type, "sessions": ids, **more})
        return self.entries(len(ids), "ready", "durable", "closed")


def unpack(data):
    """A packed answer, read as docs/streaming.md describes it."""
    entries = []
    while data:
        id, flags, mask, count, seq, durable_seq, stale = struct.unpack_from("<32sHHIQQI", data)
        if flags & 16:
            entries.append(strict_json(data[60 : 60 + count]))
            data = data[60 + count :]
            continue
        codes = zip(FIELDS, ("q" if flags & 2 else "d") + "dqdddB", strict=True)
        chosen = {name: code for bit, (name, code) in enumerate(codes) if mask >> bit & 1}
        row = struct.Struct("<" + "".join(chosen.values()))
        rows, data = (
            row.iter_unpack(data[60 : 60 + count * row.size]),
            data[60 + count * row.size :],
        )
        entry = {"session": id.decode(), "type": "phase"}
        for name, values in zip(chosen, zip(*rows, strict=True), strict=True):
            if name == "status":
                values = [("listening", "tracking", "lost")[code] for code in values]
            values = [None if value != value else value for value in values]
            entry[name] = values[0] if flags & 4 else values
        entry |= {"seq": seq, "durable_seq": durable_seq} if seq else {}
        entries.append(entry | ({"stale": stale} if stale else {}))
    return entries


class Service:
    """A client of the service at `url`."""

    def __init__(self, url, key=None):
        self.url = url
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        # No TLS here, and loading certificates is slow.
        options = {"timeout": PATIENCE, "trust_env": False, "verify": False}
        self.http = httpx.Client(base_url=url, headers=self.headers, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()

    def create(self, kind, **body):
        response = self.http.post(f"/v1/{kind}", json=body)
        assert response.status_code == 201, response.text
        return response.json()

    def session(self, tau_max=2.0, **body):
        return self.create("sessions", tau_max=tau_max, **body)["id"]

    def view(self, id):
        return self.http.get(f"/v1/sessions/{id}").raise_for_status().json()

    def socket(self, path, kind=Socket, **options):
        url = self.url.replace("http", "ws", 1) + path
        return kind(url, **{"additional_headers": self.headers, **options})

    def stream(self, id, query="", **options):
        return self.socket(f"/v1/sessions/{id}/stream{query}", **options)

    def streams(self, query="", **options):
        return self.socket(
            f"/v1/streams{query}", Streams, subprotocols=["rope.binary.v2"], **options
        )

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def is_ready(self):
        try:
            return self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False


@contextmanager
def in_thread(data_dir, key=None, **settings):
    with running(Settings(port=0, data_dir=data_dir, **settings)) as url, Service(url, key) as it:
        yield it


class Child:
    """A process that can be killed and started again. Its output collects in `log`."""

    def __init__(self, command, log, environment=None):
        self.command, self.log, self.environment = command, log, environment
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def launch(self):
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                cwd=ROOT,
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def start(self):
        self.launch()
        self.wait_until_ready()

    def wait_until_ready(self):
        def ready():
            if self.process.poll() is not None:
                raise RuntimeError(f"{self.command} ended:\n{self.log.read_text()}")
            return self.is_ready()

        eventually(ready, COMPILE_PATIENCE)

    def kill(self):
        """`kill -9`, with any workers."""
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)


class _Server(Child, Service):
    def __exit__(self, *_):
        self.http.close()
        self.kill()


class Process(_Server):
    """`rope serve`, on the same port and data each time it starts. Settings are keywords."""

    def __init__(self, folder, key=None, **settings):
        settings = {"port": free_port(), "data_dir": folder / "data", **settings}
        environment = {k: v for k, v in os.environ.items() if not k.startswith("ROPE_")}
        environment |= {f"ROPE_{name.upper()}": str(value) for name, value in settings.items()}
        self.port, self.data_dir = settings["port"], settings["data_dir"]
        log = folder / f"rope-{self.port}.log"
        Child.__init__(self, [sys.executable, "-m", "service", "serve"], log, environment)
        Service.__init__(self, f"http://127.0.0.1:{self.port}", key)


class RedisServer(Child):
    def __init__(self, folder, durable=True):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(folder)]
        options += ["--save", "", "--appendonly", "yes" if durable else "no"]
        super().__init__([program("redis-server"), *options], folder / "redis.log")

    def is_ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as connection:
            connection.sendall(b"PING\r\n")
            return connection.recv(16).startswith(b"+PONG")
        return False


class Proxy(_Server):
    """nginx with the configuration that ships, in front of two replicas."""

    def __init__(self, folder, replicas, key=None):
        port = free_port()
        text = (ROOT / "deploy/nginx.conf").read_text()
        for number, replica in enumerate(replicas, 1):
            text = text.replace(f"rope-{number}:8000", f"127.0.0.1:{replica.port}")
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        for old, new in {
            "listen 8080": f"listen 127.0.0.1:{port}",
            "/tmp/nginx.pid": str(folder / "nginx.pid"),
            "http {": "http {" + "".join(f"{kind}_temp_path {folder};" for kind in kinds),
        }.items():
            text = text.replace(old, new)
        (folder / "nginx.conf").write_text(text)
        options = ["-e", "stderr", "-g", "daemon off; master_process off;"]
        command = [program("nginx"), "-c", str(folder / "nginx.conf"), *options]
        Child.__init__(self, command, folder / "nginx.log")
        Service.__init__(self, f"http://127.0.0.1:{port}", key)
