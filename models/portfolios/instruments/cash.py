"""Money in one currency."""

from typing import Literal

import numpy as np

from models.arrays import Array, Integers
from models.data.factors import Currency
from models.portfolios.instruments.interface import Columns, Instrument, Size
from models.portfolios.market import Market, Span
from models.portfolios.pricers.priced import Derivatives, Priced


class Cash(Instrument):
    """Worth `amount`. Its only risk is the exchange rate."""

    type: Literal["cash"] = "cash"
    """Selects this type of position."""
    currency: Currency | None = None
    """By default the portfolio's."""
    amount: Size
    """In `currency`; negative if owed."""

    @classmethod
    def currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        return positions["currency"]

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        return _Constant(positions.numbers("amount"), Derivatives.joined([]))

    def size(self, market: Market) -> float | None:
        return market.converted(self.amount, self.currency)


class _Constant(Priced):
    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        return np.zeros((len(members), span[1] - span[0]))
