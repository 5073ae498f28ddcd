"""`rope demo`: start the service, stream a simulated group into it, and show what comes back."""

import argparse
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from service.cli.progress import compiling_notice

USUAL_PORT = 8000
UNATTENDED_SECONDS = 24.0  # one round: in step, out of step, and in step again


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=_seconds,
        metavar="SECONDS",
        help="stop after this long; inf for never (default: Ctrl-C, or "
        f"{UNATTENDED_SECONDS:g} s with no browser or no terminal)",
    )
    parser.add_argument("--no-browser", action="store_true", help="don't open the live page")
    parser.add_argument(
        "--port", type=_port, help=f"(default: {USUAL_PORT}, or a free one if that is taken)"
    )


def run(args: argparse.Namespace) -> int:
    from rope_engine import RopeError
    from service.errors import StartupError

    # Being told to stop must also remove the temporary data.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), _service(args.port) as url:
            _show(url, args)
    except (RopeError, StartupError) as error:
        print(f"rope demo: {error}", file=sys.stderr)
        return 2
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


@contextmanager
def _service(port: int | None) -> Iterator[str]:
    """On loopback, with data of its own. ROPE_* is ignored: it may point at a real deployment."""
    from tempfile import TemporaryDirectory

    from rope_engine import warm_up
    from service.errors import StartupError
    from service.server import running
    from service.settings import Settings

    with compiling_notice():
        warm_up()
    with TemporaryDirectory(prefix="rope-demo-") as folder, ExitStack() as stack:

        def start(port: int) -> str:
            return stack.enter_context(running(Settings(port=port, data_dir=Path(folder))))

        try:
            url = start(USUAL_PORT if port is None else port)
        except StartupError:
            if port is not None:
                raise
            url = start(0)
        yield url


def _show(url: str, args: argparse.Namespace) -> None:
    from service.client import Client
    from service.demo.dancers import Dancers
    from service.demo.terminal import Log, Panel, is_terminal

    with Client(url) as client:
        dancers = Dancers(client)
        page = f"{url}/#/groups/{dancers.group}"
        opened = not args.no_browser and _open(page)
        duration = args.duration or (math.inf if opened and is_terminal() else UNATTENDED_SECONDS)
        ending = "Ctrl-C stops it" if math.isinf(duration) else f"It runs for {duration:g} s"
        print(
            f"{len(dancers.sessions)} simulated dancers stream their hand positions to ROPE over "
            f"websockets.\nIt answers with their phases, as they drift in and out of step.\n"
            f"{ending}.\n\nLive page: {page}\n",
            flush=True,
        )
        display = Panel() if is_terminal() else Log()
        with suppress(KeyboardInterrupt), closing(dancers.dance()) as dance:
            for seconds in dance:
                display.show(seconds, client.group(dancers.group).report)
                if seconds >= duration:
                    break
        views = [client.session(id) for id in dancers.sessions]
    samples, cycles = sum(view.samples for view in views), sum(view.cycle for view in views)
    print(f"\n{samples:,} samples answered, {cycles:,} cycles counted.")
    print("Next: `rope analyze FILE` for a recording of your own, or `rope serve`.")


def _open(page: str) -> bool:
    """Open the page, if there is a screen. Elsewhere a text browser would take the terminal."""
    import webbrowser

    screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if not screen and sys.platform not in ("darwin", "win32"):
        return False
    try:
        browser = webbrowser.get()
    except webbrowser.Error:
        return False
    # Some browsers return only when they are closed.
    threading.Thread(target=browser.open, args=(page,), daemon=True).start()
    return True


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError("must be a positive number of seconds")


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("must be a number from 0 to 65535")
    return int(text)
