"""Running the application under uvicorn."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import uvicorn

from service import logs, tls
from service.addresses import in_url
from service.errors import StartupError
from service.settings import Settings
from service.store import store_for
from service.transport import SHUTDOWN_SHARE, websocket_protocol
from service.workers import START_FAILED, supervise

logger = logging.getLogger(__name__)

# A message over the limit gets an error that says so. One over this many limits is not even read.
OVERSIZE = 2
SWITCH_SECONDS = 0.0005  # how long a thread with a large batch may keep the event loop waiting
YOUNG_OBJECTS = 50_000  # before a collection; one message can make thousands of short-lived lists
TLS_CLOSE_SECONDS = 0.5  # at shutdown, for a client to confirm that a connection is closed
KEEP_ALIVE_SECONDS = 75  # longer than a proxy's 60, so the proxy is the one to hang up


def serve(settings: Settings) -> int:
    """Serve until a signal says stop. Return the exit status."""
    if settings.workers > 1 and settings.redis_url is None:
        raise StartupError("Several workers need a store to share. Set ROPE_REDIS_URL, or use one.")
    if settings.workers > 1 and sys.platform == "win32":
        raise StartupError(
            "Workers cannot share a port on Windows. Run replicas, each on a port of its own."
        )
    # Idle BLAS threads spin, and a group's matrices are too small to gain from them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logs.configure(settings)
    _allow_more_files()
    # uvicorn passes the signal on after a clean shutdown, which should not look like a crash.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with _bound(settings) as listener:
        asyncio.run(_try_store(settings))
        certificate = tls.certificate(settings)
        _warn_of_empty_variables()
        about = {"url": _url(listener, certificate), "workers": settings.workers}
        logger.info("loading the kernels; the first start also compiles them", extra=about)
        work = partial(_work, settings, certificate, listener)
        if settings.workers == 1:
            return work(lambda: None)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
            signal.signal(signal.SIGHUP, lambda *_: sys.exit(0))  # or workers would be left behind
        with suppress(KeyboardInterrupt):
            return supervise(work, settings.workers, settings.shutdown_seconds)
        return 0


def _work(
    settings: Settings,
    certificate: tls.Certificate | None,
    listener: socket.socket,
    on_ready: Callable[[], None],
) -> int:
    """One process's serving."""

    def ready() -> None:
        about = {"url": _url(listener, certificate), "workers": settings.workers}
        logger.info("ready", extra=about)
        on_ready()

    logs.configure(settings)
    server = _Server(_config(settings, certificate, partial(_worker_app, settings)), ready)
    server.run([listener])
    return 0 if server.started else START_FAILED


@contextmanager
def running(settings: Settings) -> Iterator[str]:
    """Serve from a thread of this process. Yields the base URL once it is ready."""
    from service.app import create_app

    with _bound(settings) as listener:
        settled = threading.Event()
        certificate = tls.certificate(settings)
        server = _Server(_config(settings, certificate, partial(create_app, settings)), settled.set)

        def run() -> None:
            try:
                with suppress(SystemExit):
                    server.run([listener])
            finally:
                settled.set()

        thread = threading.Thread(target=run, name="rope", daemon=True)
        thread.start()
        try:
            settled.wait()
            if not server.started:
                raise StartupError("The service did not start; the log says why.")
            yield _url(listener, certificate)
        finally:
            server.should_exit = True
            thread.join(settings.shutdown_seconds)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, on_ready: Callable[[], None]) -> None:
        super().__init__(config)
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        dropping = asyncio.create_task(self._drop_closing_connections())
        try:
            await super().shutdown(sockets)
        finally:
            dropping.cancel()

    async def _drop_closing_connections(self) -> None:
        """Closing TLS waits for the other end, but a browser does not read idle connections."""
        while self.config.is_ssl:
            await asyncio.sleep(TLS_CLOSE_SECONDS)
            for connection in list(self.server_state.connections):
                if connection.transport.is_closing():
                    connection.transport.abort()


def _config(
    settings: Settings, certificate: tls.Certificate | None, factory: Callable[[], Any]
) -> uvicorn.Config:
    return uvicorn.Config(
        factory,
        factory=True,
        workers=1,
        lifespan="on",
        ssl_certfile=certificate.cert if certificate else None,
        ssl_keyfile=certificate.key if certificate else None,
        ws=websocket_protocol(settings),
        ws_max_size=OVERSIZE * settings.max_message_bytes,
        ws_per_message_deflate=False,  # costs more memory than a session does
        ws_ping_interval=settings.heartbeat_seconds,
        # A blocking client answers pings only when it reads, so silence alone proves nothing.
        # A dead one stops taking them, and TCP reports that.
        ws_ping_timeout=None,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=1 + int(SHUTDOWN_SHARE * settings.shutdown_seconds),
        log_config=None,
        access_log=False,
        server_header=False,
    )


def _worker_app(settings: Settings) -> Any:
    # There is nothing to save yet, and a first start compiles for longer than anyone would wait.
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = {stop: signal.signal(stop, lambda *_: os._exit(0)) for stop in stops}
    # Loading makes a great many objects that live for ever. The collector would walk them all,
    # now and in every later pause.
    gc.disable()
    try:
        from rope_engine import warm_up
        from service.app import create_app

        app = create_app(settings)
        warm_up()
    except Exception as error:
        logger.exception("the service could not start", extra={"cause": str(error)})
        sys.exit(START_FAILED)
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    gc.enable()
    sys.setswitchinterval(SWITCH_SECONDS)
    for stop, handler in handlers.items():
        signal.signal(stop, handler)
    return app


async def _try_store(settings: Settings) -> None:
    """Fail now, in one line, not after the kernels have loaded."""
    store = store_for(settings)
    await store.open()
    await store.close()


@contextmanager
def _bound(settings: Settings) -> Iterator[socket.socket]:
    """Bound, but not listening: connections are refused until the service is ready."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):  # Linux; connections inherit it
            patience = settings.send_timeout_seconds + settings.heartbeat_seconds
            listener.setsockopt(socket.IPPROTO_TCP, option, int(1000 * min(patience, 86_400)))
        try:
            listener.bind((settings.host, settings.port))
        except OSError as error:
            place = f"{settings.host}:{settings.port}"
            advice = "Choose another with --host or --port."
            raise StartupError(f"Cannot listen on {place}: {error.strerror}. {advice}") from None
        listener.set_inheritable(True)
        yield listener


def _url(listener: socket.socket, certificate: tls.Certificate | None) -> str:
    host, port = listener.getsockname()[:2]
    return f"{'https' if certificate else 'http'}://{in_url(host)}:{port}"


def _warn_of_empty_variables() -> None:
    """An empty one counts as unset, which for these silently changes where data goes, or how."""
    for name in ("ROPE_REDIS_URL", "ROPE_DATA_DIR", "ROPE_TLS_CERT"):
        if not os.environ.get(name, "unset").strip():
            logger.warning(f"{name} is set but empty, so it is ignored")


def _allow_more_files() -> None:
    """The usual soft limit of 1024 open files is far below the limit on sockets."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 2**20) if hard > 0 else 10_240, hard))
