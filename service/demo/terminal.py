"""Show a group's reports as text: redrawn in place on a terminal, a line a second elsewhere."""

import io
import math
import os
import shutil
import sys

import segno

from rope_client.models import GroupReport, Member

LINE_SECONDS = 1.0
LONGEST_TRACK = 40  # characters
MAX_ROWS = 12  # the page shows everyone
BESIDE_TRACK = 45  # characters of name and figures
CLOSE = 0.9  # an order or a locking value above this is in step, or steady


class Panel:
    """Each member's phase as a mark that runs along a track."""

    def __init__(self) -> None:
        self._height = 0

    def show(self, seconds: float, report: GroupReport) -> None:
        columns = shutil.get_terminal_size().columns
        width = max(8, min(LONGEST_TRACK, columns - BESIDE_TRACK))
        scale = f"{'0':<{width // 2}}{'2 pi':>{width - width // 2}}"
        lines = [f"{'':10} {scale}  phase  lag: rad     ms   /min"]
        lines += [f"{_name(m):10} {_track(m, width)}" for m in report.members[:MAX_ROWS]]
        if report.order is None:
            lines += ["", "Synchrony"]
        else:
            bar = "#" * round(report.order * width)
            lines += [
                "",
                f"{'Synchrony':10} {bar:.<{width}}  {report.order:5.2f}  {verdict(report)}",
            ]
        up = f"\x1b[{self._height}F" if self._height else ""
        text = "\n".join(f"{line[: columns - 1]}\x1b[K" for line in lines)
        print(f"{up}{text}\x1b[J", flush=True)
        self._height = len(lines)


class Log:
    """One line a second, with no control codes."""

    def __init__(self) -> None:
        self._due = -math.inf

    def show(self, seconds: float, report: GroupReport) -> None:
        if seconds < self._due or all(member.phase is None for member in report.members):
            return
        if self._due == -math.inf:
            print(f"time  {'phase of each member (rad)  ':{6 * len(report.members)}}synchrony")
        self._due = math.floor(seconds) + LINE_SECONDS
        phases = "".join(
            "   -  " if m.phase is None else f"{m.phase:4.2f}  " for m in report.members
        )
        order = "" if report.order is None else f"{report.order:4.2f}  {verdict(report)}"
        print(f"{seconds:3.0f}s  {phases}{order}".rstrip(), flush=True)


def print_qr(text: str) -> None:
    code = segno.make_qr(text, error="L", boost_error=False)
    try:
        "▀▄█".encode(sys.stdout.encoding or "ascii")
    except UnicodeEncodeError:
        return code.terminal(border=2)  # twice the size, in plain spaces
    drawn = io.StringIO()
    code.terminal(drawn, border=2, compact=True)
    # The blocks are the light modules, so the colours must not depend on the terminal's theme.
    line = "\x1b[97;40m{}\x1b[0m" if is_terminal() else "{}"
    print("\n".join(map(line.format, drawn.getvalue().splitlines())))


def is_terminal() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


def _name(member: Member) -> str:
    """A name comes from a stranger's phone, so it must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() else " " for c in member.name or member.id)[:10]


def _track(member: Member, width: int) -> str:
    if member.phase is None or member.frequency is None:
        return f"{'.' * width}  {member.status}"
    place = min(int(member.phase / math.tau * width), width - 1)
    track = f"{'.' * place}O".ljust(width, ".")
    lags = f"{member.lag or 0:+8.2f}  {member.lag_ms or 0:+5.0f}"
    return f"{track}  {member.phase:5.2f}  {lags}  {60 * member.frequency:5.1f}"


def verdict(report: GroupReport) -> str:
    """The order says how close the members are now. Only locking says whether that changes."""
    if report.lags_meaningful and (report.order or 0) > CLOSE:
        return "in step"
    rows = report.pairs.plv if report.pairs else []
    locking = [plv for i, row in enumerate(rows) for plv in row[:i] if plv is not None]
    if not locking:
        return "not in step" if report.lags_meaningful else ""
    return "locked at a steady lag" if min(locking) > CLOSE else "drifting"
