"""Finds exchange rates that contradict each other, as when one of them is quoted the other way up."""

from collections.abc import Sequence

import numpy as np

from models.arrays import Array
from models.data.factors import Factor
from models.notes import Note, name_some, warning

# Rates that are fixed at different hours differ by part of a day's move, so a gap must last or be large. In logs.
_LASTING_GAP, _LATEST_GAP = 0.01, 0.1
_ROWS = 20

Route = dict[int, int]
"""For each exchange rate's column, the power to which it is raised."""


def cross_notes(assets: Sequence[str], returns: Array, prices: Array, factors: Sequence[Factor]) -> list[Note]:
    """A warning on each pair that differs from what the pairs before it imply, on days when all have `returns`."""
    # Currencies that the pairs so far connect share a root. For each: that root, and the route to its price in it.
    links: dict[str | None, tuple[str | None, Route]] = {}
    notes = []
    for column, factor in enumerate(factors):
        if factor.type != "fx":
            continue
        base_root, base = links.get(factor.base, (factor.base, {}))
        quote_root, quote = links.get(factor.quote, (factor.quote, {}))
        circle = _product({column: 1}, quote, _inverse(base))  # the price of one root in the other
        if base_root == quote_root:
            fresh = ~np.isnan(returns[:, list(circle)]).any(axis=1)
            rates = prices[:, list(circle)][fresh][-_ROWS:] * [factors[each].scale for each in circle]
            notes += _contradiction(assets, rates, column, circle)
            continue
        links.setdefault(base_root, (base_root, {}))
        links |= {each: (quote_root, _product(own, circle)) for each, (root, own) in links.items() if root == base_root}
    return notes


def _product(*routes: Route) -> Route:
    powers = {column: sum(route.get(column, 0) for route in routes) for each in routes for column in each}
    return {column: power for column, power in powers.items() if power}


def _inverse(route: Route) -> Route:
    return {column: -power for column, power in route.items()}


def _contradiction(assets: Sequence[str], rates: Array, column: int, circle: Route) -> list[Note]:
    """The rates of a `circle` multiply to 1 if they agree."""
    gaps = np.log(rates) @ list(circle.values())
    if not len(gaps) or (abs(gaps[-1]) < _LATEST_GAP and min(abs(np.median(gaps)), abs(gaps[-1])) < _LASTING_GAP):
        return []
    quoted, others = rates[-1, list(circle).index(column)], [assets[each] for each in circle if each != column]
    message = (
        f"{assets[column]} is {quoted:.5g}, but it is {quoted / np.exp(gaps[-1]):.5g} by way of {name_some(others)}. "
        "Converted values then depend on which is used. Check which way up each is quoted, and its scale."
    )
    return [warning("inconsistent_rates", message, [assets[column], *others])]
