"""Check that the last commit installs, and that it serves the last release's data and programs.

    python scripts/check_upgrade.py

The release writes a data folder. The last commit is then installed from a git URL and from a
wheel. Each install opens a copy of that folder, and runs the release's Python and JavaScript
examples. Last, the light client is installed alone and streams to it. This takes several minutes,
and needs git and Node.
"""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from environments import GIT_URL, ROOT, install, installs, run, serving

RELEASE = "6105b33"
KEY = "a-key-for-the-upgrade-check"
CLIENT = ROOT / "scripts/upgrade_client.py"
LIGHT = """
import importlib.util, math, rope_client
assert not any(map(importlib.util.find_spec, ["fastapi", "numba", "rope_engine", "scipy"]))
t = [k / 100 for k in range(1000)]
with rope_client.Client() as client, client.streams() as streams:
    print(streams.send(client.create_session(2.0).id, t, [math.sin(5 * s) for s in t]).status[-1])
"""


def check_examples(old: Path, new: Path, examples: Path, server: dict[str, str]) -> None:
    node = ["node", "--experimental-websocket", "--no-warnings"]
    runs: list[tuple[str, Sequence[str | Path], str, str]] = [
        ("old client", [old], "stream.py", "tracking"),
        ("new client", [new], "stream.py", "tracking"),
        ("old client", [old], "two_people.py", "1.00"),
        ("new client", [new], "two_people.py", "1.00"),
        ("old client", node, "stream.mjs", "tracking"),
    ]
    for who, command, example, expected in runs:
        last = run(*command, examples / example, cwd=examples, **server).splitlines()[-1]
        print(f"  {example}, {who}: {last}")
        if expected not in last:
            sys.exit(f"Expected {expected} in that line.")


def main(folder: Path) -> None:
    run("git", "archive", f"--output={folder / 'old.tar'}", RELEASE, "examples", cwd=ROOT)
    run("tar", "xf", "old.tar", cwd=folder)
    old, notes = install(folder / "old", f"{GIT_URL}@{RELEASE}"), folder / "notes.json"
    with serving(old, folder / "data", KEY) as server:
        run(old, CLIENT, "write", notes, cwd=folder, **server)
    light = install(folder / "light", f"{GIT_URL}#subdirectory=rope_client")
    for new in installs(folder):
        with serving(new, shutil.copytree(folder / "data", new.parents[1] / "data"), KEY) as server:
            print(run(old, CLIENT, "read", notes, cwd=folder, **server), end="")
            check_examples(old, new, folder / "examples", server)
            if run(light, "-c", LIGHT, cwd=folder, **server) != "tracking\n":
                sys.exit("The light client got no phase.")
    print("The upgrade works, and so does the light client.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
