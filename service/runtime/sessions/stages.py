"""The stages of a session in memory, and the only moves between them.

    READY ─begin→ WORKING ─commit→ COMMITTING ─save→ CONFIRMING ─saved, or failed and undone→ READY
                  WORKING ─keep or undo→ READY
    READY ─release→ RELEASING ─save→ LEAVING ─saved→ GONE, or ─failed→ READY
    any ─drop→ GONE

A save that was under way before `commit` or `release` settles neither, hence two stages for each.
"""

from enum import Enum, auto


class Stage(Enum):
    READY = auto()  # small messages are applied in place
    WORKING = auto()  # being changed, so it is shown and saved as it was before
    COMMITTING = auto()  # changed; the next save decides whether that stands
    CONFIRMING = auto()  # that save is under way
    RELEASING = auto()  # the next save gives it up
    LEAVING = auto()  # that save is under way
    GONE = auto()  # no longer this replica's


class Move(Enum):
    BEGIN = auto()
    KEEP = auto()
    UNDO = auto()
    COMMIT = auto()
    RELEASE = auto()
    SAVE = auto()
    SAVED = auto()
    FAILED = auto()
    DROP = auto()


_NEXT = {
    (Stage.READY, Move.BEGIN): Stage.WORKING,
    (Stage.WORKING, Move.KEEP): Stage.READY,
    (Stage.WORKING, Move.UNDO): Stage.READY,
    (Stage.WORKING, Move.COMMIT): Stage.COMMITTING,
    (Stage.COMMITTING, Move.SAVE): Stage.CONFIRMING,
    (Stage.CONFIRMING, Move.SAVED): Stage.READY,
    (Stage.CONFIRMING, Move.FAILED): Stage.READY,
    (Stage.READY, Move.RELEASE): Stage.RELEASING,
    (Stage.RELEASING, Move.SAVE): Stage.LEAVING,
    (Stage.LEAVING, Move.SAVED): Stage.GONE,
    (Stage.LEAVING, Move.FAILED): Stage.READY,
}
_OF_THE_SAVER = (Move.SAVE, Move.SAVED, Move.FAILED)  # which does not wait for any stage


def after(stage: Stage, move: Move) -> Stage:
    if stage is Stage.GONE or move is Move.DROP:
        return Stage.GONE
    if following := _NEXT.get((stage, move)):
        return following
    if move in _OF_THE_SAVER:
        return stage
    raise RuntimeError(f"A session that is {stage.name} cannot {move.name}.")
