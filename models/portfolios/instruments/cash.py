"""Money in one currency."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from models.arrays import Array, Integers
from models.data.factors import Currency
from models.portfolios.instruments.interface import Derivatives, Instrument, Priced, Size, column
from models.portfolios.market import Market


class Cash(Instrument):
    """Worth `amount`. Its only risk is the exchange rate."""

    type: Literal["cash"] = "cash"
    currency: Currency | None = None
    """By default the portfolio's."""
    amount: Size
    """In `currency`; negative if owed."""

    @classmethod
    def currencies(cls, positions: Sequence[Self], market: Market) -> list[str | None]:
        return [each.currency for each in positions]

    @classmethod
    def price(cls, positions: Sequence[Self], market: Market, exchange_rates: Array) -> Priced:
        none = np.empty(0, np.int64)
        return _Constant(column(positions, "amount"), Derivatives(none, none, np.empty(0)))


class _Constant(Priced):
    def gains(self, moves: Array, members: Integers) -> Array:
        return np.zeros((len(members), moves.shape[1]))
