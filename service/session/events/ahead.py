"""Events that the store has, but that the session has yet to reach.

Events are stored sooner than checkpoints, and a write that was not confirmed may have been made.
So a session that goes back, after a crash or an undone change, finds its history ahead of it.
Resent samples make those events again, and they must not be stored a second time.
"""

from collections.abc import Iterable

from service.session.events.entries import ConnectionEntry, CycleEntry, Entry

Numbered = tuple[int, Entry]


class Ahead:
    def __init__(self, events: Iterable[Numbered] = ()) -> None:
        """Only those events count that samples, or the end of a recording, can make again."""
        self.events = [
            (number, entry)
            for number, entry in events
            if not isinstance(entry, ConnectionEntry) or entry.state == "ended"
        ]

    def place(self, cycle: CycleEntry) -> tuple[int, bool]:
        """Return the number that a cycle must have, and whether it is stored already.

        If the sender does not resend, the count goes on from the stored cycles, which did happen.
        """
        number = cycle.cycle
        for place, (_, stored) in enumerate(self.events):
            if isinstance(stored, CycleEntry):
                # Not exactly: an overlapping resend can move the same cycle's end a little.
                if abs(stored.end - cycle.end) <= (stored.duration or 0.0) / 2:
                    del self.events[: place + 1]
                    return max(stored.cycle, cycle.cycle), True
                number = max(number, stored.cycle + 1)
        self.events.clear()
        return number, False

    def has(self, entry: Entry) -> bool:
        """Whether an event other than a cycle is stored already. Each is found once."""
        for place, (_, stored) in enumerate(self.events):
            if _identity(stored) == _identity(entry):
                del self.events[place]
                return True
        return False


def _identity(entry: Entry) -> object:
    return (entry.state, entry.cycle) if isinstance(entry, ConnectionEntry) else entry
