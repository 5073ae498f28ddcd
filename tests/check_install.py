"""Check that an installed ROPE gives the library's phases over a real websocket.

    python tests/check_install.py RECORDING.csv TAU_MAX

Installs the last commit twice, from a wheel and from a git URL, each in a new environment outside
the checkout. That takes minutes, so the test suite runs only `compare`, on the checkout itself.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMPILE_SECONDS = 400
BLOCK = 20  # samples a message
TOLERANCE = 1e-9  # radians


def compare(url, path, tau_max):
    """Stream the file with each method, as plain JSON. Return the largest difference in phase."""
    import httpx
    import numpy as np
    from websockets.sync.client import connect

    from rope_engine import PhaseEstimator, read_recording

    recording, worst = read_recording(path), 0.0
    for method in "adaptive", "paper":
        settings = {"tau_max": tau_max, "method": method}
        created = httpx.post(f"{url}/v1/sessions", json=settings, trust_env=False)
        phases = []
        with connect(created.raise_for_status().json()["stream_url"], proxy=None) as stream:
            for start in range(0, len(recording.t), BLOCK):
                t, x = recording.t[start : start + BLOCK], recording.x[start : start + BLOCK]
                stream.send(json.dumps({"t": t.tolist(), "x": x.tolist()}))
                while (reply := json.loads(stream.recv(30)))["type"] not in ("phase", "error"):
                    pass
                phases += reply["phase"]
        served = np.array(phases, float)
        expected = PhaseEstimator(**settings).process(recording.t, recording.x).phase
        if np.isnan(served).all() or not np.array_equal(np.isnan(served), np.isnan(expected)):
            return np.inf
        worst = max(worst, np.nanmax(np.abs(served - expected)))
    return worst


def check_this_environment(path, tau_max):
    import rope_engine

    if Path(rope_engine.__file__).is_relative_to(ROOT):
        sys.exit("rope_engine was imported from the checkout")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    serve = [Path(sys.executable).with_name("rope"), "serve", f"--port={port}", "--data-dir=data"]
    with subprocess.Popen(serve, env=os.environ | {"ROPE_LOG_LEVEL": "warning"}) as server:
        try:
            wait_for(port, server)
            worst = compare(f"http://127.0.0.1:{port}", path, tau_max)
        finally:
            server.terminate()
    print(f"largest difference from the library: {worst:.1e} rad")
    sys.exit(int(worst > TOLERANCE))


def wait_for(port, server):
    import httpx

    deadline = time.monotonic() + COMPILE_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).raise_for_status()
            return
        except httpx.HTTPError:
            time.sleep(0.2)
    sys.exit("rope serve did not get ready")


def check_installs(path, tau_max):
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("ROPE_", "NUMBA_", "PYTHON"))}
    git_url = f"git+{ROOT.as_uri()}"
    for source in "wheel", "git URL":
        with tempfile.TemporaryDirectory() as folder:
            venv.create(Path(folder, "venv"), with_pip=True)
            python = Path(folder, "venv/bin/python")
            pip = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
            there = {"cwd": folder, "env": clean, "check": True}
            target = git_url
            if source == "wheel":
                subprocess.run([*pip, "wheel", "--no-deps", git_url], **there)
                target = next(Path(folder).glob("*.whl"))
            subprocess.run([*pip, "install", target], **there)
            print(f"installed from a {source}", flush=True)
            subprocess.run([python, "-I", Path(__file__).resolve(), path, tau_max, "here"], **there)


if __name__ == "__main__":
    match sys.argv[1:]:
        case [path, tau_max]:
            check_installs(Path(path).resolve(), tau_max)
        case [path, tau_max, "here"]:
            check_this_environment(path, float(tau_max))
        case _:
            sys.exit(__doc__)
