"""Stored groups. A deleted session drops out of its groups when they are next read."""

import time

import msgspec

from service.errors import Refusal, Unavailable
from service.runtime.bus import Body, Bus
from service.runtime.catalog import stored
from service.runtime.groups import roster
from service.settings import Settings
from service.store.base import Record, Store
from service.store.tags import EVERYTHING, Filter
from service.wire.rest.groups import MAX_MEMBERS, GroupCreate, GroupPatch

ATTEMPTS = 50  # at changing a group that others are changing too; one of them wins each time


class Groups:
    def __init__(self, store: Store, bus: Bus, settings: Settings) -> None:
        self._store, self._bus, self._limit = store, bus, settings.max_groups

    async def create(self, owner: str, body: GroupCreate) -> Body:
        members = await self._checked(owner, body.members, "members")
        doc = body.model_dump() | stored.identity("group") | {"members": members}
        doc["numbers"] = roster.numbers(doc)
        await stored.create(self._store, "group", owner, doc, b"", self._limit)
        return doc

    async def view(self, owner: str, id: str) -> tuple[Body, dict[str, str | None]]:
        """The group, and its members' names."""
        return await self._read(await stored.find(self._store, "group", owner, id))

    async def page(
        self, owner: str, cursor: str | None, limit: int, where: Filter = EVERYTHING
    ) -> Body:
        found, following = await stored.page(self._store, "group", owner, cursor, limit, where)
        return {"items": [(await self._read(record))[0] for record in found], "next": following}

    async def patch(self, owner: str, id: str, body: GroupPatch) -> Body:
        changes = body.model_dump(exclude_unset=True, exclude={"add", "remove"})
        for _ in range(ATTEMPTS):
            record = await stored.find(self._store, "group", owner, id)
            doc, _names = await self._read(record)
            before = doc["members"]
            doc |= GroupCreate().model_dump(include=set(changes))
            doc |= {name: value for name, value in changes.items() if value is not None}
            joining = await self._checked(owner, body.add, "add")
            if body.members:
                await self._checked(owner, body.members, "members")
            everyone = dict.fromkeys(doc["members"] + joining)
            after = [member for member in everyone if member not in body.remove]
            if len(after) > MAX_MEMBERS:
                detail = f"A group has {MAX_MEMBERS} members at most."
                raise Refusal("too_many_members", detail, field="add")
            doc = roster.with_members(doc | {"members": before}, after, time.time())
            if await self._store.replace("group", record, msgspec.json.encode(doc)):
                self._bus.tell(None, "regrouped", {"id": id})
                return doc
        raise Unavailable("busy", "The group is being changed by many at once. Try again.")

    async def delete(self, owner: str, id: str) -> None:
        await self._store.delete("group", await stored.find(self._store, "group", owner, id))
        self._bus.tell(None, "deleted", {"kind": "group", "ids": [id]})

    async def _read(self, record: Record) -> tuple[Body, dict[str, str | None]]:
        doc = msgspec.json.decode(record.doc)
        found = await stored.find_all(self._store, "session", record.owner, doc["members"])
        names = {id: msgspec.json.decode(member.doc)["name"] for id, member in found.items()}
        return doc | {"members": list(names)}, names

    async def _checked(self, owner: str, members: list[str], field: str) -> list[str]:
        found = await stored.find_all(self._store, "session", owner, members)
        for index, member in enumerate(members):
            if member not in found:
                raise stored.unknown("session", f"{field}.{index}")
        return list(found)
