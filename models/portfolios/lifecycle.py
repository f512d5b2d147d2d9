"""How a portfolio changes while it is held: on its first day, through a split or a rename, and as positions end."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from models.data.sample import Sample
from models.portfolios.instruments.cash import Cash
from models.portfolios.instruments.interface import Instrument
from models.portfolios.instruments.on_curve import Debt
from models.portfolios.market import Market
from models.portfolios.position_book import PositionBook
from models.portfolios.pricing import price_on
from models.portfolios.spec import PortfolioSpec


def first_held(portfolio: PortfolioSpec, sample: Sample) -> PortfolioSpec:
    """The portfolio with the terms that follow from the market at the sample's end, and then stay.

    A bond's `price` becomes its `spread`, and a `current_rate` gets its last day. A position that cannot be valued
    yet stays as it is, so this may be applied every day. Keep the result in memory: it need not pass validation.
    """
    if not any(position.has_open_terms for position in portfolio.positions or ()):
        return portfolio
    solved: dict[str | None, dict[str, Any]] = {}
    for own in _valued(portfolio.positions or (), Market(sample, portfolio.currency)).valuation.live.values():
        solved |= {name: {field: cells[k] for field, cells in own.fields.items()} for k, name in enumerate(own["id"])}

    def with_solved_terms(position: Instrument) -> Instrument:
        is_new = position.has_open_terms and position.id in solved
        return position.model_copy(update=solved[position.id]) if is_new else position

    return _with_positions(portfolio, with_solved_terms)


def after_split(portfolio: PortfolioSpec, asset: str, ratio: float) -> PortfolioSpec:
    """The same portfolio once each unit of the asset has become `ratio` units."""
    if portfolio.quantities and asset in portfolio.quantities:
        quantities = portfolio.quantities | {asset: portfolio.quantities[asset] * ratio}
        return portfolio.model_copy(update={"quantities": quantities})
    return _with_positions(portfolio, lambda one: one.after_split(ratio) if vars(one).get("asset") == asset else one)


def renamed(portfolio: PortfolioSpec, old: str, new: str) -> PortfolioSpec:
    """The same portfolio with a factor under a new name. Ids stay, and sizes under both names add up."""

    def by_new_name(by_asset: Mapping[str, Any]) -> dict[str, Any]:
        found = {new if asset == old else asset: value for asset, value in by_asset.items()}
        if len(found) < len(by_asset) and isinstance(by_asset[old], int | float):
            found[new] = by_asset[old] + by_asset[new]
        return found

    def following(position: Instrument) -> Instrument:
        fields = [field for field in position.factor_fields if getattr(position, field) == old]
        return position.model_copy(update=dict.fromkeys(fields, new)) if fields else position

    changes: dict[str, Any] = {
        field: by_new_name(by_asset)
        for field in ("weights", "amounts", "quantities", "bounds")
        if isinstance(by_asset := getattr(portfolio, field), dict)
    }
    if benchmark := portfolio.benchmark:
        changes["benchmark"] = benchmark.model_copy(update={"weights": by_new_name(benchmark.weights)})
    return _with_positions(portfolio.model_copy(update=changes), following)


def settled(portfolio: PortfolioSpec, sample: Sample) -> tuple[PortfolioSpec, list[str]]:
    """The portfolio with cash in place of each position that has ended by the sample's last day, and their ids.

    The cash is the position's final value at the last close up to its end: an option's payoff, a bond's principal and
    last coupon, or the net of a forward's legs. It keeps the position's id, book and tags. A position that ended
    before the sample began, or cannot be valued, stays as it is.
    """
    if sample.dates is None:
        return portfolio, []
    first, last = sample.dates[0].item(), sample.dates[-1].item()
    positions = portfolio.positions or []
    cash: dict[str | None, Instrument] = {}
    for day in sorted({each.end for each in positions if each.end and first <= each.end <= last}):
        then = sample.rows(0, int(np.searchsorted(sample.dates, np.datetime64(day), "right")))
        currency = portfolio.currency or _valued(positions, Market(then)).currency
        market = Market(then, currency, until=day, since=day - timedelta(1))
        cash |= _proceeds([each for each in positions if each.end == day], market)
    return _with_positions(portfolio, lambda each: cash.get(each.id, each)), list(filter(None, cash))


def _proceeds(positions: Sequence[Instrument], market: Market) -> dict[str | None, Instrument]:
    """By id, the cash that each position pays on the market's day. An earlier `price` says nothing about that."""
    unquoted = [each.model_copy(update={"clean_price": None}) if isinstance(each, Debt) else each for each in positions]
    valuation = _valued(unquoted, market).valuation
    cash: dict[str | None, Instrument] = {}
    for (kind, own), priced in zip(valuation.live.items(), valuation.priced, strict=True):
        for k, currency in enumerate(kind.currencies(own, market)):
            labels = {field: own[field][k] for field in ("id", "book", "tags", "on_missing")}
            cash[labels["id"]] = Cash.model_construct(amount=float(priced.values[k]), currency=currency, **labels)
    return cash


def _valued(positions: Sequence[Instrument], market: Market) -> PositionBook:
    """The book of those positions that the market can value."""
    return price_on(market, positions, False, lambda _: True)


def _with_positions(portfolio: PortfolioSpec, change: Callable[[Instrument], Instrument]) -> PortfolioSpec:
    """The very same portfolio if no position changes."""
    before = portfolio.positions or []
    after = list(map(change, before))
    same = all(new is old for new, old in zip(after, before, strict=True))
    return portfolio if same else portfolio.model_copy(update={"positions": after})
