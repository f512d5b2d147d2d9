"""Settles the currency of a file's values and the unit of its weights, which many files do not state."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import isclose
from statistics import median

from models.errors import InputError
from models.notes import Note, info, name_some, warning
from service.datasets.holdings.asset_classes import Kind
from service.datasets.holdings.kinds import cash_currency, kind_of
from service.datasets.holdings.lines import Line

# Weights are rounded, and files leave out small balances.
_WEIGHT_TOLERANCE = 0.05
# Fractions add up to less even in a levered fund, and percentages to more even in a list of the ten largest.
_MOST_GROSS_FRACTION = 5


def separate_listings(lines: Sequence[Line]) -> list[Line]:
    """A currency column is that of the listings if values in several currencies are in proportion to their weights."""
    sized = [
        (line.currency, line.value / line.weight) for line in lines if line.value and line.weight and line.currency
    ]
    by_currency = {currency: median(ratio for own, ratio in sized if own == currency) for currency in dict(sized)}
    ratios = by_currency.values()
    if len(ratios) < 2 or not isclose(min(ratios), max(ratios), rel_tol=_WEIGHT_TOLERANCE):
        return list(lines)
    return [replace(line, currency=None, listing_currency=line.listing_currency or line.currency) for line in lines]


def portfolio_currency(lines: Sequence[Line], stated: str | None) -> tuple[str | None, list[Note]]:
    """The stated currency, else that of the values, else that of the cash held at par, else that of the listings."""
    if stated:
        return stated, []
    at_par = {cash_currency(line) for line in lines if line.is_at_par and kind_of(line) is Kind.CASH}
    listings = Counter(filter(None, (line.currency or line.listing_currency or line.value_currency for line in lines)))
    for found in ({line.value_currency for line in lines}, {line.currency for line in lines}, at_par, set(listings)):
        if len(known := found - {None}) == 1:
            return known.pop(), []
    if not listings:
        return None, []
    commonest = listings.most_common(1)[0][0]
    message = (
        f"The file has positions in {name_some(sorted(listings))}, and does not say in which currency the portfolio "
        f"is kept. {commonest} was taken, as the commonest. Set currency to confirm or change that."
    )
    return commonest, [warning("guessed_currency", message)]


def check_value_currency(line: Line, currency: str | None) -> None:
    """Refuses to size a holding by a value that may be in another currency than the portfolio's."""
    if (own := line.value_currency or line.currency or currency) != currency:
        raise InputError(
            "foreign_value",
            f"{line.describe()} has no quantity, and its value seems to be in {own}, not in the portfolio's "
            f"{currency}. Add quantities, or set value_currency={currency} if all the values are in {currency}.",
        )


def weight_unit(lines: Sequence[Line]) -> tuple[float, list[Note]]:
    """What the whole portfolio weighs as the file writes it: 100 for percent, 1 for fractions."""
    weights = [line.weight for line in lines if line.weight is not None]
    percent = any(line.in_percent for line in lines) or sum(map(abs, weights)) > _MOST_GROSS_FRACTION
    whole, unit = (100, "percentages") if percent else (1, "fractions")
    message = f"The weights were read as {unit}, and add up to {sum(weights) / whole:.1%}."
    if isclose(sum(weights), whole, rel_tol=_WEIGHT_TOLERANCE):
        return whole, [info("weight_unit", message)]
    advice = " They were not rescaled. Check their unit, and that the file lists the whole portfolio."
    return whole, [warning("weights_incomplete", message + advice)]
