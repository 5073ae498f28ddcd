"""Fresh environments and servers, for the scripts that check an install."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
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


@contextmanager
def serving(python: Path, data: Path, key: str = "") -> Iterator[dict[str, str]]:
    """Run an environment's `rope serve` on a free port. Yield the variables that reach it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [str(python.with_name("rope")), "serve", f"--port={port}", f"--data-dir={data}"]
    settings = {"ROPE_LOG_LEVEL": "warning"} | ({"ROPE_API_KEYS": key} if key else {})
    with subprocess.Popen(command, cwd=data.parent, env=CLEAN | settings) as server:
        try:
            deadline = time.monotonic() + COMPILE_SECONDS
            while not _is_ready(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    sys.exit("rope serve did not get ready")
                time.sleep(0.2)
            yield {"ROPE_URL": f"http://127.0.0.1:{port}", "ROPE_API_KEY": key}
        finally:
            server.terminate()


def _is_ready(port: int) -> bool:
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    with suppress(OSError):
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    return False
