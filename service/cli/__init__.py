"""The `rope` command.

Each subcommand is a module of this package with `add_arguments(parser)` and `run(args) -> int`.
Only the chosen one is imported, and it imports what is heavy inside `run`, so help is instant.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from rope_engine.errors import RopeError

COMMANDS = {
    "serve": "run the service",
    "demo": "watch a simulated group drift in and out of step",
    "analyze": "find the rhythm in a recording",
    "stream": "replay a recording into a running service",
}

INTERRUPTED = 130  # the shell's code for Ctrl-C
READER_GONE = 141  # the same for SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="rope", description="Live phase of any repeating signal.")
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if arguments[:1] == [name]:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)

    args = parser.parse_args(arguments)
    if args.version:
        from importlib.metadata import version

        print(f"rope {version('rope-phase')}")
        return 0
    if args.command is None:
        parser.print_help()
        return 2
    try:
        return int(args.run(args))
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return READER_GONE
    except (RopeError, OSError) as error:
        print(f"rope {args.command}: {error}", file=sys.stderr)
        return 2
