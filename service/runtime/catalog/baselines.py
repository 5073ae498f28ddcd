"""Stored baselines. Only their names change, and a tethered session has its own copy."""

from collections.abc import Sequence
from typing import Any

import msgspec

from rope_engine import Baseline, Frame, InputError
from service.bounds import MAX_MOVEMENT_VALUES
from service.errors import NotFound, Refusal, Unavailable
from service.runtime.catalog import stored
from service.session.spec import refusal_for, to_frame
from service.settings import Settings
from service.store.base import Store
from service.store.tags import EVERYTHING, Filter
from service.wire.rest.baselines import BaselineFromPositions

Doc = dict[str, Any]


def geometry_of(baseline: Baseline) -> Doc:
    frame = {"axes": baseline.frame.axes.tolist()} if baseline.frame else None
    return {"positions": baseline.positions.tolist(), "frame": frame, "period": baseline.period}


def _baseline(view: Doc) -> Baseline:
    frame = Frame(**view["frame"]) if view["frame"] else None
    return Baseline(view["positions"], frame, view.get("period"))


class Baselines:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._limit = store, settings.max_baselines

    async def create(self, owner: str, body: BaselineFromPositions) -> Doc:
        try:
            baseline = Baseline(body.positions, to_frame(body.frame), body.period)
        except InputError as error:
            raise refusal_for(error) from None
        return await self.keep(owner, body.name, geometry_of(baseline))

    async def keep(self, owner: str, name: str | None, geometry: Doc) -> Doc:
        rows = geometry["positions"]
        size = {"points": len(rows), "channels": len(rows[0]), "period": geometry.get("period")}
        doc = stored.identity("baseline") | {"name": name} | size
        await stored.create(
            self._store, "baseline", owner, doc, msgspec.json.encode(geometry), self._limit
        )
        return doc | geometry

    async def view(self, owner: str, id: str) -> Doc:
        record = await stored.find(self._store, "baseline", owner, id)
        if (state := await self._store.state("baseline", id)) is None:
            raise NotFound("baseline")
        return {**msgspec.json.decode(record.doc), **msgspec.json.decode(state)}

    async def load(self, owner: str, id: str | None) -> Baseline | None:
        try:
            return None if id is None else _baseline(await self.view(owner, id))
        except NotFound:
            return None

    async def movements(self, owner: str, ids: Sequence[str]) -> dict[str, Baseline]:
        """The baselines of a session's `baseline_ids`, by their names or else their ids."""
        found, values, field = dict[str, Baseline](), 0, "baseline_ids"
        for id in ids:
            try:
                view = await self.view(owner, id)
            except NotFound:
                raise stored.unknown("baseline", field) from None
            name, values = view["name"] or id, values + view["points"] * view["channels"]
            if name in found:
                detail = f"Two of {field} are named {name!r}. Leave one out, or rename it."
                raise Refusal("invalid_value", detail, field=field)
            if values > MAX_MOVEMENT_VALUES:
                detail = f"{field} may hold {MAX_MOVEMENT_VALUES} values in all. Use fewer points."
                raise Refusal("invalid_value", detail, field=field)
            found[name] = _baseline(view)
        return found

    async def page(
        self, owner: str, cursor: str | None, limit: int, where: Filter = EVERYTHING
    ) -> Doc:
        found, following = await stored.page(self._store, "baseline", owner, cursor, limit, where)
        return {"items": [msgspec.json.decode(record.doc) for record in found], "next": following}

    async def rename(self, owner: str, id: str, name: str | None) -> None:
        record = await stored.find(self._store, "baseline", owner, id)
        doc = msgspec.json.decode(record.doc) | {"name": name}
        if not await self._store.replace("baseline", record, msgspec.json.encode(doc)):
            raise Unavailable("busy", "The baseline is being changed by someone else. Try again.")

    async def delete(self, owner: str, id: str) -> None:
        await self._store.delete("baseline", await stored.find(self._store, "baseline", owner, id))
