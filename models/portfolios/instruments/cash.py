"""Money in one currency."""

from typing import Literal

import numpy as np

from models.arrays import Array, Integers
from models.data.factors import Currency
from models.portfolios.instruments.columns import Columns
from models.portfolios.instruments.interface import Derivatives, Instrument, Priced, Size, Span
from models.portfolios.market import Market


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
        none = np.empty(0, np.int64)
        return _Constant(positions.numbers("amount"), Derivatives(none, none, np.empty(0)))


class _Constant(Priced):
    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        return np.zeros((len(members), span[1] - span[0]))
