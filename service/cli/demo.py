"""`rope demo`: start the service, and show simulated dancers or real phones streaming into it."""

import argparse
import ipaddress
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from service.cli.progress import compiling_notice
from service.errors import StartupError

USUAL_PORT = 8000
UNATTENDED_SECONDS = 24.0  # one round: in step, out of step, and in step again


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=_seconds,
        metavar="SECONDS",
        help="stop after this long; inf for never (default: Ctrl-C, or "
        f"{UNATTENDED_SECONDS:g} s of dancers with no browser or no terminal)",
    )
    parser.add_argument("--no-browser", action="store_true", help="don't open the live page")
    parser.add_argument(
        "--port", type=_port, help=f"(default: {USUAL_PORT}, or a free one if that is taken)"
    )
    parser.add_argument(
        "--phone", action="store_true", help="print a QR code for real phones to join, over HTTPS"
    )
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        help="with --phone, this machine's address on the phones' network (default: ask)",
    )


def run(args: argparse.Namespace) -> int:
    from rope_client import Refused

    # Being told to stop must also remove the temporary data.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if args.host and not args.phone:
            raise StartupError("--host is only for --phone. The dancers need no network.")
        with suppress(KeyboardInterrupt):
            (_phones if args.phone else _dancers)(args)
    except StartupError as error:
        print(f"rope demo: {error}", file=sys.stderr)
        return 2
    except Refused as error:
        if error.code not in ("not_found", "deleted", "taken_over"):
            raise
        print("\nThe demo has ended, since a part of it was deleted or taken over.")
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


@contextmanager
def _service(port: int | None, **settings: Any) -> Iterator[tuple[str, Path]]:
    """Yields its URL and its data folder. ROPE_* is ignored: it may point at a real deployment."""
    from tempfile import TemporaryDirectory

    from rope_engine import warm_up
    from service.server import running
    from service.settings import Settings

    with compiling_notice():
        warm_up()
    with TemporaryDirectory(prefix="rope-demo-") as folder, ExitStack() as stack:

        def start(port: int) -> str:
            chosen = Settings(port=port, data_dir=Path(folder), **settings)
            return stack.enter_context(running(chosen))

        try:
            url = start(USUAL_PORT if port is None else port)
        except StartupError:
            if port is not None:
                raise
            url = start(0)
        yield url, Path(folder)


def _dancers(args: argparse.Namespace) -> None:
    from rope_client import Client
    from service.demo.dancers import Dancers
    from service.demo.terminal import Log, Panel, is_terminal

    with _service(args.port) as (url, _), Client(url) as client:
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


def _phones(args: argparse.Namespace) -> None:
    import secrets

    from rope_client import Client
    from service.demo.phones import Phones
    from service.demo.terminal import Log, Panel, is_terminal, print_qr
    from service.tls import self_signed_files

    host, key = _phone_host(args.host), f"rope_{secrets.token_urlsafe(24)}"
    with (
        _service(args.port, host=host, https=True, api_keys=[key]) as (url, folder),
        Client(url, key, verify=str(self_signed_files(folder).cert)) as client,
        closing(Phones(client)) as phones,
    ):
        print(f"Join link: {phones.join_url}\nLive page: {phones.watch_url}")
        print(f"Key, to change things at {url}: {key}\n")
        print_qr(phones.join_url)
        print(
            "Scan this with one phone or several on the same network. The certificate is "
            "self-signed,\nso accept the browser's warning. If the code is cut off, enlarge this "
            "window.\nCtrl-C stops the demo.\n",
            flush=True,
        )
        if not args.no_browser:
            _open(phones.watch_url)
        display = Panel() if is_terminal() else Log()
        for seconds, report in phones.watch():
            if report.members:
                display.show(seconds, report)
            if seconds >= (args.duration or math.inf):
                break


def _phone_host(given: str | None) -> str:
    """The address to listen on. Beyond loopback, the user either names it or agrees to it."""
    from service.addresses import WILDCARDS, network_addresses

    if given and given not in WILDCARDS:
        try:
            return str(ipaddress.ip_address(given))
        except ValueError:
            raise StartupError("--host must be an IP address, such as 192.168.1.20.") from None
    if not (found := network_addresses()):
        raise StartupError("This machine is on no network. Connect it to the phones' Wi-Fi.")
    choices = f"--host {' or --host '.join(found)}"
    if given:
        raise StartupError(f"The QR code needs one address. Give {choices}.")
    if not sys.stdin.isatty():
        raise StartupError(f"Phones need it to listen on the network. To allow it, give {choices}.")
    print("For phones to reach it, the demo must listen on the network. It will need a key.")
    with suppress(EOFError):
        for address in found:
            if input(f"Listen on {address}? [y/N] ").strip().lower() in ("y", "yes"):
                return address
    raise StartupError("No address was chosen, so nothing was started.")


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
