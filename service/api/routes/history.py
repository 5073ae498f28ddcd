"""REST routes of stored results."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec
from fastapi import Depends, Query, Request, Response
from pydantic import BeforeValidator, WithJsonSchema

from service.api.access.callers import AnyCaller, Running, permit
from service.api.http.routing import api_router
from service.bounds import MAX_CSV_ROWS, MAX_EVENTS_PAGE, MAX_JSON_ROWS
from service.errors import Refusal
from service.history import History, groups, sets, tables
from service.history.reader import Period
from service.runtime.catalog import stored
from service.wire import history as wire
from service.wire.group import AUTO_PAIRS

session_routes, group_routes = api_router("sessions"), api_router("groups")

_TIME = "The server's time, as RFC 3339 (UTC if it has no zone) or Unix seconds."
_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


async def _history(request: Request) -> History:
    history: History = request.app.state.history
    return history


def _with_plus(text: str) -> str:
    """A zone's "+" becomes a space in a query string that was not escaped."""
    return re.sub(r"(T\S+) (\d\d:?\d\d)$", r"\1+\2", text[:64])


# Dates, and times with no zone, are strings of no standard format.
_MOMENT = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}]})
Moment = Annotated[datetime, BeforeValidator(_with_plus), _MOMENT]


async def _period(
    since: Annotated[Moment | None, Query(description=f"From. {_TIME}")] = None,
    until: Annotated[Moment | None, Query(description=f"Up to. {_TIME}")] = None,
) -> Period:
    given = {"since": since, "until": until}
    period = Period(
        **{k: v.replace(tzinfo=v.tzinfo or UTC).timestamp() for k, v in given.items() if v}
    )
    if period.since > period.until:
        raise Refusal("invalid_value", "until is before since.", field="until")
    return period


Stored = Annotated[History, Depends(_history)]
During = Annotated[Period, Depends(_period)]


async def _numbers(
    id: str, period: During, caller: AnyCaller, runtime: Running, history: Stored
) -> range:
    await stored.find(runtime.store, "session", await permit(runtime, caller, id, "watch"), id)
    return await history.reader.numbers(id, period)


Numbers = Annotated[range, Depends(_numbers)]
Gap = Annotated[
    float | None,
    Query(gt=0, le=1e9, description="Seconds of pause that end a set. Default: 3, or one cycle."),
]
Step = Annotated[
    float | None,
    Query(ge=0.001, le=1e9, description="Seconds between rows. Default: 0.25, or more to fit."),
]
Pairs = Annotated[
    bool | None, Query(description=f"Whether to add pairs. Default: up to {AUTO_PAIRS} members.")
]


@session_routes.get("/{id}/events", response_model=wire.EventPage)
async def list_events(
    id: str,
    numbers: Numbers,
    history: Stored,
    type: Annotated[list[wire.EventType], Query(default_factory=list, max_length=3)],
    order: Literal["asc", "desc"] = "asc",
    limit: Annotated[int, Query(ge=1, le=MAX_EVENTS_PAGE)] = 100,
    cursor: Annotated[
        str | None,
        Query(pattern=r"^[0-9]{1,15}$", description="`next`, or the last `number` you have."),
    ] = None,
) -> Response:
    """A session's stored cycles, status changes and connections, oldest first."""
    if cursor and order == "asc":
        numbers = range(max(numbers.start, int(cursor) + 1), numbers.stop)
    elif cursor:
        numbers = range(numbers.start, min(numbers.stop, int(cursor)))
    page = await history.reader.page(id, numbers, type, limit, newest_first=order == "desc")
    return _json(msgspec.json.encode(page))


@session_routes.get("/{id}/sets", response_model=wire.SetList)
async def list_sets(id: str, numbers: Numbers, history: Stored, gap: Gap = None) -> Response:
    """A session's cycles, summarised as sets."""
    async with history.downloads:
        events = await history.reader.entries(id, numbers)
        items = await history.compute(lambda: sets.summaries(events, gap))
    return _json(msgspec.json.encode({"items": items}))


@session_routes.get("/{id}/cycles.csv", response_class=Response, responses=_CSV)
async def download_cycles(id: str, numbers: Numbers, history: Stored, gap: Gap = None) -> Response:
    """A session's cycles, one a row."""
    async with history.downloads:
        events = await history.reader.entries(id, numbers)
        return _csv(f"{id}-cycles", await history.compute(lambda: tables.cycles_csv(events, gap)))


async def _group_query(
    id: str,
    period: During,
    caller: AnyCaller,
    runtime: Running,
    step: Step = None,
    pairs: Pairs = None,
) -> groups.Query:
    return groups.Query(await permit(runtime, caller, id, "watch"), id, period, step, pairs)


GroupQuery = Annotated[groups.Query, Depends(_group_query)]


@group_routes.get("/{id}/history", response_model=wire.GroupHistory)
async def get_group_history(
    query: GroupQuery,
    history: Stored,
    rows: Annotated[int, Query(ge=1, le=MAX_JSON_ROWS, description="The most rows.")] = 1000,
) -> Response:
    """A group's phases, order, locking and lags over time, from its members' stored cycles."""
    async with history.downloads:
        past = await groups.past_of(history, query, rows)
        return _json(await history.compute(lambda: tables.group_json(past)))


@group_routes.get("/{id}/history.csv", response_class=Response, responses=_CSV)
async def download_group_history(
    query: GroupQuery,
    history: Stored,
    labels: Annotated[
        Literal["name", "id"], Query(description="How headings name the members.")
    ] = "name",
) -> Response:
    """A group's phases, order, locking and lags as a table, with one row for each time."""
    async with history.downloads:
        past = await groups.past_of(history, query, MAX_CSV_ROWS)
        table = await history.compute(lambda: tables.group_csv(past, by_name=labels == "name"))
    return _csv(f"{query.group}-history", table)


def _json(content: bytes) -> Response:
    return Response(content, media_type="application/json")


def _csv(name: str, content: bytes) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(content, headers=headers, media_type="text/csv")
