"""The `rope` command.

Each subcommand is a module of this package with `add_arguments(parser)` and `run(args) -> int`.
Only the chosen one is imported, and it imports what is heavy inside `run`, so help is instant.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from rope_engine.errors import RopeError

COMMANDS = {
    "serve": "run the service",
    "demo": "watch a simulated group drift in and out of step",
    "analyze": "find the rhythm in a recording, or the synchrony of several",
    "stream": "feed a running service from recordings or live streams",
}

INTERRUPTED = 130  # the shell's code for Ctrl-C
READER_GONE = 141  # the same for SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="rope", description="Live phase of any repeating signal.")
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    chosen = None
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        chosen = command if arguments[:1] == [name] else chosen
    if chosen is None:
        if parser.parse_args(arguments).version:
            from importlib.metadata import version

            print(f"rope {version('rope-phase')}")
            return 0
        parser.print_help()
        return 2

    module = import_module(f"{__name__}.{arguments[0]}")
    module.add_arguments(chosen)
    args = chosen.parse_intermixed_args(arguments[1:])  # as in a.csv --frame a.json b.csv ...
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(module.run(args))
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return READER_GONE
    except (RopeError, OSError) as error:
        print(f"rope {arguments[0]}: {error}", file=sys.stderr)
        return 2
