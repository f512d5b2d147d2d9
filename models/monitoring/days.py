"""One day of a monitor: each portfolio's forecast at the close, and what the positions of the close before lost."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from models.assessment.review import notes_by_portfolio
from models.errors import ModelError
from models.monitoring.closes import Close
from models.monitoring.holdings import Holding, held_on
from models.monitoring.rows import Row, RowKey
from models.monitoring.timeline import Estimator
from models.notes import Note, bearing_on, warnings_first
from models.portfolios.exposures import Unit, unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, stage
from models.schema import Output


class Day(Output):
    """A day's figures. Until `linked`, its rows lack what needs the rows of the day before."""

    date: dt.date
    fitted: dt.date
    """The day of the refit whose parameters it uses."""
    rows: list[Row]
    repositioned: list[Row]
    """For portfolios whose positions changed: the new ones on the previous day's model."""
    carried: list[Row]
    """Where that model cannot value the new ones, as with a new asset: the old ones on this day's model."""
    notes: list[Note]
    data_warnings: list[Note]
    """Those of the notes that doubt the prices, or say that a fit or a forecast could not be made."""
    units: dict[str, Unit]

    def linked(self, previous: Iterable[Row]) -> list[Row]:
        """The rows, each completed from the previous day's row of the same portfolio, book and level."""
        before = {row.key: row for row in previous}
        repositioned, carried = ({row.key: row.var for row in rows} for rows in (self.repositioned, self.carried))
        return [
            _linked(row, before[row.key], repositioned, carried)
            if row.key in before
            else row.model_copy(update={"loss": None})
            for row in self.rows
        ]


def _linked(
    row: Row, before: Row, repositioned: Mapping[RowKey, float | None], carried: Mapping[RowKey, float | None]
) -> Row:
    fields: dict[str, float | bool | None] = {"previous_var": before.var, "previous_es": before.es}
    if before.var is not None and row.loss is not None:
        fields["exception"] = row.loss > before.var
    if before.var is not None and row.var is not None:
        by_positions = 0.0
        if (var := repositioned.get(row.key)) is not None:
            by_positions = var - before.var
        elif (var := carried.get(row.key)) is not None:
            by_positions = row.var - var
        fields |= {"var_change_positions": by_positions, "var_change_market": row.var - before.var - by_positions}
    return row.model_copy(update=fields)


def compute_days(
    estimator: Estimator, holdings: Sequence[Holding], days: Sequence[dt.date], progress: Progress
) -> Iterator[Day]:
    """The figures of consecutive days."""
    alive = stage(progress, 0, 0)
    before = estimator.timeline.before(days[0]) if days else None
    previous = Close(estimator, before, alive, review=False) if before else None
    for done, day in enumerate(days):
        progress(done / len(days))
        close = Close(estimator, day, alive)
        yield _day(close, held_on(holdings, day), previous, held_on(holdings, previous.day) if previous else {})
        previous = close


def _day(
    close: Close, held: Mapping[str, PortfolioSpec], previous: Close | None, held_before: Mapping[str, PortfolioSpec]
) -> Day:
    fitted = close.fitted  # without any model the whole day fails
    rows: list[Row] = []
    repositioned: list[Row] = []
    carried: list[Row] = []
    own: list[tuple[str, Note]] = []
    assets: set[str] = set()
    for name, portfolio in held.items():
        try:
            found, notes, concerned = close.assess(portfolio)
        except ModelError as error:
            found, notes, concerned = close.unassessed(portfolio, error.detail)
        own += [(name, note) for note in notes]
        assets |= concerned
        losses: dict[str | None, float] = {}
        if previous and (old := held_before.get(name)):
            with suppress(ModelError):  # the previous row has no VaR either, and says why
                losses = previous.losses_by(close, old)
                if old is not portfolio and old != portfolio:
                    try:
                        repositioned += previous.assess(portfolio)[0]
                    except ModelError:
                        carried += close.assess(old)[0]
        rows += [row.model_copy(update={"loss": losses.get(row.book)}) for row in found]
    of_portfolios = notes_by_portfolio(own)
    doubts = [*bearing_on(close.data_notes, assets), *(note for note in of_portfolios if note.code == "no_forecast")]
    return Day(
        date=close.day,
        fitted=fitted,
        rows=rows,
        repositioned=repositioned,
        carried=carried,
        notes=warnings_first([*bearing_on(close.notes, assets), *of_portfolios]),
        data_warnings=[note for note in doubts if note.severity == "warning"],
        units={name: unit_of(portfolio) for name, portfolio in held.items()},
    )
