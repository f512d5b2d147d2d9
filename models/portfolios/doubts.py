"""The warnings on a portfolio that is measured, but in part, or on inputs that may have been misread."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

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
    if not is_priced or sample.prices is None:
        return notes
    quotes = zip(held.items(), sample.prices[-1, rows].tolist(), strict=True)
    if inverted := [
        name
        for (name, factor), quote in quotes
        if factor.base and factor.quote and is_upside_down(factor.base, factor.quote, quote * factor.scale)
    ]:
        message = (
            f"the exchange rate {name_some(inverted)} is far too high or too low for the price of one base in its "
            "quote, so it is probably upside down. Swap its base and quote, or correct its scale."
        )
        notes.append(warning("inverted_pair", message, inverted))
    undeclared = [name for name, factor in held.items() if factor.type == "price" and vars(factor) == vars(PRICE)]
    if undeclared and any(each.type == "price" and (each.currency or each.scale != 1) for each in sample.factors):
        message = (
            f"{name_some(undeclared)} has no currency or scale, though other prices have, so it is taken to be in "
            "whole units of the portfolio's currency. Declare its currency and scale in factors."
        )
        notes.append(warning("undeclared_factor", message, undeclared))
    return notes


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
    limit, whole = _FAR_APART_OVER_TIME if over_time else _FAR_APART, book.valuation
    apart = {}
    for own in whole.live.values():
        for place, stated in zip(own.places, own["stated_value"], strict=True) if any(own["stated_value"]) else ():
            if stated and not whole.notionals[place] and not 1 / limit < whole.values[place] / stated < limit:
                apart[place] = whole.values[place] / stated
    if not apart:
        return []
    places = sorted(apart, key=lambda place: -abs(whole.values[place] * (1 - 1 / (apart[place] or 1))))
    first, ratio = whole.positions[places[0]], apart[places[0]]
    cause = "Check its quantity, and the currency and scale of its prices."
    if _HUNDREDFOLD[0] < ratio < _HUNDREDFOLD[1]:
        cause = "Its prices are probably in pence, or in percent of par: declare them in factors with the scale 0.01."
    others = f" The same goes for {name_some([whole.ids[place] for place in places[1:]])}." if places[1:] else ""
    message = (
        f"{first.id} is worth {spell_amount(whole.values[places[0]])} at the data's prices, but its stated value is "
        f"{spell_amount(first.stated_value or 0)}. {cause}{others}"
    )
    assets = (vars(whole.positions[place]).get("asset") for place in places)
    return [warning("value_mismatch", message, dict.fromkeys(filter(None, assets)))]
