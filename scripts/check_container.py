"""Build the Dockerfile as it is, and try the image.

    python scripts/check_container.py [--base IMAGE]

It uses Docker if an engine answers, and otherwise Buildah, which runs the image in a chroot. The
container streams half a signal, is stopped, and is replaced by one on the same volume that streams
the rest; a third serves HTTPS. Each must pass the image's health check. Last, Compose checks
`compose.yaml`. This needs the dev extra, and takes a few minutes.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from environments import ROOT, expect, free_port, run, wait_until

sys.path.insert(0, str(ROOT))
from rope_client import Client

NAME = f"rope-check-{uuid.uuid4().hex[:8]}"
KEY = "a-key-for-the-container-check"
USER = 10001
T = [k / 100 for k in range(2000)]
X = [math.sin(math.tau * t) for t in T]


def succeeds(*command: str) -> bool:
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


def variables(flag: str, **settings: object) -> list[str]:
    return [f"{flag}=ROPE_{name.upper()}={value}" for name, value in settings.items()]


class Docker:
    build = ("docker", "build")

    def health_check(self) -> list[str]:
        text = run("docker", "image", "inspect", NAME, cwd=ROOT)
        return list(json.loads(text)[0]["Config"]["Healthcheck"]["Test"][1:])

    def start(self, port: int, **settings: object) -> list[str]:
        options = ["--rm", "--read-only", f"--name={NAME}", f"--volume={NAME}:/data"]
        options += [
            f"--publish=127.0.0.1:{port}:{port}",
            *variables("--env", port=port, **settings),
        ]
        return ["docker", "run", *options, NAME]

    def inside(self, port: int) -> list[str]:
        return ["docker", "exec", NAME]

    def stop(self, started: int) -> None:
        succeeds("docker", "stop", NAME)

    def remove(self) -> None:
        succeeds("docker", "volume", "rm", NAME)
        succeeds("docker", "rmi", NAME)


class Buildah:
    """It shares the host's network, so the service is told to stay on loopback."""

    build = ("buildah", "build", "--isolation=chroot", "--format=docker")

    def __init__(self, folder: Path) -> None:
        self._volume, self._container = folder / "volume", ""

    def health_check(self) -> list[str]:
        return list(self._config()["Healthcheck"]["Test"][1:])

    def start(self, port: int, **settings: object) -> list[str]:
        self._remove_container()
        self._container = run("buildah", "from", NAME, cwd=ROOT).strip()
        # Or Buildah mounts a throwaway volume of its own over ours.
        run("buildah", "config", "--volume=/data-", self._container, cwd=ROOT)
        if not self._volume.exists():  # as Docker makes a volume: from the image's folder
            root = run("buildah", "mount", self._container, cwd=ROOT).strip()
            run("cp", "-a", f"{root}/data", self._volume, cwd=ROOT)
        config = self._config()
        return [*self.inside(port, **settings), *config["Entrypoint"], *config["Cmd"]]

    def inside(self, port: int, **settings: object) -> list[str]:
        options = ["--isolation=chroot", f"--volume={self._volume}:/data"]
        options += variables("--env", host="127.0.0.1", port=port, **settings)
        return ["buildah", "run", *options, self._container, "--"]

    def stop(self, started: int) -> None:
        for child in psutil.Process(started).children(recursive=True):
            if child.name() == "rope":
                child.terminate()

    def remove(self) -> None:
        self._remove_container()
        succeeds("buildah", "rmi", NAME)

    def _config(self) -> dict:
        text = run("buildah", "inspect", "--type=image", NAME, cwd=ROOT)
        return dict(json.loads(text)["Docker"]["config"])

    def _remove_container(self) -> None:
        if self._container:
            succeeds("buildah", "rm", self._container)


@contextmanager
def running(engine: Docker | Buildah, **settings: object) -> Iterator[int]:
    port = free_port()
    command = engine.start(port, api_keys=KEY, log_level="warning", **settings)
    inside, check = engine.inside(port), engine.health_check()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as container:
        try:
            wait_until(lambda: succeeds(*inside, *check), container, seconds=60)
            owner = run(*inside, "stat", "-c", "%u", "/data/rope.sqlite3", cwd=ROOT)
            expect(int(owner) == USER, f"The service runs as user {owner}")
            yield port
        finally:
            if container.poll() is None:
                engine.stop(container.pid)
    expect(container.returncode == 0, f"On SIGTERM it ended with {container.returncode}.")
    expect(not succeeds(*inside, *check), "The health check passes with no service.")


def check_image(engine: Docker | Buildah) -> None:
    half = len(T) // 2
    with running(engine) as port, Client(f"http://127.0.0.1:{port}", KEY) as client:
        stopped, unbroken = (client.create_session(2.0).id for _ in range(2))
        with client.stream(unbroken) as stream:
            expected = stream.send(T, X)
        with client.stream(stopped) as stream:
            stream.send(T[:half], X[:half])
    print(f"It ran as user {USER}, was healthy, streamed, and ended on SIGTERM.")
    with running(engine) as port, Client(f"http://127.0.0.1:{port}", KEY) as client:
        with client.stream(stopped) as stream:
            reply = stream.send(T[half:], X[half:])
        expect(reply.status[-1] == "tracking", "The signal got no phase.")
        expect(reply.phase.tolist() == expected.phase[half:].tolist(), "The phase has changed.")
        cycles = [event.cycle for event in client.session_events(stopped, types=["cycle"])]
        expect(cycles == list(range(1, reply.cycle[-1] + 1)), f"The stored cycles are {cycles}.")
    print(f"A new container on the same volume gave the same phases, and all {len(cycles)} cycles.")
    with running(engine, https=1):
        print("It is healthy with ROPE_HTTPS=1.")


def check_compose() -> None:
    for compose in (["docker", "compose"], ["docker-compose"]):
        if succeeds(*compose, "version"):
            text = run(*compose, "config", "--services", cwd=ROOT, ROPE_API_KEYS=KEY)
            return print(f"Compose accepts compose.yaml, with: {', '.join(sorted(text.split()))}.")
    sys.exit("compose.yaml was not checked: Compose is not installed.")


def main(folder: Path, base: str | None) -> None:
    engine = Docker() if succeeds("docker", "info") else Buildah(folder)
    expect(shutil.which(engine.build[0]) is not None, "This needs a Docker engine, or Buildah.")
    arguments = [f"--build-arg=BASE={base}"] if base else []
    try:
        run(*engine.build, *arguments, f"--tag={NAME}", ".", cwd=ROOT)
        print(f"Built with {type(engine).__name__}, on {base or 'the default base'}.")
        check_image(engine)
    finally:
        engine.remove()
    check_compose()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--base", help="the base image, if the default cannot be pulled")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().base)
