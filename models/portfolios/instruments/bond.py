"""A bond with a fixed coupon."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from models.arrays import Array
from models.notes import Note, name_some, warning
from models.portfolios.instruments.interface import AnnualRate, Columns
from models.portfolios.instruments.on_curve import Debt, fixed_coupons, principals
from models.portfolios.market import Market, MovingRate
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
        notionals, curves = positions.numbers("notional"), cls.curves(positions, market)
        return bond_pricer(positions, periods, notionals, curves, market, cls.spreads(positions, market))

    @classmethod
    def running_coupons(cls, positions: Columns, periods: Periods, market: Market) -> Array:
        return positions.numbers("coupon")

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        notes = super().notes(positions, market)
        if doubtful := cls.in_percent(positions, "coupon", market):
            names = name_some([positions["id"][index] for index in doubtful])
            message = f"the coupon of {names} may be in percent: {doubtful[min(doubtful)]}"
            notes.append(warning("doubtful_unit", message))
        return notes


def bond_pricer(
    positions: Columns,
    periods: Periods,
    notionals: Array,
    curves: Sequence[str | None],
    market: Market,
    spreads: MovingRate | None = None,
) -> Discounting:
    """For positions with a `coupon`, a `frequency` and a `maturity`.

    On a zero curve each payment has its own rate. On a par curve all have the yield at maturity.
    """
    coupons = fixed_coupons(periods, positions.numbers("coupon"))
    flows = CashFlows.joined(coupons, principals(positions.days("maturity")))
    return Discounting.of(flows, notionals, curves, market, spreads, positions.numbers("frequency"))
