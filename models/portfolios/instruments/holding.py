"""Shares, or units of anything else that is paid for in full."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from models.arrays import Array
from models.notes import Note, name_some, warning
from models.portfolios.instruments.interface import Columns, FactorFields, Instrument, Size
from models.portfolios.market import Market
from models.portfolios.pricers.priced import Priced, Quadratic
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
        levels = np.flatnonzero((values != 0) & np.isin(rows, market.sample.convention.differenced)).tolist()
        problem = "{} is a level, which may be zero or below. Give a quantity."
        positions.refuse("not_holdable", "amount", {k: problem.format(positions["asset"][k]) for k in levels})
        units = positions.numbers("quantity") * market.scales[rows]
        if not units.any():  # amounts need no prices
            return Quadratic.of(values, rows, values)
        return Quadratic.of(values + units * market.quotes[rows], rows, values + units * market.per_move[rows])

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        """A unit of USDJPY is a dollar, whose price in yen is converted back into one dollar."""
        factors = {asset: market.factors[asset] for asset in set(positions["asset"])}
        own = sorted(asset for asset, factor in factors.items() if factor.base and factor.base == market.currency)
        message = (
            f"a holding of {name_some(own)} is an amount of {market.currency}, the portfolio's own currency, and so "
            "has no risk. To be long or short the other currency, use cash in it, a forward or a future."
        )
        return [warning("riskless_position", message, own)] if own else []

    def size(self, market: Market) -> float | None:
        return self.amount if self.quantity is None else market.worth(self.quantity, self.asset)

    def after_split(self, ratio: float) -> Self:
        return self if self.quantity is None else self.model_copy(update={"quantity": self.quantity * ratio})
