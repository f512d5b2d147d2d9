"""How a portfolio changes while it is held: on its first day, through a split or a rename, and as positions end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from models.data.sample import Sample
from models.portfolios.instruments.cash import Cash
from models.portfolios.instruments.interface import Instrument
from models.portfolios.market import Market
from models.portfolios.pricing import portfolio_currency, price_what_can_be
from models.portfolios.spec import PortfolioSpec

V = TypeVar("V")


def first_held(portfolio: PortfolioSpec, sample: Sample) -> PortfolioSpec:
    """The portfolio with the terms that follow from the market at the sample's end, and then stay.

    A bond's `price` becomes its `spread`, and a `current_rate` gets its last day. A position that cannot be valued
    yet stays as it is, so this may be applied every day. Keep the result in memory: it need not pass validation.
    """
    unfixed = [position for position in portfolio.positions or () if position.has_open_terms]
    if not unfixed:
        return portfolio
    fixed = {}
    valuation = price_what_can_be(unfixed, _market(portfolio, sample)).valuation
    for own in valuation.live.values():
        for index, place in enumerate(own.places.tolist()):
            position = valuation.positions[place]
            fixed[position.id] = position.model_copy(update={name: cells[index] for name, cells in own.fields.items()})
    return _with_positions(portfolio, lambda position: fixed.get(position.id, position))


def after_split(portfolio: PortfolioSpec, asset: str, ratio: float) -> PortfolioSpec:
    """The same portfolio once each unit of the asset has become `ratio` units."""
    if portfolio.quantities and asset in portfolio.quantities:
        return portfolio.model_copy(
            update={"quantities": portfolio.quantities | {asset: portfolio.quantities[asset] * ratio}}
        )
    return _with_positions(
        portfolio, lambda each: each.after_split(ratio) if vars(each).get("asset") == asset else each
    )


def renamed(portfolio: PortfolioSpec, old: str, new: str) -> PortfolioSpec:
    """The same portfolio with a factor under a new name. The positions keep their ids."""

    def by_new_name(by_asset: Mapping[str, V]) -> dict[str, V]:
        return {new if asset == old else asset: value for asset, value in by_asset.items()}

    def following(position: Instrument) -> Instrument:
        fields = [field for field in position.factor_fields if getattr(position, field) == old]
        return position.model_copy(update=dict.fromkeys(fields, new)) if fields else position

    changes: dict[str, Any] = {
        field: by_new_name(by_asset)
        for field in ("weights", "amounts", "quantities", "bounds")
        if isinstance(by_asset := getattr(portfolio, field), dict)
    }
    if portfolio.benchmark:
        changes["benchmark"] = portfolio.benchmark.model_copy(
            update={"weights": by_new_name(portfolio.benchmark.weights)}
        )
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
    ended = sorted((each for each in portfolio.positions or () if first <= _end(each) <= last), key=_end)
    cash: dict[str | None, Instrument] = {}
    for day, positions in groupby(ended, _end):
        then = sample.rows(0, int(np.searchsorted(sample.dates, np.datetime64(day), "right")))
        cash |= _proceeds(list(positions), replace(_market(portfolio, then), since=day - timedelta(1), until=day))
    return _with_positions(portfolio, lambda each: cash.get(each.id, each)), list(filter(None, cash))


def _proceeds(positions: Sequence[Instrument], market: Market) -> dict[str | None, Instrument]:
    unpriced = [
        each.model_copy(update={"clean_price": None}) if "clean_price" in vars(each) else each for each in positions
    ]
    valuation, cash = price_what_can_be(unpriced, market).valuation, dict[str | None, Instrument]()
    for (kind, own), priced in zip(valuation.live.items(), valuation.priced, strict=True):
        for place, currency, amount in zip(
            own.places, kind.currencies(own, market), priced.values.tolist(), strict=True
        ):
            position = valuation.positions[place]
            labels = position.model_dump(include={"id", "book", "tags", "on_missing"})
            cash[position.id] = Cash.model_construct(amount=amount, currency=currency or market.currency, **labels)
    return cash


def _end(position: Instrument) -> date:
    return (position.end_field and getattr(position, position.end_field)) or date.max


def _market(portfolio: PortfolioSpec, sample: Sample) -> Market:
    return Market(sample, portfolio.currency or portfolio_currency(portfolio.positions or (), sample))


def _with_positions(portfolio: PortfolioSpec, change: Callable[[Instrument], Instrument]) -> PortfolioSpec:
    """The very same portfolio if no position changes."""
    before = portfolio.positions or []
    after = list(map(change, before))
    same = all(new is old for new, old in zip(after, before, strict=True))
    return portfolio if same else portfolio.model_copy(update={"positions": after})
