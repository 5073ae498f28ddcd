"""Keeping several worker processes running.

uvicorn's own supervisor ends with status 0 when workers fail to start, and can take a minute to
notice.
"""

import logging
import multiprocessing
import signal
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple

logger = logging.getLogger(__name__)

START_FAILED = 3  # the exit status, as uvicorn has it
RETRY_SECONDS = 1.0

# Runs in the new process. It calls its argument once it is serving.
Work = Callable[[Callable[[], None]], object]


class _Worker(NamedTuple):
    process: BaseProcess
    readiness: Connection
    is_replacement: bool


def supervise(work: Work, count: int, shutdown_seconds: float) -> int:
    """Replace workers that die. Return only if one of the first dies before it was serving.

    An exception, such as a signal's, stops them all.
    """
    workers: dict[int, _Worker] = {}
    replacing = False
    try:
        while True:
            while len(workers) < count:
                worker = _start(work, replacing)
                workers[worker.process.sentinel] = worker
            replacing = True
            ended = wait(list(workers))
            for sentinel in [sentinel for sentinel in workers if sentinel in ended]:
                process, readiness, is_replacement = workers.pop(sentinel)
                process.join()
                about = {"pid": process.pid, "status": process.exitcode}
                if not _was_ready(readiness):
                    if not is_replacement:
                        logger.error("a worker could not start, so the service stops", extra=about)
                        return START_FAILED
                    time.sleep(RETRY_SECONDS)  # the store may be away; the others' streams go on
                logger.warning("a worker ended; starting another", extra=about)
    finally:
        _stop([worker.process for worker in workers.values()], shutdown_seconds)


def _start(work: Work, is_replacement: bool) -> _Worker:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_run, args=(work, theirs))
    process.start()
    theirs.close()
    return _Worker(process, ours, is_replacement)


def _run(work: Work, readiness: Connection) -> None:
    # Ctrl-C reaches the workers too, and uvicorn raises it again after a clean shutdown.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    work(lambda: readiness.send(True))


def _was_ready(readiness: Connection) -> bool:
    with readiness:
        try:
            return bool(readiness.recv())
        except EOFError:
            return False


def _stop(processes: list[BaseProcess], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for process in processes:
        process.terminate()
    for process in processes:
        process.join(max(0.0, deadline - time.monotonic()))
        process.kill()
