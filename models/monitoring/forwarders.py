"""Names of release 1.1.0 that the service no longer uses. `models/moved.toml` leads their old paths here."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from models.monitoring.days import Day, Past
from models.monitoring.engine import MonitorEngine
from models.monitoring.record import Dated, MonitorRecord
from models.monitoring.rows import Row
from models.monitoring.timeline import Estimator
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress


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
    live = [each for each in portfolio.positions if not each.end or each.end > day]
    return portfolio.model_copy(update={"positions": live}) if live else None


def compute_days(
    estimator: Estimator,
    holdings: Sequence[Holding],
    days: Sequence[date],
    progress: Progress,
    rows_before: Sequence[Row] = (),
) -> Iterator[Day]:
    """The days of a monitor that has only prices and positions. `MonitorEngine` takes a whole record."""
    names = {each.portfolio for each in holdings}
    positions = {
        name: Dated.of((each.held_from, each.spec) for each in holdings if each.portfolio == name) for name in names
    }
    engine = MonitorEngine(MonitorRecord(estimator.timeline, positions))
    engine.estimator = estimator
    return engine.compute(days, progress, past=Past(rows_before))
