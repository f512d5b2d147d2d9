"""Computes a monitor's days from its record."""

from collections.abc import Callable, Collection, Iterator, Mapping, MutableMapping, Sequence
from contextlib import suppress
from datetime import date

from models.errors import InputError, ModelError
from models.monitoring.closes import Close, Modelled
from models.monitoring.days import Day, Past
from models.monitoring.limit_checks import measure_limits
from models.monitoring.limits import LimitUse
from models.monitoring.portfolio_days import AtClose, Comparison, Explanation, compare, explain, portfolio_day
from models.monitoring.record import MonitorRecord
from models.monitoring.rows import Row
from models.monitoring.timeline import Estimator
from models.portfolios.exposures import unit_of
from models.portfolios.lifecycle import after_split
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress
from models.rolling.estimation import RollingState
from models.rolling.positions import Carried, Held, named_at, rolling_book

_NO_PAST = Past()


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
        self.record, self.timeline, self._alive = record, record.timeline, alive
        self._known = {} if closes is None else closes
        self.estimator = Estimator(record.timeline, kept, alive)
        self._carried: dict[str, tuple[date, Carried]] = {}

    def close(self, day: date, review: bool = True) -> Close:
        """The market and the model at the close of one of the days."""
        return Close(self.estimator, day, self._alive, review, self._known.get(day), day == self.record.open_date)

    def held(self, day: date, only: Collection[str] | None = None) -> dict[str, PortfolioSpec]:
        """The portfolios at a day's close, by name: after corporate actions and expiries, and with that day's NAV."""
        return {name: self.carried(portfolio, since, day) for name, portfolio, since in self._sent(day, only)}

    def carried(self, portfolio: PortfolioSpec, held_from: date | None, day: date) -> PortfolioSpec:
        """As in `held`, for positions held from any date. Later ones are taken back to this day's shares."""
        for split in self.timeline.splits(day, held_from or day):
            portfolio = after_split(self.renamed(portfolio, day), split.asset, 1 / split.ratio)
        carried = self._carrying(portfolio, min(held_from or day, day))
        return self._with_nav(carried.at(self.timeline.closes.last_by(day)), day)

    def _with_nav(self, held: Held, day: date) -> PortfolioSpec:
        """The NAV is that of the day's accounts. Without one, it must count the cash that has no place in the book."""
        portfolio, timeline = held.portfolio, self.timeline
        nav = self.record.account(portfolio.name, day).nav or portfolio.nav
        if nav is None and held.cash and unit_of(portfolio) == "money":
            window = timeline.closes.window(timeline.closes.last_by(day), timeline.options_on(day).window)
            with suppress(ModelError):
                nav = max(rolling_book(portfolio, window).value + held.cash, 0) or None
        return portfolio if nav == portfolio.nav else portfolio.model_copy(update={"nav": nav})

    def renamed(self, portfolio: PortfolioSpec, day: date) -> PortfolioSpec:
        """The portfolio with its assets under their names on a date, whichever of their names it gives."""
        return named_at(self.timeline.closes, portfolio, close := self.timeline.closes.last_by(day), close)

    def _carrying(self, portfolio: PortfolioSpec, held_from: date) -> Carried:
        timeline = self.timeline
        first = timeline.closes.first_from(max(held_from, timeline.options.start or date.min))
        return Carried(timeline.closes, portfolio, first, timeline.options_on(held_from).window)

    def _sent(self, day: date, only: Collection[str] | None) -> Iterator[tuple[str, PortfolioSpec, date]]:
        """Each portfolio in force on a day, as it was sent, with the date from which it is held."""
        for name, sent in sorted(self.record.positions.items()):
            if (only is None or name in only) and (portfolio := sent.on(day)) and (since := sent.since(day)):
                yield name, portfolio, since

    def _at(self, close: Close, only: Collection[str] | None) -> dict[str, AtClose]:
        found = {}
        for name, portfolio, since in self._sent(close.day, only):
            if name not in self._carried or self._carried[name][0] != since:
                self._carried[name] = since, self._carrying(portfolio, since)
            carried = self._carried[name][1]
            found[name] = AtClose(close, carried, carried.at(close.place), self.record.account(name, close.day))
        return found

    def explain(self, portfolio: str, day: date) -> Explanation:
        """A portfolio's loss on one of the days. It needs no model, unless the portfolio is chosen by its ES."""
        timeline = self.timeline
        before = timeline.before(day) if day in timeline.days else None
        if not (held := before and self._at(self.close(before, review=False), [portfolio])):
            raise InputError("no_loss", f"{portfolio} has no loss on {day}. Choose a date whose row has one.")
        return explain(held[portfolio], self.close(day, review=False))

    def compute(
        self,
        dates: Sequence[date],
        progress: Progress = no_progress,
        only: Collection[str] | None = None,
        past: Past = _NO_PAST,
    ) -> Iterator[Day]:
        """Consecutive days, one at a time. They lack only what a `Journal` adds."""
        earlier: Close | None = None
        held, rows, uses = dict[str, AtClose](), _by_portfolio(past.rows), past.uses
        if dates and (before := self.timeline.before(dates[0])):
            earlier = self.close(before, review=False)
            held = self._at(earlier, only)
            rows |= {name: each.assessed()[0] for name, each in held.items() if name not in rows}
        for done, today in enumerate(dates):
            progress(done / len(dates))
            close = self.close(today)
            held_before, held = held, self._at(close, only)
            compared = compare(held_before, held, rows)
            if earlier and not close.is_open:  # an open day will be compared with it again
                earlier.known = None  # its scenarios make room for today's
            self._remember(earlier)
            close.expect(now.portfolio for now in held.values())
            parts = {name: portfolio_day(now, compared.get(name, Comparison())) for name, now in held.items()}
            day = self._day(close, held, parts, uses, only)
            earlier, rows, uses = close, {name: part.rows for name, part in parts.items()}, day.uses
            self._remember(close)
            yield day

    def _remember(self, close: Close | None) -> None:
        if close and close.known:
            self._known[close.day] = close.known
        elif close:
            self._known.pop(close.day, None)

    def _day(
        self,
        close: Close,
        held: Mapping[str, AtClose],
        parts: Mapping[str, Day],
        uses_before: Sequence[LimitUse],
        only: Collection[str] | None,
    ) -> Day:
        """The portfolios' days as one, with their limits."""
        rows = [row for part in parts.values() for row in part.rows]
        limits = [each for each in self.record.limits.on(close.day) or () if only is None or each.portfolio in only]
        funds = {name: self._with_nav(now.held, close.day) for name, now in held.items()}
        uses, limit_notes = measure_limits(limits, funds, rows, close.basis, uses_before)
        return Day(
            date=close.day,
            fitted=close.fitted,
            rows=rows,
            uses=uses,
            units={name: unit_of(portfolio) for name, portfolio in funds.items()},
            portfolios={name: part.portfolios[name] for name, part in parts.items()},
            market_notes=close.notes,
            limit_notes=limit_notes,
            repositioned=[row for part in parts.values() for row in part.repositioned],
            carried=[row for part in parts.values() for row in part.carried],
        ).with_notes()


def _by_portfolio(rows: Sequence[Row]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(row.portfolio, []).append(row)
    return found
