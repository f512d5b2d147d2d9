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
