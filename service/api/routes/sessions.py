"""REST routes of sessions."""

from typing import Any

from fastapi import Request, Response

from service.api.access.callers import AnyCaller, Owner, Running, permit
from service.api.http.filters import Where
from service.api.http.routing import Cursor, Limit, api_router, with_session_urls
from service.wire import rest
from service.wire.rest.sessions import Curves

router = api_router("sessions")


@router.post("", status_code=201, response_model=rest.SessionView)
async def create_session(
    body: rest.SessionCreate, owner: Owner, runtime: Running, request: Request, response: Response
) -> Any:
    """Start a session. `tau_max` is enough."""
    view = await runtime.sessions.create(owner, body)
    response.headers["Location"] = f"/v1/sessions/{view['id']}"
    return with_session_urls(request, view)


@router.get("", response_model=rest.Page[rest.SessionView])
async def list_sessions(
    owner: Owner,
    runtime: Running,
    request: Request,
    where: Where,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Any:
    """The figures of a session on another replica are those of its latest checkpoint."""
    page = await runtime.sessions.page(owner, cursor, limit, where)
    return page | {"items": [with_session_urls(request, view) for view in page["items"]]}


@router.get("/{id}", response_model=rest.SessionView)
async def get_session(id: str, caller: AnyCaller, runtime: Running, request: Request) -> Any:
    """A session's settings and latest figures."""
    state = await runtime.sessions.inspect(await permit(runtime, caller, id, "watch"), id)
    return with_session_urls(request, state["session"])


@router.get("/{id}/curves", response_model=Curves)
async def get_curves(id: str, caller: AnyCaller, runtime: Running) -> Any:
    """The mean and standard deviation of each measured channel over the cycle."""
    return await runtime.sessions.curves(await permit(runtime, caller, id, "watch"), id)


@router.patch("/{id}", response_model=rest.PatchedSession)
async def patch_session(
    id: str, body: rest.SessionPatch, owner: Owner, runtime: Running, request: Request
) -> Any:
    """Change settings, between two messages of a live stream."""
    view = await runtime.sessions.patch(owner, id, body.model_dump(exclude_unset=True))
    return with_session_urls(request, view)


@router.delete("/{id}", status_code=204)
async def delete_session(id: str, owner: Owner, runtime: Running) -> None:
    """Delete a session with its history, and close its sockets."""
    await runtime.sessions.delete(owner, id)
