"""Refuses the names of assets that a sample lacks, and suggests what may have been meant."""

import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches

from models.data.sample import Sample
from models.errors import InputError
from models.notes import name_some

_MOST_SEARCHED = 25
"""Only so many names are compared with every asset. The others are matched apart from case and punctuation."""
_LEAST_LIKENESS = 0.7


def check_assets(names: Collection[str], sample: Sample, places: Mapping[str, str] | None = None) -> None:
    """Refuse every unknown name at once. `places` says where each was written. An unusable asset counts as known."""
    known = {*sample.assets, *sample.left_out}
    if unknown := [name for name in names if name not in known]:
        listed = ", ".join(with_near_matches(unknown, sample.assets, places or {}))
        raise InputError("unknown_asset", f"the data has no {listed}; the assets are {name_some(sample.assets, 20)}.")


def with_near_matches(unknown: Iterable[str], known: Iterable[str], places: Mapping[str, str]) -> list[str]:
    """Each unknown name, with its place and the known name most like it: `BRKB (did you mean BRK.B?)`."""
    by_letters = {_letters(name): name for name in known}
    spelt = []
    for count, name in enumerate(unknown):
        letters = _letters(name)
        if letters not in by_letters and count < _MOST_SEARCHED:
            letters = next(iter(get_close_matches(letters, by_letters, 1, _LEAST_LIKENESS)), letters)
        remarks = [places.get(name), f"did you mean {by_letters[letters]}?" if letters in by_letters else None]
        spelt.append(f"{name} ({'; '.join(filter(None, remarks))})" if any(remarks) else name)
    return spelt


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
