"""Read dates and times of day as seconds."""

import re
from contextlib import suppress
from datetime import date

from dateutil import parser

DAY = 86_400
HOUR = 3600
MAX_DATE_LENGTH = 64

_ENDING = (
    r"(?:(?P<mark>[.,:_ -])(?P<fraction>\d{1,12}))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:Z|[A-Z]{3,4})? ?(?P<zone>[-+]\d\d?(?::?\d\d)?)?"
)
_SPELLINGS = [
    re.compile(start + _ENDING.replace("_ -", marks), re.IGNORECASE)
    for start, marks in (
        (r"(?P<day>.*?)(?<![\d:])(?:(?P<h>\d{1,3}):)?(?P<m>\d\d?):(?P<s>\d\d?)", "_ "),
        # With no colons, as in file names, a date has to come first.
        (r"(?P<day>\d[\d./-]{6,8}\d)[T_ ](?P<h>\d\d)[.-](?P<m>\d\d)[.-](?P<s>\d\d)", "_ -"),
        (r"(?P<day>\d{8})[T_](?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)", "_"),
    )
]
_DATE_LAST = re.compile(r"(\d\d?:[\d:.,]+) (\d+[/.-]\d+[/.-]\d+)")


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) <= MAX_DATE_LENGTH:
        if late := _DATE_LAST.fullmatch(cell):
            cell = f"{late[2]} {late[1]}"
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(cell):
                return match
    return None


class DateReader:
    """Turns the stamps of one column, in order, into seconds since the first day's midnight.

    Only differences matter, so 01/02 needs no guess: when the date changes, the reading that
    makes the smaller step is the right one.
    """

    def __init__(self) -> None:
        self.midnight = 0  # Unix time at which the first day began, if the stamps name it
        self._day = ""
        self._days = 0
        self._wraps = 0
        self._last = 0.0

    def __call__(self, cell: str) -> float | None:
        match = _match(cell)
        if not match:
            return None
        hours = int(match["h"] or 0)
        if match["half"]:
            hours = hours % 12 + (12 if match["half"][0] in "pP" else 0)
        seconds = float(hours * HOUR + int(match["m"]) * 60 + int(match["s"]))
        if fraction := match["fraction"]:
            # After anything but a decimal mark it is a count of milliseconds, perhaps unpadded.
            places = len(fraction) if match["mark"] in ".," else max(len(fraction), 3)
            seconds += int(fraction) / 10**places
        if match["day"] and not match["h"]:
            seconds *= 60  # a date is followed by hours and minutes
        if match["day"] != self._day:
            if not self._day:
                with suppress(ValueError, OverflowError):
                    self.midnight = (_date(match["day"], False) - date(1970, 1, 1)).days * DAY
            self._days += _days_between(self._day, match["day"], seconds < self._last)
            self._day = match["day"]
        elif not self._day:
            turn = DAY if match["h"] else HOUR
            self._wraps += turn * round((self._last - seconds) / turn / 1.8)
        self._last = seconds
        return self._days * DAY + self._wraps + seconds - _zone_offset(match["zone"])


def _days_between(earlier: str, later: str, past_midnight: bool) -> int:
    try:
        steps = [(_date(later, order) - _date(earlier, order)).days for order in (False, True)]
    except (ValueError, OverflowError):  # the first date, or a month's name in another language
        return int(past_midnight)
    return min(steps, key=abs)


def _date(text: str, day_first: bool) -> date:
    text = text.strip("Tt_ ,-")
    return parser.parse(text, dayfirst=day_first, ignoretz=True).date()


def _zone_offset(zone: str | None) -> int:
    if not zone:
        return 0
    digits = zone[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return (int(hours) * HOUR + int(minutes) * 60) * (-1 if zone[0] == "-" else 1)
