"""A futures contract on a government bond, settled every day."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Array
from models.portfolios.instruments.bond import Coupon, bond_pricer
from models.portfolios.instruments.interface import Columns, Multiplier, Size
from models.portfolios.instruments.on_curve import OnCurve
from models.portfolios.market import Market
from models.portfolios.pricers.priced import Priced, Repriced
from models.portfolios.schedules import accrued_fractions, coupon_periods


class BondFuture(OnCurve):
    """Worth 0 today, and then quantity × multiplier × the change in the deliverable's unit price ÷ conversion_factor.

    `coupon`, `maturity` and `frequency` are the deliverable's. The future does not earn that bond's interest.
    """

    end_field, ages = "expiry", False

    type: Literal["bond_future"] = "bond_future"
    """Selects this type of position."""
    coupon: Coupon
    """A year's coupons of the bond that is cheapest to deliver, as a fraction."""
    conversion_factor: Annotated[float, Field(ge=0.05, le=5)] = 1
    """The exchange's factor for that bond, such as 0.8."""
    quantity: Size
    """Contracts held; negative if short."""
    multiplier: Multiplier = 100_000
    """The face value of one contract."""
    expiry: date | None = None
    """The day on which it ends. Without one it is rolled until the deliverable matures."""

    @model_validator(mode="after")
    def _ends_with_the_deliverable(self) -> Self:
        if self.expiry and self.expiry > self.maturity:
            raise ValueError("maturity is that of the deliverable bond, and so cannot be before expiry")
        vars(self)["expiry"] = self.expiry or self.maturity
        return self

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """Its notional is the contracts' face value at the future's price, which leaves out accrued interest."""
        schedules = cls.schedules(positions)
        periods = coupon_periods(schedules, market.today)
        faces = positions.numbers("quantity") * positions.numbers("multiplier") / positions.numbers("conversion_factor")
        bonds = Repriced.of(bond_pricer(positions, periods, faces, cls.curves(positions, market), market), market)
        accrued = faces * positions.numbers("coupon") * accrued_fractions(schedules, periods, market.today)
        return replace(bonds, values=np.zeros(len(faces)), notionals=bonds.values - accrued)

    def size(self, market: Market) -> float | None:
        return self.converted(self.quantity * self.multiplier, market)
