"""The service's settings. Each can be given as ROPE_<NAME> in the environment."""

import ipaddress
import json
import os
from pathlib import Path
from typing import Any, Literal

from platformdirs import user_data_path
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic import PositiveFloat as Seconds
from pydantic import PositiveInt as Count

from service.errors import StartupError

MIB = 2**20


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: Count = 1
    public_url: str | None = Field(default=None, pattern=r"^https?://[^/]")
    https: bool = False  # with no tls_cert, a self-signed certificate is made
    tls_cert: Path | None = None
    tls_key: Path | None = None
    data_dir: Path = Field(default_factory=lambda: user_data_path("rope", appauthor=False))
    redis_url: str | None = Field(default=None, pattern=r"^(redis|rediss|unix)://", repr=False)

    # Comma-separated keys, or tenants with their keys: {"acme": ["old key", "new key"]}.
    api_keys: dict[str, list[str]] | list[str] = Field(default=[], repr=False)
    cors_origins: list[str] = []
    allowed_hosts: list[str] = []

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    checkpoint_seconds: Seconds = 1.0
    checkpoint_bytes_per_second: Count = 4 * MIB
    idle_seconds: Seconds = 120.0
    expire_seconds: Seconds = 7 * 86_400.0
    lease_seconds: Seconds = 3.0
    heartbeat_seconds: Seconds = 20.0
    send_timeout_seconds: Seconds = 30.0
    shutdown_seconds: Seconds = 8.0
    silence_seconds: Seconds = 10.0

    history: bool = True
    history_seconds: Seconds = 7 * 86_400.0
    max_history_events: Count = 100_000
    max_event_backlog: Count = 1_000_000

    max_message_bytes: Count = 4 * MIB
    max_batch: Count = 50_000
    max_messages_per_second: Count = 5_000
    max_replay_bytes: Count = 4 * MIB
    max_load: float = Field(default=0.65, gt=0, le=1)
    max_sockets: Count = 10_000
    max_live_sessions: Count = 10_000
    max_tenant_streams: Count | None = None
    max_tenant_samples_per_second: Count | None = None
    max_sessions: Count = 200_000
    max_baselines: Count = 10_000
    max_groups: Count = 10_000

    @classmethod
    def load(cls, **overrides: Any) -> "Settings":
        """Read the environment; `overrides` win over it."""
        given = {name: os.environ.get(f"ROPE_{name.upper()}", "") for name in cls.model_fields}
        # Kubernetes sets ROPE_PORT=tcp://... in every pod beside a Service named "rope".
        if given["port"].startswith("tcp://"):
            del given["port"]
        try:
            return cls.model_validate({k: v for k, v in given.items() if v.strip()} | overrides)
        except ValidationError as error:
            # Not the value: it may be a secret.
            first = error.errors(include_input=False)[0]
            raise StartupError(f"ROPE_{str(first['loc'][0]).upper()}: {first['msg']}.") from None

    @field_validator("api_keys", "cors_origins", "allowed_hosts", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lstrip().startswith(("{", '["')):
            return json.loads(value)
        return [item.strip() for item in value.split(",") if item.strip()]

    @field_validator("api_keys")
    @classmethod
    def _not_empty(cls, keys: Any) -> Any:
        """A list that lost its keys to a missing variable must not open the service."""
        flat = [key for group in keys.values() for key in group] if isinstance(keys, dict) else keys
        if not flat or not all(flat):
            raise ValueError("it holds no key, or an empty one")
        return keys

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _lower(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
