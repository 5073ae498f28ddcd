"""REST routes of baselines."""

from typing import Annotated, Any

from fastapi import Response
from pydantic import Discriminator, Tag

from service.api.access.callers import Owner, Running
from service.api.http.routing import Cursor, Limit, api_router
from service.wire import rest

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
    owner: Owner, runtime: Running, limit: Limit = 100, cursor: Cursor = None
) -> Any:
    """Baselines, without their positions."""
    return await runtime.baselines.page(owner, cursor, limit)


@router.get("/{id}", response_model=rest.BaselineView)
async def get_baseline(id: str, owner: Owner, runtime: Running) -> Any:
    """A baseline with its positions and frame."""
    return await runtime.baselines.view(owner, id)


@router.delete("/{id}", status_code=204)
async def delete_baseline(id: str, owner: Owner, runtime: Running) -> None:
    """Sessions that are tethered to it keep their copy."""
    await runtime.baselines.delete(owner, id)
