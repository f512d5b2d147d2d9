"""An exchange of two currencies on a later day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Array, Integers
from models.data.factors import Currency
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from models.portfolios.instruments.interface import Columns, Instrument, Size, exchange_legs
from models.portfolios.instruments.on_curve import check_maturities, discounted, find_curves, principals
from models.portfolios.market import Leg, Market, Scenarios
from models.portfolios.pricers.cash_flows import Discounting
from models.portfolios.pricers.priced import Priced, Repriced
from models.schema import Input, Name

_SIDES = {"buy": 1, "sell": -1}
_MATERIAL_YEARS = 1
"""Over a longer time, discounting moves a leg's value and risk by several percent."""


class ForwardLeg(Input):
    """One side of a forward."""

    currency: Currency
    """The currency that is received or paid."""
    amount: Annotated[Size, Field(gt=0)]
    """In that currency."""
    curve: Name | None = None
    """The yield curve that discounts it. By default its currency's only one."""


class Forward(Instrument):
    """Worth what it buys less what it sells, each discounted on its own curve and converted at the spot rate."""

    end_field, ages = "maturity", True

    type: Literal["forward"] = "forward"
    """Selects this type of position."""
    buy: ForwardLeg
    """What the portfolio receives."""
    sell: ForwardLeg
    """What it pays."""
    maturity: date
    """The day of the exchange."""

    @model_validator(mode="after")
    def _two_currencies(self) -> Self:
        if self.buy.currency == self.sell.currency:
            raise ValueError("a forward buys one currency and sells another")
        return self

    @classmethod
    def currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        """It converts its two legs by itself."""
        return [None] * len(positions)

    @classmethod
    def grouping_currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        """The foreign one, so that a hedge is grouped with what it hedges. Of two, the one bought."""
        legs = zip(positions["buy"], positions["sell"], strict=True)
        return [sell.currency if buy.currency == market.currency else buy.currency for buy, sell in legs]

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        if market.currency is None:
            raise InputError("needs_currency", f"{positions['id'][0]} is in two currencies. Give the portfolio one.")
        check_maturities(positions)
        flows = principals(positions.days("maturity"))
        notionals = np.zeros(len(positions))
        sides = []
        for side, sign in _SIDES.items():
            currencies = [leg.currency for leg in positions[side]]
            amounts = np.array([leg.amount for leg in positions[side]])
            legs = exchange_legs(currencies, positions["id"], market)
            payments = discounted(positions, flows, sign * amounts, _curves(positions, side, market), market)
            sides.append((payments, [legs[code] for code in currencies]))
            rates = {code: market.exchange_rate(own) for code, own in legs.items() if code != market.currency}
            notionals += amounts * [rates.get(code, 0.0) for code in currencies]  # only foreign legs count
        return replace(Repriced.of(_Exchange(sides), market), notionals=notionals)

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        years = market.years_to(positions.days("maturity"))
        longest: dict[str, float] = {}  # by currency without a curve
        for side in _SIDES:
            for leg, curve, own in zip(positions[side], _curves(positions, side, market), years, strict=True):
                if curve is None:
                    longest[leg.currency] = max(longest.get(leg.currency, 0), own)
        if not longest:
            return []
        message = (
            f"the data has no yield curve in {name_some(sorted(longest))}, so forwards are not discounted there and "
            "have no interest-rate risk. To include both, declare rates in that currency."
        )
        note = warning if max(longest.values()) > _MATERIAL_YEARS else info
        return [note("not_discounted", message)]

    def size(self, market: Market) -> float | None:
        """A leg without an exchange rate is taken to be worth as much as the other."""
        legs = {leg.currency: market.converted(leg.amount, leg.currency) for leg in (self.buy, self.sell)}
        known = next(filter(None, legs.values()), None)
        return known and sum(size or known for code, size in legs.items() if code != market.currency)

    def cost(self) -> float:
        return 15


def _curves(positions: Columns, side: str, market: Market) -> list[str | None]:
    legs = positions[side]
    return find_curves(positions, [leg.curve for leg in legs], [leg.currency for leg in legs], market)


def _two_rows(legs: Sequence[Leg]) -> list[int]:
    """The factors of a conversion, which has at most two, filled up with -1."""
    return [leg.row for leg in legs] + [-1] * (2 - len(legs))


@dataclass(frozen=True, eq=False)
class _Exchange:
    """The `Pricer` of forwards. Each side has its payments, and their ways into the portfolio's currency."""

    sides: Sequence[tuple[Discounting, Sequence[tuple[Leg, ...]]]]

    @property
    def factors(self) -> Integers:
        exchange_rates = [list(map(_two_rows, conversions)) for _, conversions in self.sides]
        return np.column_stack([*exchange_rates, *(payments.factors for payments, _ in self.sides)])

    def values(self, scenarios: Scenarios, members: Integers) -> Array:
        values = [payments.values(scenarios, members) for payments, _ in self.sides]
        for side, (_, conversions) in zip(values, self.sides, strict=True):
            for own, member in zip(side, members.tolist(), strict=True):
                if conversions[member]:
                    own *= scenarios.exchange_rates(conversions[member])
        return np.add(values[0], values[1], out=values[0])
