"""Making and finding stored records. A record of another owner does not exist."""

import re
import secrets
import time
from http import HTTPStatus
from typing import Any

import msgspec

from service.errors import NotFound, Refusal
from service.store.base import Kind, Record, Store
from service.store.tags import EVERYTHING, Filter

_PREFIXES = {"session": "ses", "baseline": "bas", "group": "grp"}
ID_PATTERN = r"^[a-z]{3}_[0-9a-f]{28}$"
is_id = re.compile(ID_PATTERN).fullmatch
SEARCH_CHUNK = 500  # records decoded at a time, on the event loop
MAX_SEARCHED = 10_000  # records for one page; the next carries on from there


def identity(kind: Kind) -> dict[str, Any]:
    """A new record's id and time. Ids sort by time, and cannot be guessed."""
    now = time.time()
    id = f"{_PREFIXES[kind]}_{int(now * 1e6):014x}{secrets.token_hex(7)}"
    return {"id": id, "created_at": now}


async def create(
    store: Store, kind: Kind, owner: str, doc: dict[str, Any], state: bytes, limit: int
) -> None:
    record = Record(doc["id"], owner, msgspec.json.encode(doc))
    if not await store.create(kind, record, state, limit, time.time()):
        detail = f"You have {limit} {kind}s, which is the limit. Delete some."
        raise Refusal(f"too_many_{kind}s", detail, status=HTTPStatus.TOO_MANY_REQUESTS)


async def find_all(store: Store, kind: Kind, owner: str, ids: list[str]) -> dict[str, Record]:
    found = await store.get(kind, [id for id in ids if is_id(id)])
    return {record.id: record for record in found if record and record.owner == owner}


async def find(store: Store, kind: Kind, owner: str, id: str, field: str | None = None) -> Record:
    """`field` names the part of a body that gave the id; without it, the id came from the path."""
    if record := (await find_all(store, kind, owner, [id])).get(id):
        return record
    raise unknown(kind, field) if field else NotFound(kind)


def unknown(kind: Kind, field: str) -> Refusal:
    detail = f"{field} names a {kind} that does not exist. GET /v1/{kind}s lists yours."
    return Refusal(f"unknown_{kind}", detail, field=field)


async def page(
    store: Store, kind: Kind, owner: str, cursor: str | None, limit: int, where: Filter = EVERYTHING
) -> tuple[list[Record], str | None]:
    """One page, and the cursor of the next. A search's page may be short, and still have one."""
    if where.accepts is None:
        found = await store.page(kind, owner, cursor, limit + 1, where)
        cursor = None
    else:
        found = []
        for _ in range(MAX_SEARCHED // SEARCH_CHUNK):
            chunk = await store.page(kind, owner, cursor, SEARCH_CHUNK, where)
            found += [record for record in chunk if where.accepts(msgspec.json.decode(record.doc))]
            cursor = chunk[-1].id if len(chunk) == SEARCH_CHUNK else None
            if cursor is None or len(found) > limit:
                break
    return found[:limit], found[limit - 1].id if len(found) > limit else cursor
