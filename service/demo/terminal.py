"""Show a group's reports as text: redrawn in place on a terminal, a line a second elsewhere."""

import math
import os
import shutil
import sys

from service.wire.group import GroupReport, Member

LINE_SECONDS = 1.0
LONGEST_TRACK = 40  # characters
BESIDE_TRACK = 38  # characters of name and figures


class Panel:
    """Each member's phase as a mark that runs along a track."""

    def __init__(self) -> None:
        self._height = 0

    def show(self, seconds: float, report: GroupReport) -> None:
        columns = shutil.get_terminal_size().columns
        width = max(8, min(LONGEST_TRACK, columns - BESIDE_TRACK))
        lines = [
            f"{'':10} {'0':<{width // 2}}{'2 pi':>{width - width // 2}}  phase    lag  a minute"
        ]
        lines += [f"{m.name or m.id:10} {_track(m, width)}" for m in report.members]
        if report.order is None:
            lines += ["", "Synchrony"]
        else:
            bar = "#" * round(report.order * width)
            lines += [
                "",
                f"{'Synchrony':10} {bar:.<{width}}  {report.order:5.2f}  {_verdict(report.order)}",
            ]
        up = f"\x1b[{self._height}F" if self._height else ""
        print(up + "\n".join(f"{line[: columns - 1]}\x1b[K" for line in lines), flush=True)
        self._height = len(lines)


class Log:
    """One line a second, with no control codes."""

    def __init__(self) -> None:
        self._due = -math.inf

    def show(self, seconds: float, report: GroupReport) -> None:
        if seconds < self._due or report.order is None:
            return
        if self._due == -math.inf:
            print(f"time  {'phase of each dancer (rad)':{6 * len(report.members)}}synchrony")
        self._due = math.floor(seconds) + LINE_SECONDS
        phases = "".join(
            "   -  " if m.phase is None else f"{m.phase:4.2f}  " for m in report.members
        )
        print(f"{seconds:3.0f}s  {phases}{report.order:4.2f}  {_verdict(report.order)}", flush=True)


def is_terminal() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


def _track(member: Member, width: int) -> str:
    if member.phase is None or member.frequency is None:
        return f"{'.' * width}  {member.status}"
    place = min(int(member.phase / math.tau * width), width - 1)
    track = f"{'.' * place}O".ljust(width, ".")
    return f"{track}  {member.phase:5.2f}  {member.lag or 0:+5.2f}  {60 * member.frequency:8.1f}"


def _verdict(order: float) -> str:
    return "in step" if order > 0.9 else "drifting" if order > 0.5 else "out of step"
