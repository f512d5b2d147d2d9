"""The warnings on a portfolio that is measured, but in part, or on inputs that may have been misread."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from models.data.factors import PRICE, Factor, assumption_notes
from models.data.guesses import is_upside_down
from models.data.sample import Sample
from models.notes import Note, name_some, warning
from models.portfolios.position_book import PositionBook
from models.portfolios.pricing import price_on
from models.risk.book import Book, Unmodelled
from models.risk.figure_notes import spell_amount

_FAR_APART, _FAR_APART_OVER_TIME = 2, 10
"""The ratio of a value to the stated one that prices alone hardly explain: on one day, and in a monitor or backtest."""
_HUNDREDFOLD = (40, 250)
_MATERIAL = 0.005
"""The share of a position's size by which a curve's convention must move its value to be warned of."""


def unmodelled_notes(unmodelled: Sequence[Unmodelled]) -> list[Note]:
    """A warning that names the largest of what is left out."""
    if not unmodelled:
        return []
    largest = sorted(unmodelled, key=lambda each: -abs(each.value or 0))
    listed = name_some([f"{each.id} ({each.reason.rstrip('.')})" for each in largest], 5)
    message = (
        f"the figures leave out {listed}. Add the data or positions that these need, or let a sensitivity stand in."
    )
    return [warning("unmodelled", message)]


def series_notes(book: Book, sample: Sample, is_priced: bool) -> list[Note]:
    """Warnings on the series that the book depends on. Scales and currencies count only if it `is_priced` on them."""
    if not sample.factors:
        return []
    rows = book.factors_held.tolist()
    held = {sample.assets[row]: sample.factors[row] for row in rows}
    matters = any("convention" in factor.assumed for factor in held.values()) and _convention_matters(book)
    notes = assumption_notes(held, ignored=() if matters else ("convention",)) + _silent_point_notes(held, sample)
    if is_priced and sample.prices is not None:
        notes += _inverted_pair_notes(held, sample.prices[-1, rows].tolist()) + _undeclared_notes(held, sample)
    return notes


def _inverted_pair_notes(held: Mapping[str, Factor], quotes: Sequence[float]) -> list[Note]:
    inverted = [
        name
        for (name, factor), quote in zip(held.items(), quotes, strict=True)
        if factor.base and factor.quote and is_upside_down(factor.base, factor.quote, quote * factor.scale)
    ]
    message = (
        f"the exchange rate {name_some(inverted)} is far too high or too low for the price of one base in its "
        "quote, so it is probably upside down. Swap its base and quote, or correct its scale."
    )
    return [warning("inverted_pair", message, inverted)] if inverted else []


def _undeclared_notes(held: Mapping[str, Factor], sample: Sample) -> list[Note]:
    if not any(each.type == "price" and (each.currency or each.scale != 1) for each in sample.factors):
        return []
    undeclared = [name for name, factor in held.items() if vars(factor) == vars(PRICE)]
    message = (
        f"{name_some(undeclared)} has no currency or scale, though other prices have, so it is taken to be in "
        "whole units of the portfolio's currency. Declare its currency and scale in factors."
    )
    return [warning("undeclared_factor", message, undeclared)] if undeclared else []


def _convention_matters(book: Book) -> bool:
    """Whether any position would be worth materially more or less if the doubtful par yields were zero rates."""
    if not isinstance(book, PositionBook) or not (market := book.valuation.market):
        return False
    doubtful = {factor.curve for factor in market.sample.factors if "convention" in factor.assumed}
    zero = [
        factor.model_copy(update={"convention": "zero"}) if factor.curve in doubtful else factor
        for factor in market.sample.factors
    ]
    market = replace(market, sample=replace(market.sample, factors=tuple(zero)))
    other = price_on(market, book.positions, True, lambda _: True)
    sizes = np.maximum(np.abs(book.values), book.notionals)
    return other.ids != book.ids or bool((np.abs(other.values - book.values) > _MATERIAL * sizes).any())


def _silent_point_notes(held: Mapping[str, Factor], sample: Sample) -> list[Note]:
    """A monitor or a backtest already warns of them as late prices."""
    silent = [] if sample.rolling else [name for name in sample.silent if name in held]
    message = (
        f"{name_some(silent)} has no recent values, so it is taken to have moved with the rest of its curve. Send its "
        "latest values, or leave it out of assets."
    )
    return [warning("curve_point_lost", message, silent)] if silent else []


def stated_value_notes(book: PositionBook, over_time: bool) -> list[Note]:
    """A warning on the positions whose value is far from the stated one, with the likely cause.

    Records state a derivative by its notional or by its value, so those are not compared.
    """
    limit = _FAR_APART_OVER_TIME if over_time else _FAR_APART
    whole = book.valuation
    stated = {
        place: value
        for own in whole.live.values()
        for place, value in compress(zip(own.places.tolist(), own["stated_value"], strict=True), own["stated_value"])
        if not whole.notionals[place]
    }
    apart = [place for place, value in stated.items() if not 1 / limit < whole.values[place] / value < limit]
    if not apart:
        return []
    apart.sort(key=lambda place: -abs(whole.values[place] - stated[place]))
    first = apart[0]
    cause = "Check its quantity, and the currency and scale of its prices."
    if _HUNDREDFOLD[0] < whole.values[first] / stated[first] < _HUNDREDFOLD[1]:
        cause = "Its prices are probably in pence, or in percent of par: declare them in factors with the scale 0.01."
    others = f" The same goes for {name_some([whole.ids[place] for place in apart[1:]])}." if apart[1:] else ""
    message = (
        f"{whole.ids[first]} is worth {spell_amount(whole.values[first])} at the data's prices, but its stated value "
        f"is {spell_amount(stated[first])}. {cause}{others}"
    )
    assets = (vars(whole.positions[place]).get("asset") for place in apart)
    return [warning("value_mismatch", message, dict.fromkeys(filter(None, assets)))]
