"""One day of a monitor: each portfolio's forecast at the close, and what the positions of the close before lost."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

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
            else row.model_copy(update={"loss": None, "pit": None})
            for row in self.rows
        ]


def _linked(
    row: Row, before: Row, repositioned: Mapping[RowKey, float | None], carried: Mapping[RowKey, float | None]
) -> Row:
    fields: dict[str, float | bool | None] = {"previous_var": before.var, "previous_es": before.es}
    if before.var is not None and row.loss is not None:
        fields["exception"] = row.loss > before.var
    fields["pit"] = row.pit if fields.get("exception") else None
    if before.var is not None and row.var is not None:
        by_positions = 0.0
        if (var := repositioned.get(row.key)) is not None:
            by_positions = var - before.var
        elif (var := carried.get(row.key)) is not None:
            by_positions = row.var - var
        fields |= {"var_change_positions": by_positions, "var_change_market": row.var - before.var - by_positions}
    return row.model_copy(update=fields)


def compute_days(
    estimator: Estimator,
    holdings: Sequence[Holding],
    days: Sequence[dt.date],
    progress: Progress,
    rows_before: Sequence[Row] = (),
) -> Iterator[Day]:
    """The figures of consecutive days. The rows of the day before them only save time."""
    alive = stage(progress, 0, 0)
    before = estimator.timeline.before(days[0]) if days else None
    previous = None
    if before:
        previous = _Previous(Close(estimator, before, alive, review=False), held_on(holdings, before), rows_before)
    for done, date in enumerate(days):
        progress(done / len(days))
        close, held = Close(estimator, date, alive), held_on(holdings, date)
        yield (day := _day(close, held, previous))
        previous = _Previous(close, held, day.rows)


@dataclass(frozen=True)
class _Previous:
    """The close before a day, with its portfolios and, if they are at hand, its rows."""

    close: Close
    held: Mapping[str, PortfolioSpec]
    rows: Sequence[Row]

    @cached_property
    def _least_vars(self) -> dict[str, float]:
        whole = [(row.portfolio, row.var) for row in self.rows if row.book is None and row.var is not None]
        return dict(sorted(whole, reverse=True))

    def with_losses(self, rows: Sequence[Row], today: Close) -> list[Row]:
        """One portfolio's rows, with what it lost. Scenarios are drawn for `pit` only if that may be an exception."""
        name = rows[0].portfolio
        losses: dict[str | None, float] = {}
        pit = None
        with suppress(ModelError):  # the previous row has no VaR either, and says why
            losses = self.close.losses_by(today, self.held[name])
            if losses[None] > self._least_vars.get(name, -math.inf):
                pit = self.close.probability(self.held[name], losses[None])
        return [row.model_copy(update={"loss": losses.get(row.book), "pit": None if row.book else pit}) for row in rows]


def _day(close: Close, held: Mapping[str, PortfolioSpec], previous: _Previous | None) -> Day:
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
        if previous and (old := previous.held.get(name)):
            found = previous.with_losses(found, close)
            if old is not portfolio and old != portfolio:
                repositioned += (on_previous_model := _rows_if_possible(previous.close, portfolio))
                carried += [] if on_previous_model else _rows_if_possible(close, old)
        rows += found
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


def _rows_if_possible(close: Close, portfolio: PortfolioSpec) -> list[Row]:
    with suppress(ModelError):
        return close.assess(portfolio)[0]
    return []
