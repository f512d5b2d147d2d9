"""Which positions are held at each close."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from models.portfolios.spec import PortfolioSpec


class Holding(NamedTuple):
    """A portfolio's positions from one close until the next on record."""

    portfolio: str
    held_from: date
    spec: PortfolioSpec | None
    """None ends the portfolio."""


def held_on(holdings: Iterable[Holding], day: date) -> dict[str, PortfolioSpec]:
    """The portfolios at a day's close, by name, from holdings in the order in which they apply."""
    latest = {holding.portfolio: holding.spec for holding in holdings if holding.held_from <= day}
    return {name: spec for name, spec in sorted(latest.items()) if spec}


def without_ended(portfolio: PortfolioSpec, day: date) -> PortfolioSpec | None:
    """The portfolio without the positions that have expired or matured by a day's close. None if that is all."""
    if portfolio.positions is None:
        return portfolio
    ends = (each.end_field and getattr(each, each.end_field) for each in portfolio.positions)
    live = [each for each, end in zip(portfolio.positions, ends, strict=True) if not end or end > day]
    return portfolio.model_copy(update={"positions": live}) if live else None
