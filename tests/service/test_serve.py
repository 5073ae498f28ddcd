"""The command and its settings."""

import os
import subprocess
import sys

import pytest

from service.errors import StartupError
from service.settings import Settings
from tests.service.harness import PATIENCE, ROOT, free_port, in_thread


def rope(*arguments, **settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("ROPE_")}
    environment |= {f"ROPE_{name.upper()}": str(value) for name, value in settings.items()}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=PATIENCE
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
