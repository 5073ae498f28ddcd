"""Who has been in a stored group, and when.

Its record has `moves`, each [time, session, joined], and `numbers`, in order of first joining.
Records of earlier releases may have neither.
"""

from itertools import count
from typing import Any

Doc = dict[str, Any]

MAX_MOVES = 512  # joins and leaves that a group remembers


def numbers(group: Doc) -> dict[str, int]:
    """Everyone who is or was a member. Each keeps the lowest number that was free on joining."""
    everyone = dict.fromkeys([*group["members"], *(id for _, id, _ in group.get("moves", []))])
    kept = {id: number for id, number in group.get("numbers", {}).items() if id in everyone}
    taken = set(kept.values())
    free = (number for number in count() if number not in taken)
    return kept | {id: next(free) for id in everyone if id not in kept}


def with_members(group: Doc, members: list[str], now: float) -> Doc:
    moves = [[now, id, id in members] for id in sorted({*group["members"]} ^ {*members})]
    moves = (group.get("moves", []) + moves)[-MAX_MOVES:]
    changed = group | {"numbers": numbers(group), "members": members, "moves": moves}
    return changed | {"numbers": numbers(changed)}


def removed_since(group: Doc, session: str, moment: float) -> bool:
    """Whether the session was removed after this time, and has not been added again."""
    moves = group.get("moves", [])
    return session not in group["members"] and any(
        id == session and not joined and at > moment for at, id, joined in moves
    )
