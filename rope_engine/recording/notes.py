"""Tell the user how a file was understood."""

from rope_engine.recording.clocks.timing import TimedTable
from rope_engine.recording.columns.roles import Role
from rope_engine.recording.table import Column, listed, printable

LEFT_OUT: dict[Role, str] = {
    "clock": "other clocks",
    "counter": "counters",
    "status": "status",
    "text": "text",
    "empty": "empty",
}


def joined_notes(notes: dict[TimedTable, list[str]]) -> list[str]:
    """Notes that hold for every table once, and the others under their table's name."""
    first = next(iter(notes.values()))
    common = [note for note in dict.fromkeys(first) if all(note in own for own in notes.values())]
    return common + [
        f"{printable(timed.table.name)}: {note}"
        for timed, own in notes.items()
        for note in own
        if note not in common
    ]


def column_notes(chosen: list[Column], tables: list[TimedTable]) -> list[str]:
    """Which columns are the signals, which are not, and what was missing from them."""
    notes = [f"Signals: {listed(chosen)}."]
    unused = [
        (column, role)
        for timed in tables
        for column, role in timed.roles.items()
        if column not in chosen and column is not timed.clock and (column.title or role != "empty")
    ]
    groups = {
        label: [column for column, own in unused if own == role] for role, label in LEFT_OUT.items()
    }
    if left_out := [f"{listed(group)} ({label})" for label, group in groups.items() if group]:
        notes.append(f"Not signals: {'; '.join(left_out)}.")
    if damaged := [column for column in chosen if column.unreadable]:
        notes.append(
            f"Cells that are not numbers, taken as missing: {sum(c.unreadable for c in damaged):,} "
            f"(first, {damaged[0].first_unreadable})."
        )
    if count := sum(column.infinite for column in chosen):
        notes.append(f"Infinite values, taken as missing: {count:,}.")
    return notes
