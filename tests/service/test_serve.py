"""The command and its settings."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from service import server
from service.cli import main
from service.errors import StartupError
from service.settings import Settings
from tests.service.harness import (
    PATIENCE,
    ROOT,
    Child,
    asgi_client,
    eventually,
    free_port,
    in_thread,
)


def environment(**settings):
    others = {k: v for k, v in os.environ.items() if not k.startswith("ROPE_")}
    ours = {f"ROPE_{name.upper()}": str(value) for name, value in settings.items()}
    return others | ours | {"PYTHONPATH": str(ROOT)}


def rope(*arguments, **settings):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=ROOT,
        env=environment(**settings),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


def refusal(*arguments, **settings):
    done = rope("-m", "service", "serve", *arguments, **settings)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    return line


@pytest.mark.parametrize("arguments", [[], ["serve"]])
def test_help_imports_nothing_heavy(arguments):
    done = rope("-X", "importtime", "-m", "service", *arguments, "--help")
    assert "usage: rope" in done.stdout
    assert [name for name in ("numpy", "pydantic", "uvicorn") if name in done.stderr] == []


def test_several_workers_are_refused_without_a_shared_store(tmp_path):
    assert "ROPE_REDIS_URL" in refusal("--workers", 2, port=0, data_dir=tmp_path)


def test_a_taken_port_or_data_folder_is_named(tmp_path):
    with in_thread(tmp_path) as service:
        assert "--port" in refusal("--port", service.url.split(":")[-1], data_dir=tmp_path / "b")
        assert "Another ROPE process" in refusal("--port", 0, "--data-dir", tmp_path)


def test_an_unreachable_redis_is_named_without_its_password():
    line = refusal(port=0, redis_url=f"redis://:hunter2@127.0.0.1:{free_port()}")
    assert "ROPE_REDIS_URL" in line
    assert "hunter2" not in line


def test_settings_come_from_the_environment_and_flags_win(monkeypatch):
    for name, value in {"PORT": "1", "HOST": "::1", "API_KEYS": "a, b,", "REDIS_URL": ""}.items():
        monkeypatch.setenv(f"ROPE_{name}", value)
    settings = Settings.load(port=2)
    assert (settings.port, settings.host, settings.api_keys) == (2, "::1", ["a", "b"])
    assert (settings.redis_url, Settings().host) == (None, "127.0.0.1")


@pytest.mark.parametrize("flags", [[], ["--https"], ["--host", ""]])
def test_only_a_named_address_takes_it_beyond_loopback(monkeypatch, flags):
    monkeypatch.delenv("ROPE_HOST", raising=False)
    monkeypatch.setattr(server, "serve", lambda settings: settings.host != "127.0.0.1")
    assert main(["serve", *flags]) == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [("ROPE_IDLE_SECONDS", "-1"), ("ROPE_API_KEYS", "{secret"), ("ROPE_API_KEYS", ",")],
)
def test_a_wrong_setting_is_named_but_not_quoted(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(StartupError, match=name) as raised:
        Settings.load()
    assert "secret" not in str(raised.value)


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in Settings.model_fields if f"ROPE_{name.upper()}" not in manual] == []


@pytest.mark.parametrize(
    ("variables", "settings", "named"),
    [
        ({"ROPE_API_KEYS": ""}, {}, "ROPE_API_KEYS is set but empty"),
        ({"ROPE_API_KEYS": " "}, {}, "ROPE_API_KEYS is set but empty"),
        ({"ROPE_API_KEY": "the-clients-variable"}, {}, "only clients read"),
        ({}, {"public_url": "https://rope.test"}, "ROPE_PUBLIC_URL"),
        ({}, {"allowed_hosts": "rope.test"}, "ROPE_ALLOWED_HOSTS"),
        ({}, {}, None),
        ({"ROPE_API_KEYS": "k" * 20}, {"public_url": "https://rope.test"}, None),
    ],
)
def test_an_open_service_warns_if_a_key_seems_to_have_been_meant(
    tmp_path, monkeypatch, caplog, variables, settings, named
):
    for name in [name for name in os.environ if name.startswith("ROPE_")]:
        monkeypatch.delenv(name)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with asgi_client(Settings.load(data_dir=tmp_path, **settings)):
        warnings = [r.message for r in caplog.records if r.name == "service.api.access.keys"]
    assert [named in text for text in warnings] == ([True] if named else [])


# `rope serve` with an application that loads at once, and fails where it is told to.
STAND_IN = """
import sys, types
from contextlib import asynccontextmanager
from starlette.applications import Starlette

@asynccontextmanager
async def lifespan(app):
    if "{fails}" == "starting":
        raise OSError("broken on purpose")
    yield

def create_app(settings):
    if "{fails}" == "loading":
        raise OSError("broken on purpose")
    return Starlette(lifespan=lifespan)

# Each worker imports this file again, so it too gets these stand-ins.
import rope_engine
rope_engine.warm_up = lambda: None
sys.modules["service.app"] = types.SimpleNamespace(create_app=create_app)

if __name__ == "__main__":
    from service.cli import main
    sys.exit(main(["serve", "--port", "0", "--workers", "{workers}"]))
"""


@pytest.mark.parametrize(("workers", "fails"), [(2, "starting"), (2, "loading"), (1, "starting")])
def test_workers_that_cannot_start_end_it_with_an_error(tmp_path, redis_urls, workers, fails):
    script = tmp_path / "broken.py"
    script.write_text(STAND_IN.format(workers=workers, fails=fails))
    done = rope(script, redis_url=next(redis_urls), data_dir="")
    assert done.returncode == 3
    assert "broken on purpose" in done.stderr
    assert "ROPE_DATA_DIR is set but empty" in done.stderr


def test_a_worker_that_dies_is_replaced_and_sigterm_ends_them_all(tmp_path, redis_urls):
    def workers():
        return [child for child in parent.children() if "spawn_main" in " ".join(child.cmdline())]

    def times_ready():
        return command.log.read_text().count('"message": "ready"')

    script = tmp_path / "sound.py"
    script.write_text(STAND_IN.format(workers=2, fails="never"))
    variables = environment(redis_url=next(redis_urls))
    command = Child([sys.executable, script], tmp_path / "log", variables)
    command.is_ready = lambda: times_ready() == 2
    with command:
        parent = psutil.Process(command.process.pid)
        workers()[0].kill()
        eventually(lambda: times_ready() == 3)
        running = workers()
        assert len(running) == 2
        assert command.terminate() == 0
    assert not any(worker.is_running() for worker in running)


def test_several_workers_are_refused_on_windows(monkeypatch):
    settings = Settings(workers=2, redis_url=f"redis://127.0.0.1:{free_port()}")
    monkeypatch.setattr(server, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(StartupError, match="Windows"):
        server.serve(settings)
