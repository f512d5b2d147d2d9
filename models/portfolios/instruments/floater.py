"""A bond whose coupon is the curve's rate plus a margin."""

from typing import Annotated, Literal

from models.arrays import Array
from models.portfolios.instruments.interface import Columns, fraction_up_to
from models.portfolios.instruments.on_curve import Debt, Floating, discounted, fixed_coupons, principals
from models.portfolios.market import Market
from models.portfolios.pricers.cash_flows import CashFlows, Discounting
from models.portfolios.schedules import Frequency, Periods, Schedule

_HIGHEST_MARGIN = 0.2


class Floater(Floating, Debt):
    """Worth its forward coupons, margins and principal, times the discount factors and exp(-spread·t)."""

    type: Literal["floater"] = "floater"
    """Selects this type of position."""
    margin: Annotated[float, fraction_up_to(_HIGHEST_MARGIN)] = 0
    """What each coupon pays above the curve's rate, as an annual fraction."""
    frequency: Frequency = 4
    """Coupons a year."""

    @classmethod
    def schedules(cls, positions: Columns) -> list[Schedule]:
        return [leg._replace(day_count=leg.day_count or "act/365") for leg in super().schedules(positions)]

    @classmethod
    def pricer(cls, positions: Columns, periods: Periods, market: Market) -> Discounting:
        flows = CashFlows.joined(
            cls.floating_coupons(positions, periods, market),
            fixed_coupons(periods, positions.numbers("margin")),
            principals(positions.days("maturity")),
        )
        notionals, curves = positions.numbers("notional"), cls.curves(positions, market)
        return discounted(positions, flows, notionals, curves, market, cls.spreads(positions, market))

    @classmethod
    def running_coupons(cls, positions: Columns, periods: Periods, market: Market) -> Array:
        return cls.running_rates(positions, periods, market) + positions.numbers("margin")
