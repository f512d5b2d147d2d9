"""Gives the series of all the files of an upload their final names."""

from collections import Counter
from dataclasses import replace

import numpy as np

from models.data.panel import Series
from models.errors import InputError
from models.notes import name_some
from service.datasets.files.extraction import Extract

Titled = list[tuple[str | None, Extract]]
"""Each table with the name of its file or sheet."""


def _by_identifier(extracts: Titled) -> Titled:
    """A security has its latest ticker in every file. Those that share a ticker are followed by their identifiers."""
    listed = [
        (str(one.dates.max()), identifier, one.name)
        for _, found in extracts
        for one, identifier in zip(found.series, found.identifiers, strict=True)
        if identifier and one.dates is not None
    ]
    latest = {identifier: name for _, identifier, name in sorted(listed)}
    holders = Counter(latest.values())
    names = {key: name if holders[name] == 1 else f"{name} ({key})" for key, name in latest.items()}

    def renamed(found: Extract) -> list[Series]:
        return [
            replace(one, name=names.get(key, one.name))
            for one, key in zip(found.series, found.identifiers, strict=True)
        ]

    return [(title, replace(found, series=renamed(found))) for title, found in extracts]


def name_series(extracts: Titled, given: list[str] | None) -> list[Series]:
    """A lone series takes its file's name. So do, as a prefix, series whose names and dates meet in another file."""
    extracts = _by_identifier(extracts)
    for title, found in extracts:
        if repeated := [name for name, count in Counter(one.name for one in found.series).items() if count > 1]:
            if given and len(extracts) == 1 and len(given) == len(found.series):
                return [replace(one, name=name) for one, name in zip(found.series, _distinct(given), strict=True)]
            raise InputError(
                "repeated_asset",
                f"{f'{title}: ' if title else ''}Several columns have the heading {name_some(repeated)}. "
                "Choose among them with the columns option, or name them all with the assets option.",
            )
    first: dict[str, Series] = {}
    clashing = set()
    for one in (one for _, found in extracts if len(found.series) > 1 for one in found.series):
        if first.setdefault(one.name, one) is not one and _disagree(first[one.name], one):
            clashing.add(one.name)
    series = []
    for title, found in extracts:
        if title and len(found.series) == 1 and (len(extracts) > 1 or not found.named):
            series.append(replace(found.series[0], name=title))
        elif clashing & {one.name for one in found.series}:
            series += [replace(one, name=f"{title} {one.name}") for one in found.series]
        else:
            series += found.series
    if not given:
        return series
    names = list(dict.fromkeys(one.name for one in series))
    if len(given) != len(names):
        raise InputError(
            "unequal_lengths",
            f"The assets option needs one name for each of {name_some(names)}: {len(names)} in all, not {len(given)}.",
        )
    renamed = dict(zip(names, _distinct(given), strict=True))
    return [replace(one, name=renamed[one.name]) for one in series]


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise InputError("repeated_asset", "The assets option repeats a name. Give each asset its own.")
    return names


def _disagree(one: Series, other: Series) -> bool:
    if one.dates is None or other.dates is None:
        return True
    _, left, right = np.intersect1d(one.dates, other.dates, return_indices=True)
    return len(left) > 0 and float(np.mean(np.abs(one.values[left] - other.values[right]) > 0)) > 0.5
