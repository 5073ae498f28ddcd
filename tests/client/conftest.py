import socket
import subprocess
import threading
from contextlib import suppress

import pytest

from rope_client import AsyncClient
from service.client import Client
from tests.service.harness import PATIENCE, ROOT, in_thread, program

KEY = "a-key-for-the-client-tests"


def node(*arguments, cwd=ROOT):
    flags = ["--experimental-websocket", "--no-warnings"]
    return {"args": [program("node"), *flags, *arguments], "cwd": cwd}


def run_node(*arguments, cwd=ROOT):
    command = node(*arguments, cwd=cwd)
    return subprocess.check_output(**command, text=True, timeout=PATIENCE).splitlines()


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("data"), KEY, api_keys=KEY, max_batch=2000) as running:
        yield running


@pytest.fixture(scope="package")
def client(service):
    with Client(service.url, KEY) as client:
        yield client


@pytest.fixture
async def async_client(service):
    async with AsyncClient(service.url, KEY) as client:
        yield client


@pytest.fixture
def environment(service, monkeypatch):
    """Points clients that are given no address, and child processes, at the service."""
    monkeypatch.setenv("ROPE_URL", service.url)
    monkeypatch.setenv("ROPE_API_KEY", KEY)


@pytest.fixture
def flaky_url(service):
    """The service, behind a link that breaks in place of passing on every tenth reply."""
    port = int(service.url.rpartition(":")[2])

    def pump(source, sink, chunks):
        with suppress(OSError):
            while (data := source.recv(2**16)) and (chunks := chunks - 1):
                sink.sendall(data)
        for end in source, sink:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def relay(near):
        with near, socket.create_connection(("127.0.0.1", port)) as far:
            upward = threading.Thread(target=pump, args=(near, far, -1), daemon=True)
            upward.start()
            pump(far, near, 10)
            upward.join()

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=relay, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)
