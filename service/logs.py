"""Structured logs that hold no secrets and no samples."""

import json
import logging
import re
import sys
import traceback
from datetime import UTC, datetime
from typing import Any

from service.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_QUERY = re.compile(r"\?\S+")


def configure(settings: Settings) -> None:
    """Log to standard error: JSON lines, or text when a person is reading."""
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_text))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # Only ours: below WARNING, the libraries log headers and whole messages.
    logging.getLogger("service").setLevel(settings.log_level.upper())


def hide_queries() -> None:
    """Keep `?token=` out of uvicorn's own lines, however it was started."""
    for name in ("uvicorn.access", "uvicorn.error"):
        logging.getLogger(name).addFilter(_without_queries)


def _without_queries(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(_QUERY.sub("", a) if isinstance(a, str) else a for a in record.args)
    return True


class _Formatter(logging.Formatter):
    def __init__(self, as_text: bool) -> None:
        super().__init__()
        self._as_text = as_text

    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, Any] = {k: v for k, v in vars(record).items() if k not in _STANDARD}
        trace = ""
        if record.exc_info and (error := record.exc_info[1]):
            # Where it happened, but not its message, which may quote what was sent.
            trace = "".join(traceback.format_tb(error.__traceback__)) + type(error).__name__
        time, level = datetime.fromtimestamp(record.created, UTC), record.levelname.lower()
        if self._as_text:
            pairs = " ".join(f"{name}={json.dumps(v, default=str)}" for name, v in fields.items())
            line = f"{time.astimezone():%H:%M:%S} {level:7} {record.getMessage()}  {pairs}"
            return f"{line.rstrip()}\n{trace}".rstrip()
        head = {"time": time.isoformat(timespec="milliseconds"), "level": level}
        tail = {"traceback": trace} if trace else {}
        return json.dumps(head | {"message": record.getMessage()} | fields | tail, default=str)
