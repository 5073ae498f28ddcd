"""A thread that calls `on_cue` at each cue's moment, whatever the caller's thread is doing."""

import threading
import time
from bisect import insort
from collections.abc import Callable

from rope_client.core.connection import logger
from rope_client.core.cues import LATE_SECONDS, TimedCue
from rope_client.models import Cue


class CueTimer:
    def __init__(self, on_cue: Callable[[str, Cue], object]) -> None:
        self._on_cue, self._waiting, self._stopped = on_cue, list[TimedCue](), False
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="rope cues", daemon=True).start()

    def add(self, cue: TimedCue) -> None:
        with self._changed:
            insort(self._waiting, cue, key=lambda each: each.at)
            self._changed.notify()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify()

    def _run(self) -> None:
        while due := self._next():
            try:
                if time.monotonic() <= due.at + LATE_SECONDS:
                    self._on_cue(due.session, due.cue)
            except Exception:
                logger.exception("on_cue failed")

    def _next(self) -> TimedCue | None:
        with self._changed:
            while not self._stopped:
                left = self._waiting[0].at - time.monotonic() if self._waiting else None
                if left is not None and left <= 0:
                    return self._waiting.pop(0)
                self._changed.wait(left)
        return None
