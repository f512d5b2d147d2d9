"""Whatever the caller prices itself, given by its derivatives."""

from typing import ClassVar, Literal, Self, get_args

import numpy as np

from models.arrays import Array
from models.data.factors import FactorType
from models.notes import Note, name_some, warning
from models.portfolios.instruments.interface import Columns, FactorFields, Instrument, Size
from models.portfolios.market import Market
from models.portfolios.pricers.priced import Priced, Quadratic
from models.schema import Name


class Sensitivity(Instrument):
    """Worth 0 today, and then delta·Δ + ½·gamma·Δ² in the portfolio's currency, Δ being the change in the quote."""

    factor_fields: ClassVar[FactorFields] = {"asset": get_args(FactorType)}

    type: Literal["sensitivity"] = "sensitivity"
    """Selects this type of position."""
    asset: Name
    """A factor of any type."""
    delta: Size = 0
    """The gain from a rise of 1 in the quote. For a rate in percent, a basis point is 0.01."""
    gamma: Size = 0
    """The change in `delta` from a rise of 1 in the quote."""

    @classmethod
    def currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        return [None] * len(positions)

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        rows = market.rows(positions["asset"])
        per_move = market.per_move[rows]
        slopes, curvatures = positions.numbers("delta") * per_move, positions.numbers("gamma") * per_move**2
        return Quadratic.of(np.zeros(len(rows)), rows, slopes, curvatures)

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        sizes = zip(positions["id"], positions["delta"], positions["gamma"], strict=True)
        empty = [name for name, delta, gamma in sizes if not delta and not gamma]
        message = f"the sensitivity {name_some(empty)} has no delta or gamma, and so no risk. Give one, or remove it."
        return [warning("riskless_position", message)] if empty else []

    def after_split(self, ratio: float) -> Self:
        return self.model_copy(update={"delta": self.delta * ratio, "gamma": self.gamma * ratio**2})
