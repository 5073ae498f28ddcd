"""Tell someone who is waiting how far a command has got. Quick work shows nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PATIENCE = 1.0  # seconds before anything is shown
REDRAW = 0.1  # seconds between updates of a terminal's bar
LOGGED = 5.0  # seconds between lines when stderr is a file
BAR = 24  # characters
LOADING = 4.0  # seconds; loading cached kernels seldom takes longer


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1."""
    terminal = sys.stderr.isatty()
    due = time.monotonic() + PATIENCE
    drawn = ""

    def report(share: float) -> None:
        nonlocal due, drawn
        if time.monotonic() < due:
            return
        due = time.monotonic() + (REDRAW if terminal else LOGGED)
        if terminal:
            drawn = f"{label} [{'#' * round(share * BAR):{BAR}}] {share:4.0%}"
            print(f"\r{drawn}", end="", file=sys.stderr, flush=True)
        else:
            print(f"{label} {share:.0%}", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if drawn:
            print(f"\r{' ' * len(drawn)}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def compiling_notice() -> Iterator[None]:
    """Explain the wait, if the engine's first call inside turns out to compile its kernels."""
    message = "Loading the engine. The first run also compiles it, which takes about a minute."
    timer = threading.Timer(LOADING, print, [message], {"file": sys.stderr, "flush": True})
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
