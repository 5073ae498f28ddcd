"""Upgrade from each release to this checkout, on SQLite and on Redis, under open streams.

    python scripts/check_upgrade.py [--install]

A release fills a store and is streamed to. This checkout must refuse to start beside it. Once the
release has stopped, it must hold all that the release held, and carry on with its streams. The
release must then refuse that store. Releases run in this Python environment, from copies that are
kept in the user's cache folder, so only the first run has to compile their kernels.

`--install` also installs the last commit from a git URL and from a wheel, runs the first release's
examples against each, and streams from the light client alone. That takes several minutes.
It all needs git and redis-server, and `--install` needs Node.
"""

import argparse
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from environments import (
    CLEAN,
    GIT_URL,
    ROOT,
    expect,
    free_port,
    install,
    installs,
    launched,
    run,
    serving,
    wait_until,
)
from platformdirs import user_cache_path

RELEASES = ["6105b33", "e273e29"]
KEY = "a-key-for-the-upgrade-check"
CLIENT = ROOT / "scripts/upgrade_client.py"
ROPE = [sys.executable, "-m", "service"]
REFUSAL_SECONDS = 60
LIGHT = """
import importlib.util, math, rope_client
assert not any(map(importlib.util.find_spec, ["fastapi", "numba", "rope_engine", "scipy"]))
t = [k / 100 for k in range(1000)]
with rope_client.Client() as client, client.streams() as streams:
    print(streams.send(client.create_session(2.0).id, t, [math.sin(5 * s) for s in t]).status[-1])
"""


def source_of(release: str) -> Path:
    folder = user_cache_path("rope", appauthor=False) / "releases" / release
    if not folder.exists():
        (unpacked := folder.with_suffix(".part")).mkdir(parents=True, exist_ok=True)
        run("git", "archive", f"--output={unpacked / 'all.tar'}", release, cwd=ROOT)
        run("tar", "xf", "all.tar", cwd=unpacked)
        unpacked.rename(folder)
    return folder


@contextmanager
def redis(folder: Path) -> Iterator[dict[str, str]]:
    def is_listening() -> bool:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True
        return False

    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as server:
        try:
            wait_until(is_listening, server)
            yield {"ROPE_REDIS_URL": f"redis://127.0.0.1:{port}/0"}
        finally:
            server.terminate()


def expect_refusal(data: Path, variables: dict[str, str], *reasons: str) -> None:
    command = [*ROPE, "serve", "--port=0", f"--data-dir={data}"]
    options = {"cwd": data.parent, "env": CLEAN | variables, "timeout": REFUSAL_SECONDS}
    done = subprocess.run(command, capture_output=True, text=True, **options)
    said = done.stderr.strip()
    expect(done.returncode == 2 and any(each in said for each in reasons), f"Not refused: {said}")
    print(f"  {said}")


def check_upgrade(release: Path, folder: Path, store: dict[str, str]) -> None:
    data, port = folder / "data", free_port()
    old, new = (store | {"ROPE_API_KEYS": KEY, "PYTHONPATH": str(p)} for p in (release, ROOT))
    with ExitStack() as stack:
        with launched(ROPE, data, old, port) as url:
            environment = CLEAN | old | {"ROPE_URL": url, "ROPE_API_KEY": KEY}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            client = subprocess.Popen([sys.executable, CLIENT], env=environment, **pipes)
            stack.enter_context(client)
            expect(client.stdout.readline() == "streaming\n", "The release was not streamed to.")
            expect_refusal(data, new, "Another ROPE process", "an earlier release")
        with launched(ROPE, data, new, port):
            print(client.communicate("upgraded\n")[0], end="")
            expect(client.returncode == 0, "Something was lost in the upgrade.")
    expect_refusal(data, old, "a newer release")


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
        expect(expected in last, f"Expected {expected} in that line.")


def check_installs(folder: Path) -> None:
    old = install(folder / "old", f"{GIT_URL}@{RELEASES[0]}")
    light = install(folder / "light", f"{GIT_URL}#subdirectory=rope_client")
    for new in installs(folder):
        with serving(new, new.parents[1] / "data", KEY) as server:
            check_examples(old, new, source_of(RELEASES[0]) / "examples", server)
            status = run(light, "-c", LIGHT, cwd=folder, **server)
            expect(status == "tracking\n", "The light client got no phase.")
    print("Both installs work, and so does the light client.")


def main(folder: Path, with_installs: bool) -> None:
    for release in RELEASES:
        for name in ("SQLite", "Redis"):
            print(f"From {release}, on {name}:", flush=True)
            (own := folder / f"{release}-{name}").mkdir()
            with redis(own) if name == "Redis" else nullcontext({}) as store:
                check_upgrade(source_of(release), own, store)
    print("Every upgrade lost nothing.")
    if with_installs:
        check_installs(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--install", action="store_true", help="also check fresh installs")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().install)
