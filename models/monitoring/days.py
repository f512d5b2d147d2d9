"""One day of a monitor, and the cheap step that finishes it from the days before."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field

from models.backtest.remarks import NOISY_CODES
from models.monitoring.alerts import ClosedDay
from models.monitoring.limit_checks import follow_limits
from models.monitoring.limits import LimitUse, rows_with_use
from models.monitoring.rows import OPEN_DAY, Row, RowKey
from models.monitoring.standing import Outcome, Standing, TrackRecord
from models.notes import Note, notes_by_portfolio, relevant_to, warnings_first
from models.portfolios.exposures import Unit
from models.schema import Output


class PortfolioDay(Output):
    """What a day knows of one portfolio, beside its rows."""

    notes: list[Note]
    """Each is written to follow its name."""
    assets: list[str]
    """Those that it depends on."""
    currency: str | None = None
    """That of its sums, if it is known."""
    largest_losses: dict[str, dict[str, float]] = Field(default_factory=dict)
    """For each book with an exception, and under the empty path for the whole: the positions that lost most."""


class Day(Output):
    """A day's figures, of all portfolios or of some."""

    date: dt.date
    fitted: dt.date
    """The day of the refit whose parameters it uses."""
    rows: list[Row] = Field(default_factory=list)
    uses: list[LimitUse] = Field(default_factory=list)
    """One for each of the day's limits."""
    notes: list[Note] = Field(default_factory=list)
    """All that bear on its figures, merged for display."""
    data_warnings: list[Note] = Field(default_factory=list)
    """The warnings that raise an event when one of their causes begins."""
    units: dict[str, Unit] = Field(default_factory=dict)
    portfolios: dict[str, PortfolioDay] = Field(default_factory=dict)
    market_notes: list[Note] = Field(default_factory=list)
    """About the prices and the model, whatever is held."""
    limit_notes: list[Note] = Field(default_factory=list)
    repositioned: list[Row] = Field(default_factory=list)
    """For portfolios whose positions changed: the new ones on the previous day's model."""
    carried: list[Row] = Field(default_factory=list)
    """Where that model cannot value the new ones, as with a new asset: the old ones on this day's model."""

    @property
    def is_open(self) -> bool:
        """Whether it still waits for prices."""
        return any(OPEN_DAY in row.warnings for row in self.rows[:1])

    def with_notes(self, others: Sequence[Note] = ()) -> Self:
        """The day with `notes` and `data_warnings` gathered from those of its parts, and from any `others`."""
        own = [(name, note) for name, part in self.portfolios.items() for note in part.notes]
        market = relevant_to(self.market_notes, {asset for part in self.portfolios.values() for asset in part.assets})
        sharing: dict[Note, list[str]] = {}
        for name, note in own:
            sharing.setdefault(note, []).append(name)
        exact = [*market, *(note.of_portfolios(*names) for note, names in sharing.items()), *self.limit_notes, *others]
        notes = warnings_first([*market, *notes_by_portfolio(own), *self.limit_notes, *others])
        doubts = [note for note in exact if note.severity == "warning" and note.code not in (*NOISY_CODES, OPEN_DAY)]
        return self.model_copy(update={"notes": notes, "data_warnings": doubts})

    def over(self, stored: "Day", only: Iterable[str] = ()) -> Self:
        """The whole day: its own portfolios, and the others as in `stored`. Those in `only` are never taken from it."""
        own = {*self.portfolios, *only, *(use.portfolio for use in self.uses)}
        rows = [*self.rows, *(row for row in stored.rows if row.portfolio not in own)]
        uses = {use.id: use for use in (*stored.uses, *self.uses)}
        parts = {name: part for name, part in stored.portfolios.items() if name not in own} | self.portfolios
        whole = {
            "rows": sorted(rows, key=lambda row: row.portfolio),
            "uses": list(uses.values()),
            "units": {name: unit for name, unit in stored.units.items() if name not in own} | self.units,
            "portfolios": dict(sorted(parts.items())),
            "limit_notes": [
                *(note for note in stored.limit_notes if own.isdisjoint(note.portfolios)),
                *self.limit_notes,
            ],
        }
        return self.model_copy(update=whole).with_notes()

    def linked(self, previous: Iterable[Row]) -> list[Row]:
        """The rows, each completed from the previous day's row of the same portfolio, book and level."""
        before = {row.key: row for row in previous}
        repositioned, carried = ({row.key: row.var for row in rows} for rows in (self.repositioned, self.carried))
        return [_linked(row, before.get(row.key), repositioned, carried) for row in self.rows]


def _linked(
    row: Row, before: Row | None, repositioned: Mapping[RowKey, float | None], carried: Mapping[RowKey, float | None]
) -> Row:
    if before is None:
        return row.model_copy(update={"loss": None, "pit": None})
    fields: dict[str, float | bool | None] = {"previous_var": before.var, "previous_es": before.es}
    if before.var is not None and row.loss is not None:
        fields["exception"] = row.loss > before.var
    if before.var is not None and row.actual_loss is not None:
        fields["actual_exception"] = row.actual_loss > before.var
    fields["pit"] = row.pit if fields.get("exception") else None
    if before.var is not None and row.var is not None:
        by_positions = 0.0
        if (var := repositioned.get(row.key)) is not None:
            by_positions = var - before.var
        elif (var := carried.get(row.key)) is not None:
            by_positions = row.var - var
        fields |= {"var_change_positions": by_positions, "var_change_market": row.var - before.var - by_positions}
    return row.model_copy(update=fields)


@dataclass(frozen=True)
class Past:
    """What is on record before a run of days."""

    rows: Sequence[Row] = ()
    """Those of the day before. They only save time."""
    uses: Sequence[LimitUse] = ()
    """Those of the day before."""
    outcomes: Sequence[Outcome] = ()
    """Those of the 250 days before, oldest first."""


class Journal:
    """Finishes days, in order of date, with all that runs across them. It needs no model."""

    def __init__(self, past: Past) -> None:
        self._uses, self._track = past.uses, TrackRecord(past.outcomes)

    def finish(self, day: Day) -> Day:
        """The day with its runs of breaches and counts of exceptions, and each row with the use of its limits."""
        if not day.is_open:
            self._track.add(day.rows)
        counts = self._track.exceptions()
        exceptions = {row.key: counts[row.portfolio, row.confidence] for row in day.rows if row.book is None}
        self._uses, notes = follow_limits(day.uses, self._uses, exceptions)
        return day.model_copy(update={"rows": rows_with_use(day.rows, self._uses), "uses": self._uses}).with_notes(
            notes
        )

    def standings(self) -> list[Standing]:
        """Those after the last closed day that was finished."""
        return self._track.standings()

    def closed(self, day: Day) -> ClosedDay:
        """All that decides the events of the day that was finished last."""
        losses = {
            (name, path or None): largest
            for name, part in day.portfolios.items()
            for path, largest in part.largest_losses.items()
        }
        return ClosedDay(day.date, day.rows, day.data_warnings, self.standings(), day.uses, losses)
