"""REST routes of baselines."""

from typing import Annotated, Any

from fastapi import Request, Response
from pydantic import Discriminator, Tag

from service.api.access.callers import Owner, Running
from service.api.http.filters import Search, narrowed
from service.api.http.routing import Cursor, Limit, api_router, with_session_urls
from service.runtime.catalog import stored
from service.wire import rest
from service.wire.rest.baselines import BaselinePatch

router = api_router("baselines")

BaselineCreate = Annotated[
    Annotated[rest.BaselineFromPositions, Tag("Positions")]
    | Annotated[rest.BaselineFromSession, Tag("Session")],
    Discriminator(
        lambda b: "Session" if isinstance(b, dict) and "session_id" in b else "Positions"
    ),
]


@router.post("", status_code=201, response_model=rest.BaselineView)
async def create_baseline(
    body: BaselineCreate, owner: Owner, runtime: Running, response: Response
) -> Any:
    """Store one loop, or capture the loop that a tracking session has learned."""
    if isinstance(body, rest.BaselineFromSession):
        view = await runtime.sessions.capture(owner, body)
    else:
        view = await runtime.baselines.create(owner, body)
    response.headers["Location"] = f"/v1/baselines/{view['id']}"
    return view


@router.get("", response_model=rest.Page[rest.BaselineSummary])
async def list_baselines(
    owner: Owner, runtime: Running, where: Search, limit: Limit = 100, cursor: Cursor = None
) -> Any:
    """Baselines, without their positions."""
    return await runtime.baselines.page(owner, cursor, limit, where)


@router.get("/{id}", response_model=rest.BaselineView)
async def get_baseline(id: str, owner: Owner, runtime: Running) -> Any:
    """A baseline with its positions and frame."""
    return await runtime.baselines.view(owner, id)


@router.patch("/{id}", response_model=rest.BaselineView)
async def patch_baseline(id: str, body: BaselinePatch, owner: Owner, runtime: Running) -> Any:
    """Rename a baseline."""
    await runtime.baselines.rename(owner, id, body.name)
    return await runtime.baselines.view(owner, id)


@router.get("/{id}/sessions", response_model=rest.Page[rest.SessionView])
async def list_baseline_sessions(
    id: str,
    owner: Owner,
    runtime: Running,
    request: Request,
    where: Search,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Any:
    """The sessions that are tethered to a baseline, or have it among their `baseline_ids`.

    A page may be short although it has `next`.
    """

    def uses_it(doc: dict[str, Any]) -> bool:
        tethered = doc["mode"] == "tethered" and doc["baseline_id"] == id
        return tethered or id in doc.get("baseline_ids", ())

    await stored.find(runtime.store, "baseline", owner, id)
    page = await runtime.sessions.page(owner, cursor, limit, narrowed(where, uses_it))
    return page | {"items": [with_session_urls(request, view) for view in page["items"]]}


@router.delete("/{id}", status_code=204)
async def delete_baseline(id: str, owner: Owner, runtime: Running) -> None:
    """Sessions that use it keep their copy."""
    await runtime.baselines.delete(owner, id)
