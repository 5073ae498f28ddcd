"""`rope serve`: run the service."""

import argparse
import sys

FLAGS = ("host", "port", "workers", "data_dir", "https", "tls_cert", "tls_key")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Every setting can also come from the environment: ROPE_HOST, ROPE_PORT, ROPE_DATA_DIR, "
        "ROPE_REDIS_URL, ROPE_API_KEYS and the others in docs/deployment.md."
    )
    parser.add_argument(
        "--host",
        help="address to listen on; beyond loopback, callers need a key (default: 127.0.0.1)",
    )
    parser.add_argument("--port", type=int, help="port; 0 picks a free one (default: 8000)")
    parser.add_argument("--workers", type=int, help="processes; over 1 needs Redis (default: 1)")
    parser.add_argument("--data-dir", help="where state is kept (default: your data directory)")
    parser.add_argument(
        "--https",
        action="store_true",
        default=None,
        help="serve HTTPS, which phones need, with a self-signed certificate",
    )
    parser.add_argument("--tls-cert", metavar="FILE", help="serve HTTPS with this PEM certificate")
    parser.add_argument("--tls-key", metavar="FILE", help="its key (default: in the same file)")


def run(args: argparse.Namespace) -> int:
    from service.errors import StartupError
    from service.server import serve
    from service.settings import Settings

    flags = {name: getattr(args, name) for name in FLAGS}
    # An empty address, as from an unset shell variable, would mean every network.
    flags["host"] = (args.host or "").strip() or None
    try:
        return serve(Settings.load(**{k: v for k, v in flags.items() if v is not None}))
    except StartupError as error:
        print(f"rope serve: {error}", file=sys.stderr)
        return 2
