"""Withdrawn tokens. Each is a record in the store, so every replica knows of it."""

import time
from collections.abc import Iterable
from hashlib import blake2b

import msgspec

from service.api.access.keys import Caller, unauthorized
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.catalog import stored
from service.store.base import Store
from service.wire.rest.tokens import MAX_TOKEN_SECONDS

MAX_WITHDRAWALS = 100_000  # of one owner
FORGET_BATCH = 8  # old withdrawals deleted with each new one
# After a token has expired, a phone may still show it to rejoin as the same member.
KEEP_SECONDS = MAX_TOKEN_SECONDS


def token_withdrawn() -> Refusal:
    return unauthorized("token_withdrawn", "This link or token has been withdrawn.")


def ids_of(caller: Caller) -> list[str]:
    """The records that would withdraw a token: its own, and that of the invite it came from."""
    if (grant := caller.grant) is None:
        return []
    subjects = [(grant.id, grant.scope), *([(grant.joined, "join")] if grant.joined else [])]
    texts = (msgspec.json.encode([caller.key_id, *each]) for each in subjects)
    return [_id(grant.expires_at, blake2b(text, digest_size=7).hexdigest()) for text in texts]


async def among(store: Store, ids: Iterable[str]) -> set[str]:
    """Those of these records that exist."""
    return {record.id for record in await store.get("withdrawal", list(ids)) if record}


async def withdraw(runtime: Runtime, token: Caller) -> None:
    store, id = runtime.store, ids_of(token)[0]
    if not await among(store, [id]):
        lapsed = _id(time.time() - KEEP_SECONDS, "")
        for record in await store.page("withdrawal", token.owner, lapsed, FORGET_BATCH):
            await store.delete("withdrawal", record)
        await stored.create(store, "withdrawal", token.owner, {"id": id}, b"", MAX_WITHDRAWALS)
    runtime.bus.tell(None, "withdrawn", {"id": id})


def _id(expires_at: float, digest: str) -> str:
    """Ids sort by the token's expiry."""
    return f"wdn_{round(expires_at * 1e6):014x}{digest}"
