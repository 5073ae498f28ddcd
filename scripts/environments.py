"""Fresh environments and servers, for the scripts that check an install."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
GIT_URL = f"git+{ROOT.as_uri()}"
COMPILE_SECONDS = 900
CLEAN = {k: v for k, v in os.environ.items() if not k.startswith(("ROPE_", "NUMBA_", "PYTHON"))}


def run(*command: str | Path, cwd: Path, **variables: str) -> str:
    """Run a command without this shell's ROPE settings. Return its output, or exit if it fails."""
    done = subprocess.run(
        command, cwd=cwd, env=CLEAN | variables, stdout=subprocess.PIPE, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\nFailed: {' '.join(map(str, command))}")
    return done.stdout


def pip(python: Path, *arguments: str | Path) -> str:
    options = "--disable-pip-version-check"
    return run(python, "-m", "pip", options, *arguments, cwd=python.parents[1])


def install(folder: Path, *requirements: str | Path, base: str | Path = sys.executable) -> Path:
    """Make an environment in `folder`, and return its Python."""
    run(base, "-m", "venv", folder, cwd=folder.parent)
    pip(folder / "bin/python", "install", "--quiet", *requirements)
    return folder / "bin/python"


def installs(folder: Path) -> Iterator[Path]:
    """Install the last commit from a git URL and from a wheel. Yield the Python of each."""
    python = install(folder / "git", GIT_URL)
    print("Installed from a git URL:", flush=True)
    yield python
    pip(python, "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, GIT_URL)
    python = install(folder / "wheel", next(folder.glob("*.whl")))
    print("Installed from a wheel:", flush=True)
    yield python


def expect(holds: bool, otherwise: str) -> None:
    if not holds:
        sys.exit(otherwise)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_until(
    is_ready: Callable[[], bool], server: subprocess.Popen[bytes], seconds: float = COMPILE_SECONDS
) -> None:
    deadline = time.monotonic() + seconds
    while not is_ready():
        expect(server.poll() is None and time.monotonic() < deadline, "It did not get ready.")
        time.sleep(0.2)


@contextmanager
def serving(python: Path, data: Path, key: str = "") -> Iterator[dict[str, str]]:
    """Run an environment's `rope serve` on a free port. Yield the variables that reach it."""
    variables = {"ROPE_API_KEYS": key} if key else {}
    with launched([python.with_name("rope")], data, variables, free_port()) as url:
        yield {"ROPE_URL": url, "ROPE_API_KEY": key}


@contextmanager
def launched(
    rope: Sequence[str | Path], data: Path, variables: dict[str, str], port: int
) -> Iterator[str]:
    """Run `rope serve`. Yield its address."""
    command = [*rope, "serve", f"--port={port}", f"--data-dir={data}"]
    environment = CLEAN | {"ROPE_LOG_LEVEL": "warning"} | variables
    with subprocess.Popen(command, cwd=data.parent, env=environment) as server:
        try:
            wait_until(lambda: _is_ready(port), server)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def _is_ready(port: int) -> bool:
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    with suppress(OSError):
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    return False
