"""A group's past: who was in it when, and the table that their stored cycles give."""

import math
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple

import msgspec

from service.errors import Refusal
from service.history import History, synchrony
from service.history.reader import Period
from service.history.timeline import timeline_of
from service.runtime.catalog import stored
from service.runtime.groups import roster
from service.wire.group import AUTO_PAIRS

MAX_EVENTS = 1_000_000  # read for one table
MAX_CELLS = 3_000_000  # in one table
MAX_PAIRED = 64  # members: 2,016 pairs


class Query(NamedTuple):
    owner: str
    group: str
    period: Period
    step: float | None
    pairs: bool | None


class GroupPast(NamedTuple):
    clock: str
    names: dict[str, str | None]  # by id, in the order of the columns
    numbers: dict[str, int]
    figures: synchrony.Synchrony


async def past_of(history: History, query: Query, max_rows: int) -> GroupPast:
    store, owner = history.store, query.owner
    group = msgspec.json.decode((await stored.find(store, "group", owner, query.group)).doc)
    stays, numbers = _stays(group, query.period), roster.numbers(group)
    found = await stored.find_all(store, "session", owner, [id for id in numbers if id in stays])
    names = {id: msgspec.json.decode(record.doc)["name"] for id, record in found.items()}
    pairs = len(names) <= AUTO_PAIRS if query.pairs is None else query.pairs
    if pairs and len(names) > MAX_PAIRED:
        detail = f"Pairs are worked out for {MAX_PAIRED} members at most. Make a smaller group."
        raise Refusal("too_many_pairs", detail, field="pairs")
    ranges = {id: [await history.reader.numbers(id, stay) for stay in stays[id]] for id in names}
    if (count := sum(len(each) for member in ranges.values() for each in member)) > MAX_EVENTS:
        detail = (
            f"The members have {count} events in this time, and the limit is {MAX_EVENTS}. "
            "Narrow it with since and until."
        )
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        raise Refusal("too_many_events", detail, field="since", status=status)
    timelines, shared = [], group["clock"] == "shared"
    for member, parts in ranges.items():
        events = [await history.reader.entries(member, part) for part in parts]
        timelines.append(await history.compute(partial(timeline_of, events, shared)))
    columns = 5 + 3 * len(names) + 3 * math.comb(len(names), 2) * pairs
    max_rows = min(max_rows, MAX_CELLS // columns)
    work = partial(synchrony.measure, timelines, group["window"], pairs, query.step, max_rows)
    return GroupPast(group["clock"], names, numbers, await history.compute(work))


def _stays(group: dict[str, Any], period: Period) -> dict[str, list[Period]]:
    """When each session was a member. One that the group began with counts from its own start."""
    leaves = dict.fromkeys(group["members"], math.inf)
    stays: dict[str, list[Period]] = {id: [] for id in leaves}
    for moment, id, joined in reversed(group.get("moves", [])):
        if not joined:
            leaves[id] = moment
        elif id in leaves:
            stays.setdefault(id, []).insert(0, Period(moment, leaves.pop(id)))
    for id, moment in leaves.items():
        stays.setdefault(id, []).insert(0, Period(until=moment))
    clipped = {
        id: [Period(max(since, period.since), min(until, period.until)) for since, until in each]
        for id, each in stays.items()
    }
    within = {
        id: [stay for stay in each if stay.since < stay.until] for id, each in clipped.items()
    }
    return {id: each for id, each in within.items() if each}
