"""Check that an installed ROPE gives the library's phases over a real websocket.

    python tests/check_install.py RECORDING.csv TAU_MAX

Installs the last commit twice, from a wheel and from a git URL, each in a new environment outside
the checkout. That takes minutes, so the test suite runs only `compare`, on the checkout itself.
"""

import json
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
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


def check_installs(path, tau_max):
    sys.path.insert(0, str(ROOT / "scripts"))
    from environments import installs, run, serving

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for python in installs(folder):
            with serving(python, python.parents[1] / "data") as server:
                here = [python, "-I", Path(__file__).resolve(), path, tau_max, server["ROPE_URL"]]
                print(run(*here, cwd=folder), end="")


if __name__ == "__main__":
    match sys.argv[1:]:
        case [path, tau_max]:
            check_installs(Path(path).resolve(), tau_max)
        case [path, tau_max, url]:
            worst = compare(url, path, float(tau_max))
            print(f"largest difference from the library: {worst:.1e} rad")
            sys.exit(int(worst > TOLERANCE))
        case _:
            sys.exit(__doc__)
