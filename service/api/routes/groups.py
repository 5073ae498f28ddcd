"""REST routes of groups."""

from typing import Annotated, Any

import msgspec
from fastapi import Query, Request, Response

from service.api.access.callers import AnyCaller, Owner, Running, permit
from service.api.http.filters import Where, narrowed
from service.api.http.routing import Cursor, Limit, api_router, socket_url
from service.runtime.groups import roster
from service.runtime.groups.monitors import Question
from service.wire import rest

router = api_router("groups")


@router.post("", status_code=201, response_model=rest.GroupView)
async def create_group(
    body: rest.GroupCreate, owner: Owner, runtime: Running, request: Request, response: Response
) -> Any:
    """Make a group of sessions, to see who is in step with whom."""
    doc = await runtime.groups.create(owner, body)
    await runtime.monitors.open(owner, doc["id"])
    response.headers["Location"] = f"/v1/groups/{doc['id']}"
    return _with_url(request, doc)


@router.get("", response_model=rest.Page[rest.GroupView])
async def list_groups(
    owner: Owner,
    runtime: Running,
    request: Request,
    where: Where,
    limit: Limit = 100,
    cursor: Cursor = None,
    member: Annotated[
        rest.Id | None, Query(description="Only those that this session is in, or has been in.")
    ] = None,
) -> Any:
    """Groups, without their figures."""
    if member:
        where = narrowed(where, lambda doc: member in roster.numbers(doc))
    page = await runtime.groups.page(owner, cursor, limit, where)
    return page | {"items": [_with_url(request, doc) for doc in page["items"]]}


@router.get("/{id}", response_model=rest.GroupDetail)
async def get_group(id: str, caller: AnyCaller, runtime: Running, request: Request) -> Any:
    """A group, with the report that its watchers get."""
    monitor = await runtime.monitors.open(await permit(runtime, caller, id, "watch"), id)
    report = await monitor.report(Question(), max_age=0.0)
    return _with_url(request, monitor.doc) | {"report": msgspec.json.decode(report)}


@router.patch("/{id}", response_model=rest.GroupView)
async def patch_group(
    id: str, body: rest.GroupPatch, owner: Owner, runtime: Running, request: Request
) -> Any:
    """Let members join and leave, live."""
    doc = await runtime.groups.patch(owner, id, body)
    await runtime.monitors.open(owner, id)
    return _with_url(request, doc)


@router.delete("/{id}", status_code=204)
async def delete_group(id: str, owner: Owner, runtime: Running) -> None:
    """Its history goes with it. Its sessions carry on, and keep their own."""
    await runtime.groups.delete(owner, id)


def _with_url(request: Request, doc: dict[str, Any]) -> dict[str, Any]:
    return doc | {"watch_url": socket_url(request, f"/v1/groups/{doc['id']}/watch")}
