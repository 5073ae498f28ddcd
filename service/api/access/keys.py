"""API keys, and the tokens that they sign.

A token is signed with the key that minted it. So any replica can check it without a store, and
withdrawing a key withdraws its tokens. `withdrawals` deals with single ones.
"""

import hashlib
import hmac
import logging
import os
import secrets
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Hashable
from http import HTTPStatus
from typing import Any, Literal, NamedTuple

import msgspec

from service.errors import Refusal
from service.settings import Settings, is_loopback
from service.store.base import Store

logger = logging.getLogger(__name__)

TOKEN_PREFIX = "rt1."
MIN_KEY_LENGTH = 16  # characters; a shorter key could be guessed from one of its tokens

Scope = Literal["watch", "stream", "feed", "join"]


class Grant(NamedTuple):
    """What a token allows."""

    id: str  # of a session or a group
    scope: Scope
    expires_at: float
    settings: dict[str, Any] | None = None  # for `join`, the sessions'; for `feed`, its group

    @classmethod
    def lasting(
        cls, id: str, scope: Scope, seconds: float, settings: dict[str, Any] | None = None
    ) -> "Grant":
        # To the microsecond, which also tells two tokens for the same thing apart.
        return cls(id, scope, round(time.time() + seconds, 6), settings)

    @property
    def kind(self) -> Literal["session", "group"]:
        return "group" if self.id.startswith("grp_") else "session"

    @property
    def joined(self) -> str | None:
        """The group whose invite this token was got with."""
        return (self.settings or {}).get("group") if self.scope == "feed" else None

    @property
    def group(self) -> str | None:
        """The group that the token depends on: it covers a session only while that is a member."""
        return self.id if self.kind == "group" else self.joined


class Caller(NamedTuple):
    owner: str
    key_id: str
    grant: Grant | None = None  # None for a key, which may do anything to what it owns

    @property
    def credential(self) -> Hashable:
        """The same for all who use one key, or one token."""
        return self.key_id, self.grant and self.grant[:3]


def unauthorized(code: str, detail: str) -> Refusal:
    return Refusal(code, detail, status=HTTPStatus.UNAUTHORIZED)


def token_expired() -> Refusal:
    return unauthorized("token_expired", "The token has expired. Get a new one.")


class Keyring:
    """With no keys, it is open: everyone is the same caller."""

    def __init__(self, keys: dict[str, list[str]] | list[str]) -> None:
        if isinstance(keys, dict):
            owners = {key: f"tenant-{_digest(name)}" for name in keys for key in keys[name]}
            names = {owners[key]: name for name in keys for key in keys[name]}
        else:
            owners = {key: f"key-{_digest(key)}" for key in keys}
            names = {owners[key]: f"key-{place}" for place, key in enumerate(keys, 1)}
        self.names = names or {"local": "local"}  # of the owners, for metrics
        if any(len(key) < MIN_KEY_LENGTH for key in owners):
            logger.warning("an API key is short enough to guess", extra={"minimum": MIN_KEY_LENGTH})
        self.is_open = not keys
        # Looked up by digest, so the time that a look-up takes says nothing about a key.
        self._keys = {_digest(key): (key, owner) for key, owner in owners.items()}
        if self.is_open:
            self._keys[_digest("")] = ("", "local")

    @classmethod
    async def load(cls, settings: Settings, store: Store) -> "Keyring":
        """Beyond loopback there is always a key: the first start makes one and prints it."""
        if settings.api_keys:
            return cls(settings.api_keys)
        if is_loopback(settings.host):
            if sign := _sign_that_a_key_was_meant(settings):
                logger.warning(
                    f"{sign}, so the service needs no key: it is open to this machine, and to "
                    "everyone who reaches it through a proxy. Put a key in ROPE_API_KEYS"
                )
            return cls([])
        fresh = f"rope_{secrets.token_urlsafe(32)}"
        key = await store.keep("api_key", fresh)
        if key == fresh:
            print(f"API key (shown only this once; ROPE_API_KEYS replaces it): {key}", flush=True)
        else:
            logger.info("using the API key made at the first start; ROPE_API_KEYS replaces it")
        return cls([key])

    def identify(self, credential: str | None, expired_ok: bool = False) -> Caller:
        if credential and credential.startswith(TOKEN_PREFIX):
            return self._redeem(credential, expired_ok)
        if not credential and not self.is_open:
            detail = "Send an API key or a token as `Authorization: Bearer ...`, or as `?token=`."
            raise unauthorized("unauthorized", detail)
        key_id = _digest("" if self.is_open or not credential else credential)
        if key_id not in self._keys:
            raise unauthorized("unauthorized", "This is not one of the service's API keys.")
        return Caller(self._keys[key_id][1], key_id)

    def mint(self, caller: Caller, grant: Grant) -> str:
        # Without settings it has the form that replicas of the first release read too.
        claims = _text(msgspec.json.encode([caller.key_id, *grant[: 4 if grant.settings else 3]]))
        return f"{TOKEN_PREFIX}{claims}.{self._signature(caller.key_id, claims)}"

    def _redeem(self, token: str, expired_ok: bool) -> Caller:
        try:
            claims, signature = token.removeprefix(TOKEN_PREFIX).split(".")
            key_id, *fields = msgspec.json.decode(urlsafe_b64decode(claims + "=="))
            if not hmac.compare_digest(signature, self._signature(key_id, claims)):
                raise ValueError("wrong signature")
            grant = msgspec.convert(fields, Grant)
        except (ValueError, TypeError, KeyError, RecursionError, msgspec.DecodeError):
            detail = "The token is not valid, or its key has been withdrawn."
            raise unauthorized("unauthorized", detail) from None
        if grant.expires_at <= time.time() and not expired_ok:
            raise token_expired()
        return Caller(self._keys[key_id][1], key_id, grant)

    def _signature(self, key_id: str, claims: str) -> str:
        return _text(hmac.digest(self._keys[key_id][0].encode(), claims.encode(), "sha256"))


def _sign_that_a_key_was_meant(settings: Settings) -> str | None:
    if not os.environ.get("ROPE_API_KEYS", "unset").strip():
        return "ROPE_API_KEYS is set but empty"
    if settings.public_url or settings.allowed_hosts:
        name = "ROPE_PUBLIC_URL" if settings.public_url else "ROPE_ALLOWED_HOSTS"
        return f"{name} is set but ROPE_API_KEYS is not"
    if os.environ.get("ROPE_API_KEY") and "ROPE_API_KEYS" not in os.environ:
        return "ROPE_API_KEY is set, which only clients read, but ROPE_API_KEYS is not"
    return None


def _digest(text: str) -> str:
    return hashlib.sha256(b"rope:" + text.encode(errors="replace")).hexdigest()[:32]


def _text(data: bytes) -> str:
    return urlsafe_b64encode(data).decode().rstrip("=")
