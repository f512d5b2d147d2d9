"""Computes a monitor's days: each portfolio's forecast at the close, and what it lost since the close before."""

from collections.abc import Callable, Collection, Iterator, Mapping, MutableMapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np

from models.errors import ModelError
from models.monitoring.closes import Close, Modelled, books_of, warning_codes
from models.monitoring.days import Day, Journal, Past, PortfolioDay
from models.monitoring.holdings import Holding
from models.monitoring.limit_checks import measure_limits
from models.monitoring.limits import LimitUse
from models.monitoring.record import Dated, MonitorRecord
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.timeline import Estimator
from models.notes import Note, name_some, warning
from models.portfolios.exposures import unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress, stage
from models.rolling.estimation import RollingState

_LARGEST_LOSSES = 5
"""The positions that an exception names."""


@dataclass(frozen=True)
class _Previous:
    """The close before a day."""

    close: Close
    held: Mapping[str, PortfolioSpec]
    rows: Mapping[str, Sequence[Row]]
    uses: Sequence[LimitUse]


class MonitorEngine:
    """The days of a record. Any run of them can be computed alone, for all portfolios or for some.

    `kept` gives the outcome of a day's refit if that is known, and `closes` holds the closes that earlier engines
    have worked out from the same prices, actions and settings. Both only save time.
    """

    def __init__(
        self,
        record: MonitorRecord,
        kept: Callable[[date], RollingState | None] = lambda _day: None,
        alive: Progress = no_progress,
        closes: MutableMapping[date, Modelled] | None = None,
    ) -> None:
        self.record, self._alive, self._known = record, alive, closes
        self.estimator = Estimator(record.timeline, kept, alive)

    @property
    def made(self) -> dict[date, RollingState]:
        """The refits that were not kept: all that failed, and the latest few of the others."""
        return self.estimator.made

    def close(self, day: date, review: bool = True) -> Close:
        """The market and the model at the close of one of the days."""
        return Close(self.estimator, day, self._alive, review, self._known.get(day) if self._known else None)

    def held(self, day: date, only: Collection[str] | None = None) -> dict[str, PortfolioSpec]:
        """The portfolios at a day's close, by name."""
        names = sorted(self.record.positions if only is None else self.record.positions.keys() & set(only))
        return {name: spec for name in names if (spec := self.record.positions[name].on(day))}

    def days(
        self,
        dates: Sequence[date],
        progress: Progress = no_progress,
        only: Collection[str] | None = None,
        past: Past = Past(),  # noqa: B008  (it is frozen)
    ) -> Iterator[Day]:
        """Consecutive days, computed and finished."""
        return map(Journal(past).finish, self.compute(dates, progress, only, past))

    def compute(
        self,
        dates: Sequence[date],
        progress: Progress = no_progress,
        only: Collection[str] | None = None,
        past: Past = Past(),  # noqa: B008  (it is frozen)
    ) -> Iterator[Day]:
        """Consecutive days, one at a time. They lack only what a `Journal` adds."""
        previous = None
        if dates and (before := self.record.timeline.before(dates[0])):
            close, held = self.close(before, review=False), self.held(before, only)
            rows = _by_portfolio(past.rows)
            rows |= {name: _assessed(close, spec)[0] for name, spec in held.items() if name not in rows}
            previous = _Previous(close, held, rows, past.uses)
        for done, today in enumerate(dates):
            progress(done / len(dates))
            close, held = self.close(today), self.held(today, only)
            day = self._day(close, held, previous, only)
            previous = _Previous(close, held, _by_portfolio(day.rows), day.uses)
            if self._known is not None and today == dates[-1]:
                self._known[today] = close.modelled
            yield day

    def _day(
        self, close: Close, held: Mapping[str, PortfolioSpec], previous: _Previous | None, only: Collection[str] | None
    ) -> Day:
        market_notes = self._market_notes(close)  # without any model the whole day fails
        parts = {name: self._portfolio_day(close, portfolio, previous) for name, portfolio in held.items()}
        rows = [row for part in parts.values() for row in part.rows]
        limits = [each for each in self.record.limits.on(close.day) or () if only is None or each.portfolio in only]
        uses, limit_notes = measure_limits(limits, held, rows, close.basis, previous.uses if previous else ())
        return Day(
            date=close.day,
            fitted=close.fitted,
            rows=rows,
            uses=uses,
            units={name: unit_of(portfolio) for name, portfolio in held.items()},
            portfolios={name: part.portfolios[name] for name, part in parts.items()},
            market_notes=market_notes,
            limit_notes=limit_notes,
            repositioned=[row for part in parts.values() for row in part.repositioned],
            carried=[row for part in parts.values() for row in part.carried],
        ).with_notes()

    def _market_notes(self, close: Close) -> list[Note]:
        if close.day != self.record.open_date:
            return close.notes
        message = f"{close.day} is open, so its figures may change. Send the other prices, or null for a closed market."
        return [warning(OPEN_DAY, message), *close.notes]

    def _portfolio_day(self, close: Close, portfolio: PortfolioSpec, previous: _Previous | None) -> Day:
        """The day of one portfolio, without its limits."""
        name = portfolio.name
        rows, notes, assets = _assessed(close, portfolio)
        further = self._undeclared_notes(assets)
        day, before = Day(date=close.day, fitted=close.fitted, rows=rows), list[Row]()
        largest: dict[str, dict[str, float]] = {}
        if previous and (old := previous.held.get(name)):
            if change := _change_of_unit(previous.close, old, close, portfolio):
                further.append(change)
            else:
                before = list(previous.rows[name])
                rows, largest = _with_losses(rows, before, previous.close, old, close)
                day = day.model_copy(update=_on_other_model(previous.close, old, close, portfolio))
        day = day.model_copy(update={"rows": self._with_accounts(rows, portfolio, warning_codes(further))})
        part = PortfolioDay(notes=[*notes, *further], assets=sorted(assets), largest_losses=largest)
        return day.model_copy(update={"rows": day.linked(before), "portfolios": {name: part}})

    def _with_accounts(self, rows: Sequence[Row], portfolio: PortfolioSpec, codes: Sequence[str]) -> list[Row]:
        """The rows with further warnings, and those of the whole portfolio with its own figures."""
        day = rows[0].date
        nav, pnl = self.record.account(portfolio.name, day)
        if nav is None:
            nav = 1.0 if unit_of(portfolio) == "fraction" else rows[0].value
        accounts = {"nav": nav, "actual_loss": None if pnl is None else 0.0 - pnl}
        lead = [OPEN_DAY] if day == self.record.open_date else []
        return [
            row.model_copy(
                update={"warnings": [*lead, *sorted({*row.warnings, *codes})], **({} if row.book else accounts)}
            )
            for row in rows
        ]

    def _undeclared_notes(self, assets: Collection[str]) -> list[Note]:
        if not (found := sorted(set(assets).intersection(self.record.undeclared))):
            return []
        message = (
            f"{name_some(found)} came without factors, so the quotes are taken as they stand, in the portfolio's "
            "currency. Send them again with factors and revise, to state their currency and scale."
        )
        return [warning("undeclared_series", message, found)]


def _by_portfolio(rows: Sequence[Row]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(row.portfolio, []).append(row)
    return found


def _assessed(close: Close, portfolio: PortfolioSpec) -> tuple[list[Row], list[Note], set[str]]:
    try:
        return close.assess(portfolio)
    except ModelError as error:
        return close.unassessed(portfolio, error.detail)


def _change_of_unit(earlier: Close, old: PortfolioSpec, close: Close, new: PortfolioSpec) -> Note | None:
    """A warning if the portfolio has gone from money to weights or back, or into another currency."""
    before, after = ("money" if unit_of(each) == "money" else "fractions of its value" for each in (old, new))
    with suppress(ModelError):
        if old is not new and before == after == "money":
            before, after = earlier.book(old).currency or "", close.book(new).currency or ""
    if before == after or not before or not after:
        return None
    message = (
        f"its figures were in {before} and are now in {after}, so this day has no loss and no change of VaR. Earlier "
        "rows keep their unit. Check that its limits and accounts are in the new one."
    )
    return warning("portfolio_unit_changed", message, dates=[close.day])


def _with_losses(
    rows: Sequence[Row], before: Sequence[Row], earlier: Close, old: PortfolioSpec, close: Close
) -> tuple[list[Row], dict[str, dict[str, float]]]:
    """The rows with what the `old` positions lost, and for each book with an exception those that lost most."""
    try:
        book, by_position = earlier.book(old), earlier.position_losses(close, old)
    except ModelError:  # the previous row has no VaR either, and says why
        return list(rows), {}
    members = books_of(book)
    losses = {path: float(by_position[own].sum()) + 0.0 for path, own in members.items()}
    passed = {row.book for row in before if row.var is not None and losses.get(row.book, -np.inf) > row.var}
    pit = None
    with suppress(ModelError):
        pit = earlier.probability(old, losses[None]) if None in passed else None
    largest = {}
    for path in passed:
        worst = sorted(members[path], key=lambda place: -by_position[place])[:_LARGEST_LOSSES]
        largest[path or ""] = {book.ids[place]: float(by_position[place]) for place in worst if by_position[place] > 0}
    found = [row.model_copy(update={"loss": losses.get(row.book), "pit": None if row.book else pit}) for row in rows]
    return found, dict(sorted(largest.items()))


def _on_other_model(earlier: Close, old: PortfolioSpec, close: Close, new: PortfolioSpec) -> dict[str, list[Row]]:
    """If the positions have changed: the new ones on the earlier model, or failing that the old ones on today's."""
    if old is not new and old != new:
        with suppress(ModelError):
            return {"repositioned": earlier.assess(new)[0]}
        with suppress(ModelError):
            return {"carried": close.assess(old)[0]}
    return {}


def compute_days(
    estimator: Estimator,
    holdings: Sequence[Holding],
    days: Sequence[date],
    progress: Progress,
    rows_before: Sequence[Row] = (),
) -> Iterator[Day]:
    """The days of a monitor that has only prices and positions. `MonitorEngine` takes a whole record."""
    timeline, names = estimator.timeline, {each.portfolio for each in holdings}
    positions = {
        name: Dated.of((each.held_from, each.spec) for each in holdings if each.portfolio == name) for name in names
    }
    settings = Dated.of([(date.min, timeline.options), *timeline.changes])
    engine = MonitorEngine(MonitorRecord(timeline.panel, timeline.joins_after, settings, positions))
    engine.estimator, engine._alive = estimator, stage(progress, 0, 0)
    return engine.compute(days, progress, past=Past(rows_before))
