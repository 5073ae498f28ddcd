"""The ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from rope_engine import warm_up
from service import logs, web
from service.api import specs
from service.api.access.keys import Keyring
from service.api.http import problems
from service.api.http.requestlog import RequestLog
from service.api.http.unread import Unread
from service.api.routes import (
    baselines,
    groups,
    history,
    invites,
    joining,
    probes,
    samples,
    sensor_logger,
    sessions,
    tokens,
)
from service.api.sockets import events, shared, single, watch
from service.api.sockets.peers import Peers
from service.history import History
from service.metrics import Metrics
from service.runtime import Runtime
from service.settings import Settings

ROUTERS = [
    sessions.router,
    sensor_logger.router,
    baselines.router,
    groups.router,
    history.session_routes,
    history.group_routes,
    tokens.router,
    invites.router,
    joining.router,
    probes.router,
    specs.router,
    samples.router,
    single.router,
    shared.router,
    events.router,
    watch.router,
    web.router,
]


def create_app(settings: Settings | None = None) -> FastAPI:
    """Nothing is opened until the lifespan starts. `settings` default to the environment's."""
    settings = settings or Settings.load()
    app = FastAPI(title="ROPE", lifespan=_lifespan, docs_url=None, redoc_url=None)
    app.state.settings, app.state.metrics = settings, Metrics()
    app.state.unread = Unread(settings.send_timeout_seconds)
    app.openapi = partial(specs.openapi, app)  # type: ignore[method-assign]
    for router in ROUTERS:
        app.include_router(router)
    problems.install(app)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization"],
        )
    app.add_middleware(RequestLog, metrics=app.state.metrics)
    logs.hide_queries()
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    state = app.state
    state.runtime = runtime = Runtime(state.settings, state.metrics)
    warm_up()
    async with runtime.running():
        state.keyring = await Keyring.load(state.settings, runtime.store)
        state.peers = Peers(runtime)
        with closing(History(runtime)) as state.history:
            yield
