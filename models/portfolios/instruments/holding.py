"""Shares, or units of anything else that is paid for in full."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from models.arrays import Array
from models.portfolios.instruments.columns import Columns
from models.portfolios.instruments.interface import FactorFields, Instrument, Priced, Size
from models.portfolios.instruments.quadratic import Quadratic
from models.portfolios.market import Market
from models.schema import Name


class Holding(Instrument):
    """Worth quantity × price × scale. Give exactly one of `quantity` and `amount`."""

    factor_fields: ClassVar[FactorFields] = {"asset": ("price", "level", "fx")}

    type: Literal["holding"] = "holding"
    """Selects this type of position."""
    asset: Name
    """A price, a level or an exchange rate."""
    quantity: Size | None = None
    """Units held; negative if short."""
    amount: Size | None = None
    """Today's value, in the portfolio's currency. A backtest restores it every day."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.quantity is None) == (self.amount is None):
            raise ValueError("a holding needs exactly one of quantity and amount")
        return self

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """The derivative by a simple return is the value, and that by a level's difference is quantity × scale."""
        rows = market.rows(positions["asset"])
        values = positions.numbers("amount") / exchange_rates
        for index in np.flatnonzero((values != 0) & np.isin(rows, market.sample.convention.differenced)).tolist():
            problem = f"{positions['asset'][index]} is a level, which may be zero or below. Give a quantity."
            raise positions.mistake(index, "not_holdable", "amount", problem)
        units = positions.numbers("quantity") * market.scales[rows]
        if not units.any():  # amounts need no prices
            return Quadratic.of(values, rows, values)
        return Quadratic.of(values + units * market.quotes[rows], rows, values + units * market.per_move[rows])
