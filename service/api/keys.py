"""API keys, and the tokens that they sign.

A token is signed with the key that minted it. So any replica can check it without a store, and
withdrawing a key withdraws its tokens.
"""

import hashlib
import hmac
import logging
import secrets
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from http import HTTPStatus
from typing import Literal, NamedTuple

import msgspec

from service.errors import Refusal
from service.settings import Settings, is_loopback
from service.store.base import Store

logger = logging.getLogger(__name__)

TOKEN_PREFIX = "rt1."
MIN_KEY_LENGTH = 16  # characters; a shorter key could be guessed from one of its tokens

Scope = Literal["watch", "stream"]


class Grant(NamedTuple):
    """What a token allows."""

    id: str  # of a session or a group
    scope: Scope
    expires_at: float


class Caller(NamedTuple):
    owner: str
    key_id: str
    grant: Grant | None = None  # None for a key, which may do anything to what it owns


def unauthorized(code: str, detail: str) -> Refusal:
    return Refusal(code, detail, status=HTTPStatus.UNAUTHORIZED)


def token_expired() -> Refusal:
    return unauthorized("token_expired", "The token has expired. Get a new one.")


class Keyring:
    """With no keys, it is open: everyone is the same caller."""

    def __init__(self, keys: dict[str, list[str]] | list[str]) -> None:
        if isinstance(keys, dict):
            owners = {key: f"tenant-{_digest(name)}" for name in keys for key in keys[name]}
        else:
            owners = {key: f"key-{_digest(key)}" for key in keys}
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
        if settings.api_keys or is_loopback(settings.host):
            return cls(settings.api_keys)
        fresh = f"rope_{secrets.token_urlsafe(32)}"
        key = await store.keep("api_key", fresh)
        if key == fresh:
            print(f"API key (shown only this once; ROPE_API_KEYS replaces it): {key}", flush=True)
        else:
            logger.info("using the API key made at the first start; ROPE_API_KEYS replaces it")
        return cls([key])

    def identify(self, credential: str | None) -> Caller:
        if credential and credential.startswith(TOKEN_PREFIX):
            return self._redeem(credential)
        if not credential and not self.is_open:
            detail = "Send an API key or a token as `Authorization: Bearer ...`, or as `?token=`."
            raise unauthorized("unauthorized", detail)
        key_id = _digest("" if self.is_open or not credential else credential)
        if key_id not in self._keys:
            raise unauthorized("unauthorized", "This is not one of the service's API keys.")
        return Caller(self._keys[key_id][1], key_id)

    def mint(self, caller: Caller, grant: Grant) -> str:
        claims = _text(msgspec.json.encode([caller.key_id, *grant]))
        return f"{TOKEN_PREFIX}{claims}.{self._signature(caller.key_id, claims)}"

    def _redeem(self, token: str) -> Caller:
        try:
            claims, signature = token.removeprefix(TOKEN_PREFIX).split(".")
            key_id, id, scope, expires_at = msgspec.json.decode(urlsafe_b64decode(claims + "=="))
            if not hmac.compare_digest(signature, self._signature(key_id, claims)):
                raise ValueError("wrong signature")
            grant = Grant(str(id), scope, float(expires_at))
        except (ValueError, TypeError, KeyError, RecursionError, msgspec.DecodeError):
            detail = "The token is not valid, or its key has been withdrawn."
            raise unauthorized("unauthorized", detail) from None
        if grant.expires_at <= time.time():
            raise token_expired()
        return Caller(self._keys[key_id][1], key_id, grant)

    def _signature(self, key_id: str, claims: str) -> str:
        return _text(hmac.digest(self._keys[key_id][0].encode(), claims.encode(), "sha256"))


def _digest(text: str) -> str:
    return hashlib.sha256(b"rope:" + text.encode(errors="replace")).hexdigest()[:32]


def _text(data: bytes) -> str:
    return urlsafe_b64encode(data).decode().rstrip("=")
