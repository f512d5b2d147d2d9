"""An interest-rate swap of fixed for floating coupons."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Array
from models.portfolios.instruments.interface import AnnualRate, Columns, Size
from models.portfolios.instruments.on_curve import Floating, discounted, fixed_coupons
from models.portfolios.market import Market
from models.portfolios.pricers.cash_flows import CashFlows
from models.portfolios.pricers.priced import Priced, Repriced
from models.portfolios.schedules import Frequency, Schedule, coupon_periods


class Swap(Floating):
    """Worth the leg that it receives less the leg that it pays, with accrued interest. Both are on one curve."""

    type: Literal["swap"] = "swap"
    """Selects this type of position."""
    notional: Annotated[Size, Field(ge=0)]
    """On which both legs pay interest. `pay` gives the direction."""
    fixed_rate: AnnualRate
    """A year's fixed coupons, as a fraction of the notional."""
    pay: Literal["fixed", "floating"]
    """The leg that the portfolio pays. Paying `fixed` gains when rates rise."""
    start: date | None = None
    """The day from which interest accrues. Without one, the swap is already running."""
    float_frequency: Frequency = 4
    """Floating coupons a year. `frequency` and `day_count` are those of the fixed leg."""

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start and self.start >= self.maturity:
            raise ValueError("a swap's start must be before its maturity")
        return self

    @classmethod
    def schedules(cls, positions: Columns) -> list[Schedule]:
        legs = zip(super().schedules(positions), positions["start"], strict=True)
        return [leg._replace(start=day) for leg, day in legs]

    @classmethod
    def floating_schedules(cls, positions: Columns) -> list[Schedule]:
        legs = zip(cls.schedules(positions), positions["float_frequency"], strict=True)
        return [leg._replace(frequency=frequency, day_count="act/365") for leg, frequency in legs]

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        positions.refuse("doubtful_unit", "fixed_rate", cls.in_percent(positions, "fixed_rate", market))
        fixed = coupon_periods(cls.schedules(positions), market.today)
        floating = coupon_periods(cls.floating_schedules(positions), market.today)
        paying_fixed = CashFlows.joined(
            cls.floating_coupons(positions, floating, market), fixed_coupons(fixed, -positions.numbers("fixed_rate"))
        )
        notionals = positions.numbers("notional") * np.where(np.array(positions["pay"]) == "fixed", 1, -1)
        pricer = discounted(positions, paying_fixed, notionals, cls.curves(positions, market), market)
        return replace(Repriced.of(pricer, market), notionals=notionals)

    def size(self, market: Market) -> float | None:
        return self.converted(self.notional, market)
