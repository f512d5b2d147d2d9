"""A bond with a fixed coupon."""

from typing import Annotated, Literal

from pydantic import Field

from models.arrays import Array
from models.notes import Note, name_some, warning
from models.portfolios.instruments.interface import AnnualRate, Columns
from models.portfolios.instruments.on_curve import Debt, fixed_coupons, principals
from models.portfolios.market import Market
from models.portfolios.pricers.cash_flows import CashFlows, Discounting
from models.portfolios.schedules import Periods

Coupon = Annotated[AnnualRate, Field(ge=0)]


class Bond(Debt):
    """Worth its payments after today, discounted (the dirty price), in its curve's currency."""

    type: Literal["bond"] = "bond"
    """Selects this type of position."""
    coupon: Coupon
    """A year's coupons, as a fraction of the notional."""

    @classmethod
    def pricer(cls, positions: Columns, periods: Periods, market: Market) -> Discounting:
        """On a zero curve each payment has its own rate. On a par curve all have the yield at maturity."""
        flows, curves = bond_payments(positions, periods), cls.curves(positions, market)
        spreads, frequencies = cls.spreads(positions, market), positions.numbers("frequency")
        return Discounting.of(flows, positions.numbers("notional"), curves, market, spreads, frequencies)

    @classmethod
    def running_coupons(cls, positions: Columns, periods: Periods, market: Market) -> Array:
        return positions.numbers("coupon")

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        notes = super().notes(positions, market)
        if doubtful := cls.in_percent(positions, "coupon", market):
            names, problem = name_some([positions["id"][index] for index in doubtful]), doubtful[min(doubtful)]
            notes.append(warning("doubtful_unit", f"the coupon of {names} may be in percent: {problem}"))
        return notes


def bond_payments(positions: Columns, periods: Periods) -> CashFlows:
    """The coupons and principal of positions with a `coupon` and a `maturity`."""
    return CashFlows.joined(fixed_coupons(periods, positions.numbers("coupon")), principals(positions.days("maturity")))
