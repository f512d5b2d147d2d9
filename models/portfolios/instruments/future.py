"""A futures contract, settled every day."""

from dataclasses import replace
from datetime import date
from typing import ClassVar, Literal, Self

import numpy as np

from models.arrays import Array
from models.notes import Note, name_some, warning
from models.portfolios.instruments.interface import Columns, FactorFields, Instrument, Multiplier, Size
from models.portfolios.market import Market
from models.portfolios.pricers.priced import Priced, Quadratic
from models.schema import Name


class Future(Instrument):
    """Worth 0 today, and then quantity × multiplier × scale × the change in price."""

    factor_fields: ClassVar[FactorFields] = {"asset": ("price", "level", "fx", "volatility")}
    end_field = "expiry"

    type: Literal["future"] = "future"
    """Selects this type of position."""
    asset: Name
    """The series that the contract's price follows."""
    quantity: Size
    """Contracts held; negative if short."""
    multiplier: Multiplier = 1
    """Units of the asset in one contract."""
    expiry: date | None = None
    """The day on which it ends. Without one it is rolled for ever."""

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        rows = market.rows(positions["asset"])
        units = positions.numbers("quantity") * positions.numbers("multiplier") * market.scales[rows]
        priced = Quadratic.of(np.zeros(len(rows)), rows, units * market.per_move[rows])
        return replace(priced, notionals=units * market.quotes[rows])

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        """Exchanges state a volatility future's multiplier per point, which `scale` would shrink a hundredfold."""
        factors = {asset: market.factors[asset] for asset in positions["asset"]}
        scaled = [asset for asset, factor in factors.items() if factor.type == "volatility" and factor.scale != 1]
        message = (
            f"a future on {name_some(scaled)} gains its multiplier per 100% of volatility, not per point. If the "
            "multiplier is per point, use a sensitivity whose delta is quantity × multiplier."
        )
        return [warning("volatility_future", message, scaled)] if scaled else []

    def size(self, market: Market) -> float | None:
        return market.worth(self.quantity * self.multiplier, self.asset)

    def after_split(self, ratio: float) -> Self:
        return self.model_copy(update={"quantity": self.quantity * ratio})
