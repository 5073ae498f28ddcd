"""Turn a marker stream's samples into marks for the members of a session or a group."""

from collections import deque
from collections.abc import Callable, Iterable

from service.cli.streaming.lsl.inlet import Chunk, Inlet

MAX_WAITING = 1000  # marks for one member whose samples are late; then the oldest go


class Marks:
    """Calls `send(member, t)` for each marker, once that member's samples have reached it.

    With `only`, markers whose first channel holds other text, or another number, are left out.
    """

    def __init__(
        self,
        inlet: Inlet,
        members: Iterable[str],
        send: Callable[[str, float], object],
        only: str | None = None,
    ) -> None:
        self.inlet, self._send, self._only = inlet, send, only
        self._waiting = {name: deque[float](maxlen=MAX_WAITING) for name in members}

    def add(self, chunk: Chunk) -> None:
        for t, value in zip(chunk.t.tolist(), chunk.x[:, 0].tolist(), strict=True):
            text = value.decode(errors="replace") if isinstance(value, bytes) else f"{value:.15g}"
            if self._only in (None, text):
                for waiting in self._waiting.values():
                    waiting.append(t)

    def reached(self, member: str, t: float) -> None:
        waiting = self._waiting.get(member)
        while waiting and waiting[0] <= t:
            self._send(member, waiting.popleft())
