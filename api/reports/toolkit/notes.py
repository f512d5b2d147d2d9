"""Notes arranged for a reader: the warnings first, and near-duplicates said once."""

import re
from collections import Counter
from collections.abc import Sequence

from models.notes import Note, name_some

_WARNINGS_OF_A_KIND = 3
"""So many warnings of one code lead a page. The others stand in full at its end."""

_FIGURE = re.compile(r"[-+−]?\d[\d.,e+-]*")


def split_notes(notes: Sequence[Note]) -> tuple[list[str], list[str]]:
    """The messages that a reader should see before the figures, and those that can wait until the end."""
    distinct = list(dict.fromkeys(notes))
    seen = Counter[str]()
    leading: list[Note] = []
    further: list[Note] = []
    for note in distinct:
        if note.severity == "warning":
            seen[note.code] += 1
            (leading if seen[note.code] <= _WARNINGS_OF_A_KIND else further).append(note)
    first = [note.message for note in leading]
    if further:
        assets = list(dict.fromkeys(asset for note in further for asset in note.assets))
        about = f", about {name_some(assets, 20)}" if assets else ""
        first.append(f"The notes at the end have {len(further)} more like these{about}.")
    return first, [note.message for note in further] + _merged([note for note in distinct if note.severity == "info"])


def _merged(notes: Sequence[Note]) -> list[str]:
    """Notes about assets that differ only in their names and figures become the first of them, and a list of names."""
    alike: dict[tuple[str, str], list[Note]] = {}
    for note in notes:
        wording = _FIGURE.sub("", note.message.removeprefix(f"{name_some(note.assets)}: "))
        alike.setdefault((note.code, wording if note.assets else note.message), []).append(note)
    messages = []
    for first, *others in alike.values():
        assets = [asset for note in others for asset in note.assets if asset not in first.assets]
        likewise = f" Likewise for {name_some(list(dict.fromkeys(assets)), 20)}." if assets else ""
        messages += [first.message + likewise] if assets else [note.message for note in (first, *others)]
    return messages
