"""Turns a batch of computed days, in order, into what is to be stored: changed results, events and the state."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date, timedelta
from typing import cast

from sqlalchemy import Connection, select

from models.monitoring.alerts import Alert, Alerts, ClosedDay, HistoryComputed, causes
from models.monitoring.days import Day, Journal, Past
from models.monitoring.standing import Standing
from models.notes import Note, warnings_first
from models.progress import Progress
from service.events import feed
from service.events.feed import Event, EventType
from service.monitors import history, records, revisions
from service.monitors.backlog import Finding, Update
from service.monitors.records import Record, State
from service.monitors.requests import DateRange
from service.monitors.revisions import ROWS, USES, Differences
from service.storage.connections import AnyRow, Database, fetch
from service.storage.tables import resources

_WITHDRAWABLE: tuple[EventType, ...] = (
    "var.exception",
    "limit.warning",
    "limit.breach",
    "data.warning",
    "model.rejected",
)
_ROW_BYTES, _USE_BYTES, _EVENT_BYTES = 400, 800, 800
"""About what each takes in its table and its indexes."""


class HistoryPublished(HistoryComputed):
    """The data of `history.computed`."""

    withdrawn: list[int]
    """The ids of the events that no longer hold."""
    reinstated: list[int]
    """The ids of withdrawn events that hold again."""
    found: list[Finding]
    """The days on which a portfolio now has an exception or a breach that it did not have."""


class Batch:
    """The days from `start` on. The `history_days` raise one `history.computed` for all, and no events of their own.

    They are those that are restated, or a new monitor's first. None means that there is no such event.
    """

    def __init__(
        self,
        database: Database,
        record: Record,
        update: Update,
        start: date,
        history_days: Sequence[date] | None,
        past: Past,
    ) -> None:
        self._database, self._record, self._update = database, record, update
        self._start, self._history_days, self._past = start, history_days, past
        self._journal, self._alerts = Journal(past), Alerts(record.state.raised)
        self._rows, self._uses = (Differences(results, record.id, record.state.open_date) for results in (ROWS, USES))
        self._restates = record.state.closed is not None and history_days is not None
        self._unjudged = start
        self.withdrawn, self.reinstated = list(update.withdrawn), list(update.reinstated)
        self.found = list(update.found)
        self._about: dict[int, str | None] = {}
        """The portfolio of each event that this batch has added to those. A data warning has none."""
        self.last: Day | None = None
        self.last_closed: Day | None = None
        self._standings: list[Standing] | None = record.state.standings
        self.last_differs = False
        """Whether the last day's results differ from those stored."""
        if history_days == [] and update.done_until is None:
            self._alerts.history([], None, self._restates)

    @property
    def past(self) -> Past:
        """What the next day builds on."""
        return Past(self.last.rows, self.last.uses) if self.last else self._past

    @property
    def stored_bytes(self) -> int:
        """Roughly."""
        return _ROW_BYTES * len(self._rows) + _USE_BYTES * len(self._uses) + _EVENT_BYTES * len(self._alerts.found)

    @property
    def touches_warnings(self) -> bool:
        """Whether it raises, withdraws or reinstates a data warning. Those can be shared by several portfolios."""
        return None in self._about.values() or any(alert.type == "data.warning" for alert in self._alerts.found)

    def add(
        self,
        dates: Sequence[date],
        days: Iterable[Day],
        only_on: Callable[[date], Collection[str] | None],
        alive: Progress,
    ) -> None:
        """A run of days, taken one at a time. `only_on` tells the portfolios that each was computed for, if not all."""
        rows, uses = (results.by_date(self._database, self._record.id, dates[0], dates[-1]) for results in (ROWS, USES))
        events = self._events_until(dates[-1])
        for day in days:
            alive(0)
            only, stored = only_on(day.date), (rows.pop(day.date, []), uses.pop(day.date, []))
            day = self.last = self._journal.finish(day if only is None else self._completed(day, only, *stored))
            changes = len(self._rows), len(self._uses)
            self._rows.compare(day.date, stored[0], revisions.row_results(day.rows))
            self._uses.compare(day.date, stored[1], revisions.use_results(day.date, day.uses))
            self.last_differs = changes != (len(self._rows), len(self._uses))
            if self._restates and self._history_days and day.date <= self._history_days[-1]:
                self.found += _findings(day, *stored)
            if day.date != self._update.change.ledger.open_date:
                self._close(day, only, events.pop(day.date, []))
        self._withdraw(events)

    def end(self, waiting: Sequence[Note]) -> None:
        """No day follows those added. `waiting` are the notes on later dates that give no rows."""
        holding = self._alerts.waiting(self._update.change.ledger.last_date, waiting, self._record.state.write_notes)
        self._withdraw(self._events_until(date.max), holding)

    def state(self, open_date: date | None, closed: date | None, waiting: Sequence[Note] = ()) -> State:
        """The monitor's state once the batch is published, with these as its open date and last closed day."""
        state, change = self._record.state, self._update.change
        notes = [note for note in state.notes if note not in state.write_notes]
        if not (open_date or closed):  # every day has been erased
            state, notes = State(), []
        fields: dict[str, object] = {"through": self._update.through, "ledger": change.ledger.changed(limits=[])}
        fields |= {"open_date": open_date, "closed": closed, "raised": self._alerts.raised}
        if self.last_closed:
            fields["closed_day"] = self.last_closed.model_copy(update={"rows": [], "uses": []})
            fields["standings"] = self.standings()
        if day := self.last:
            currencies = {name: each.currency for name, each in day.portfolios.items() if each.currency}
            notes, fields = day.notes, fields | {"units": day.units, "currencies": currencies, "fitted": day.fitted}
        of_write = [*change.doubts, *waiting]
        return state.model_copy(update=fields | {"notes": warnings_first(of_write + notes), "write_notes": of_write})

    def standings(self) -> list[Standing]:
        """Those after the last closed day."""
        if self._standings is None:
            self._standings = self._journal.standings()
        return self._standings

    def store(self, connection: Connection, until: date, *, publish: bool) -> None:
        """Store the results up to a date. Only publishing shows them, with those of earlier batches and the events."""
        records.hold(connection, self._record.id)
        if publish and self._update.done_until:
            revisions.publish(connection, self._record.id)
        for differences in (self._rows, self._uses):
            differences.store(connection, self._start, until, pending=not publish)
        if publish:
            change, name = self._update.change, self._record.row.name
            doubts = [Alert("data.warning", min(change.since, change.ledger.last_date), note) for note in change.doubts]
            alerts = [*doubts, *(self._by_correction() if self._update.corrections else self._whole())]
            feed.record(connection, [feed.NewEvent(kind, name, day, data) for kind, day, data in alerts])
            feed.withdraw(connection, self.withdrawn)
            feed.withdraw(connection, self.reinstated, withdrawn=False)

    def _completed(self, day: Day, only: Collection[str], rows: Sequence[AnyRow], uses: Sequence[AnyRow]) -> Day:
        """The day with the other portfolios as they are stored."""
        known = self._record.state.closed_day
        results = {
            "rows": [revisions.row_of(row) for row in rows if row.latest and row.portfolio not in only],
            "uses": [revisions.use_of(use) for use in uses if use.latest],
        }
        stored = (known if known and known.date == day.date else Day(date=day.date, fitted=day.fitted)).model_copy(
            update=results
        )
        return day.over(stored, only) if only else stored

    def _close(self, day: Day, only: Collection[str] | None, events: Sequence[Event]) -> None:
        """Raise a closed day's events, and judge those that it had raised before."""
        history_end = self._history_days[-1] if self._history_days else None
        ends_history = day.date == history_end
        is_new = day.date > (history_end or self._record.state.closed or date.min)
        self.last_closed, self._standings = day, None
        if not (ends_history or is_new or events):
            return
        closed, earlier = self._journal.closed(day), len(self._alerts.found)
        self._standings = list(closed.standings)
        if ends_history:
            first = self._update.change.since
            self._alerts.history([each for each in self._history_days or () if each >= first], closed, self._restates)
        elif is_new:
            self._alerts.new_day(closed)
        self._judge(closed, only, events, self._alerts.found[earlier:])

    def _judge(
        self, day: ClosedDay, only: Collection[str] | None, events: Sequence[Event], raised: Sequence[Alert]
    ) -> None:
        """An event is withdrawn if none of its causes is left. It returns with them, unless another stands for it."""
        if not events:
            return
        holding = day.causes
        told = {cause for alert in raised for cause in causes(alert.type, alert.data.model_dump(by_alias=True))}
        for event in sorted(events, key=lambda each: (each.withdrawn, -each.id)):
            about = event.data.get("portfolios")
            if event.type == "data.warning" and only is not None and not (about and set(about) <= set(only)):
                continue  # its notes were not worked out again
            own = causes(event.type, event.data) & holding
            if not own and not event.withdrawn:
                self.withdrawn.append(event.id)
            elif event.withdrawn and own - told:
                self.reinstated.append(event.id)
            if bool(own) == event.withdrawn:
                self._about[event.id] = event.data.get("portfolio")
            told |= own

    def _events_until(self, last: date) -> dict[date, list[Event]]:
        """The events of the dates that are restated, as far as they have not been judged."""
        found, state = defaultdict(list), self._record.state
        raised_until = state.closed if self._restates else None
        late_without_rows = any(note.code == "late_price" for note in state.write_notes)
        if late_without_rows and state.ledger and self._update.change.since <= state.ledger.last_date:
            raised_until = state.ledger.last_date
        if raised_until and self._unjudged <= (last := min(last, raised_until)):
            ((created,),) = fetch(self._database, select(resources.c.created_at).filter_by(id=self._record.id))
            name = self._record.row.name
            for event in feed.recorded(self._database, name, _WITHDRAWABLE, self._unjudged, last, created):
                found[cast(date, event.date)].append(event)
            self._unjudged = last + timedelta(1)
        return found

    def _withdraw(self, events: dict[date, list[Event]], holding: Collection[str] = ()) -> None:
        """Those of dates that are no closed days, unless one of their causes is among those `holding`."""
        standing = [event for own in events.values() for event in own if not event.withdrawn]
        self.withdrawn += [event.id for event in standing if causes(event.type, event.data).isdisjoint(holding)]

    def _whole(self) -> Iterator[Alert]:
        for alert in self._alerts.found:
            if isinstance(history := alert.data, HistoryComputed):
                alert = _published(alert, history, self.withdrawn, self.reinstated, self.found)
            yield alert

    def _by_correction(self) -> Iterator[Alert]:
        """The events, as each correction would have raised its own. One of the open day alone raises none."""
        alerts, closed = self._alerts.found, self._record.state.closed or date.min
        for reach in (reach for reach in self._update.reaches if reach.since <= closed):
            days = [day for day in self._history_days or () if day >= reach.since]
            history = HistoryComputed(
                start=min(days, default=None), end=max(days, default=None), days=len(days), restated=True
            )
            withdrawn, reinstated = (
                [id for id in each if self._about[id] == reach.portfolio] for each in (self.withdrawn, self.reinstated)
            )
            found = [each for each in self.found if each.portfolio == reach.portfolio]
            yield _published(alerts[0], history, withdrawn, reinstated, found)
            yield from (alert for alert in alerts[1:] if getattr(alert.data, "portfolio", None) == reach.portfolio)


def _published(
    alert: Alert, history: HistoryComputed, withdrawn: list[int], reinstated: list[int], found: list[Finding]
) -> Alert:
    data = HistoryPublished(**dict(history), withdrawn=sorted(withdrawn), reinstated=sorted(reinstated), found=found)
    return alert._replace(data=data)


def _findings(day: Day, rows: Sequence[AnyRow], uses: Sequence[AnyRow]) -> list[Finding]:
    """The day's exceptions and breaches that its stored rows and uses lack, once for each portfolio."""
    exceptions = {(row.portfolio, row.book or None, row.confidence) for row in rows if row.latest and row.exception}
    breaches = {use.id for use in uses if use.latest and use.status == "breach"}
    with_exception = {row.portfolio for row in day.rows if row.exception and row.key not in exceptions}
    in_breach = {use.portfolio for use in day.uses if use.status == "breach" and use.id not in breaches}
    return [
        *(Finding(type="var.exception", date=day.date, portfolio=name) for name in sorted(with_exception)),
        *(Finding(type="limit.breach", date=day.date, portfolio=name) for name in sorted(in_breach)),
    ]


def read_past(database: Database, record: Record, day: date | None, *, with_outcomes: bool = False) -> Past:
    """What the days after this one build on, with the pending results of earlier batches."""
    if day is None:
        return Past()
    rows, uses = (results.upcoming_on(database, record.id, day) for results in (ROWS, USES))
    outcomes = history.outcomes(database, record.id, DateRange(end=day), upcoming=True) if with_outcomes else ()
    return Past([revisions.row_of(row) for row in rows], [revisions.use_of(use) for use in uses], outcomes)
