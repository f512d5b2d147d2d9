"""What a monitor's report reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from uuid import UUID

from sqlalchemy import Connection, Engine, select

from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.standing import JUDGED_DAYS, PortfolioVerdict, Standing, verdicts
from models.portfolios.exposures import Unit
from service.errors import ConflictError
from service.monitors import history, overview, records
from service.monitors.overview import Monitor
from service.storage.connections import fetch
from service.storage.monitor_tables import monitor_rows

Pick = Callable[[Sequence[str], Sequence[float]], tuple[str, float]]
"""Chooses one of the portfolios and one of the levels."""


@dataclass(frozen=True)
class MonitorRecord:
    """A monitor, with the recent history of one portfolio at one level."""

    monitor: Monitor
    portfolios: list[str]
    """Those that have rows on the last day."""
    assets: list[str]
    history: list[Row]
    """The whole portfolio's rows, oldest first, up to the last day computed."""

    @property
    def row(self) -> Row:
        """That of the last day."""
        return self.history[-1]

    @property
    def unit(self) -> Unit:
        """That of the portfolio's figures."""
        return self.monitor.units[self.row.portfolio]

    @cached_property
    def standing(self) -> Standing | None:
        """The traffic light, once a day has been judged."""
        wanted = self.row.portfolio, self.row.confidence
        return next((each for each in self.monitor.standings if (each.portfolio, each.confidence) == wanted), None)

    @cached_property
    def judged(self) -> list[Row]:
        """The rows that the traffic light counts."""
        closed = [row for row in self.history if row.exception is not None and OPEN_DAY not in row.warnings]
        return closed[-self.standing.days :] if self.standing else []

    @cached_property
    def verdict(self) -> PortfolioVerdict | None:
        """The statistical tests on those rows."""
        return next(iter(verdicts(self.judged, self.monitor.request.seed)), None)  # type: ignore[arg-type]


def read_monitor_record(engine: Engine, name: str, pick: Pick) -> MonitorRecord:
    """All as of one moment, and at the same cost however long the history is. A monitor without rows is refused."""
    with overview.snapshot(engine) as connection:
        record = records.find(connection, name)
        monitor = overview.describe(connection, record)
        if not (portfolios := list(dict.fromkeys(row.portfolio for row in monitor.latest))):
            advice = monitor.error.detail if monitor.error else "Wait for them with ?wait=30 on the monitor."
            raise ConflictError("not_ready", f"The monitor {name} has no figures to report. {advice}")
        rows = _recent_rows(connection, record.id, *pick(portfolios, monitor.request.confidence))
    return MonitorRecord(monitor, portfolios, [asset.name for asset in record.ledger.assets], rows)


def _recent_rows(connection: Connection, id: UUID, portfolio: str, confidence: float) -> list[Row]:
    """Twice the days that are judged, since a day that is open or lacks a forecast is not."""
    own = select(monitor_rows).filter_by(
        monitor_id=id, portfolio=portfolio, book="", confidence=confidence, latest=True
    )
    rows = fetch(connection, own.order_by(monitor_rows.c.date.desc()).limit(2 * JUDGED_DAYS))
    return [history.row_of(row) for row in reversed(rows)]
