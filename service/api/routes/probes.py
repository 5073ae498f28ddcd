"""Routes for orchestrators and monitoring. They need no key, and name no session."""

from http import HTTPStatus

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from rope_engine import Status
from service.api.access.callers import Running
from service.api.http.problems import documented
from service.errors import StoreUnavailable
from service.wire.rest.common import Probe

router = APIRouter(tags=["probes"], generate_unique_id_function=lambda route: route.name)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health() -> Probe:
    """The process is alive. Restart it if this fails."""
    return Probe()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=documented(503))
async def readiness(runtime: Running) -> Probe:
    """The kernels are loaded and the store works. Send no new connections while this fails."""
    await runtime.store.ping()
    if runtime.saver.failing:
        cause = runtime.store.last_failure.detail
        raise StoreUnavailable(f"Checkpoints are not being saved. {cause}")
    return Probe()


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(runtime: Running, request: Request) -> Response:
    """This process's figures, for Prometheus."""
    # The router also matches "/metrics\n", which a proxy that hides the exact path lets through.
    if request.scope["path"].endswith("\n"):
        raise HTTPException(HTTPStatus.NOT_FOUND)
    sessions = {status.value: 0 for status in Status}
    for live in runtime.ownership.live.values():
        sessions[live.session.estimator.latest.status] += 1
    names, tenants = request.app.state.keyring.names, runtime.tenants.by_owner
    streams = {name: tenants[owner].streams() for owner, name in names.items()}
    samples = {name: tenants[owner].samples for owner, name in names.items()}
    return Response(
        runtime.metrics.render(sessions, streams, samples), media_type=CONTENT_TYPE_PLAIN_0_0_4
    )
