"""Notes arranged for a reader: the warnings first, and of many that are alike only the first few."""

from collections import Counter
from collections.abc import Sequence

from models.notes import Note, name_some

_MOST_OF_A_KIND = 3


def split_notes(notes: Sequence[Note]) -> tuple[list[str], list[str]]:
    """The messages that a reader should see before the figures, and those that can wait until the end."""
    warnings, further = _first_of_each_kind([note for note in notes if note.severity == "warning"])
    remarks, repeats = _first_of_each_kind([note for note in notes if note.severity == "info" and note.assets])
    general = dict.fromkeys(note for note in notes if note.severity == "info" and not note.assets)
    first = [note.message for note in warnings]
    if further:
        first.append(f"The notes at the end have {len(further)} more like these{_about(further)}.")
    last = [note.message for note in (*further, *general, *remarks)]
    if repeats:
        last.append(f"The JSON has {len(repeats):,} more like these{_about(repeats)}.")
    return first, last


def _first_of_each_kind(notes: Sequence[Note]) -> tuple[list[Note], list[Note]]:
    """The first few of each code, and the others."""
    seen = Counter[str]()
    first: list[Note] = []
    others: list[Note] = []
    for note in {note.message: note for note in notes}.values():
        seen[note.code] += 1
        (first if seen[note.code] <= _MOST_OF_A_KIND else others).append(note)
    return first, others


def _about(notes: Sequence[Note]) -> str:
    assets = list(dict.fromkeys(asset for note in notes for asset in note.assets))
    return f", about {name_some(assets, 20)}" if assets else ""
