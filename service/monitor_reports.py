"""What a monitor's reports, and the home page, read."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain
from typing import TypeVar

from sqlalchemy import Connection, Engine, func, select

from models.cache import resident_bytes
from models.deadline import checking_progress, within
from models.errors import InputError, ModelError
from models.monitoring.days import Journal, Past
from models.monitoring.limits import LimitUse
from models.monitoring.portfolio_days import Explanation
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.standing import JUDGED_DAYS, PortfolioVerdict, Standing, TrackRecord, verdicts
from models.notes import Note
from models.portfolios.exposures import Unit
from service.errors import ConflictError
from service.monitors import history, overview, past, records, refits
from service.monitors.breaches import Breach, LimitCourse, breach_days, breaches_of, limit_courses
from service.monitors.breakdown import Breakdown, break_down, currency_of, explanations
from service.monitors.entries import LATEST, SETTINGS
from service.monitors.overview import Monitor, MonitorsQuery, MonitorSummary
from service.monitors.past import SettingsChange
from service.monitors.records import Record
from service.monitors.requests import DateRange
from service.monitors.revisions import ROWS, USES, row_of, use_of
from service.risk import Reserve, RiskCalculator
from service.settings import MEGABYTE
from service.storage.connections import Database, fetch, repeatable_read
from service.storage.database import Service
from service.storage.monitor_tables import monitors
from service.storage.teams import TeamCache

T = TypeVar("T")

Pick = Callable[[Sequence[str], Sequence[float]], tuple[str, float]]
"""Chooses one of the portfolios and one of the levels."""

MOST_EXCEPTIONS = 30
"""A page lists so many, and leads on to the earlier ones."""
_MOST_LIMITS, _MOST_USES = 50, 10_000
_REPORT_BYTES = 48 * MEGABYTE
"""About what that many uses, and a portfolio's rows, take."""
_DIGEST_BYTES = 16 * MEGABYTE
_BYTES_PER_MOVE = 16
"""For each asset in each scenario, while a day is simulated again."""

_rows = ROWS.table.c


@dataclass(frozen=True)
class ReportRecord:
    """A monitor as it stood on one day, with the history of one portfolio at one level."""

    monitor: Monitor
    portfolios: list[str]
    """Those that have rows on that day."""
    assets: list[str]
    history: list[Row]
    """The whole portfolio's rows, oldest first: those of the period, or else the recent ones."""
    period: tuple[date, date] | None = None
    first_day: date = date.min
    """The monitor's."""
    next_day: date | None = None
    """None if the day is the last computed."""
    first_reported: Mapping[date, Row] = field(default_factory=dict)
    """The first rows of the days `shown` whose VaR or loss has been restated since. Late accounts do not count."""
    courses: Sequence[LimitCourse] = ()
    """Of the portfolio's limits, on the days `shown`."""
    limit_count: int = 0
    """There are fewer `courses` if this is large."""
    breach_days: Mapping[str, int] = field(default_factory=dict)
    """In the period, by portfolio."""
    changes: Sequence[SettingsChange] = ()
    """Up to the day, oldest first."""
    currency: str | None = None
    """That of the portfolio's figures, if it is known."""
    breakdown: Breakdown = Breakdown()  # noqa: RUF009  (it is frozen)
    """Of the day, unless this is a period."""
    causes: Mapping[date, Explanation] = field(default_factory=dict)
    """Of the period's latest exceptions."""
    warnings: Mapping[date, Sequence[Note]] = field(default_factory=dict)
    """The portfolio's on the last of each code's `warning_days`, as far as there was time to work them out."""

    @property
    def row(self) -> Row:
        """That of the day."""
        return self.history[-1]

    @property
    def unit(self) -> Unit:
        """That of the portfolio's figures."""
        return self.monitor.units[self.row.portfolio]

    @property
    def shown(self) -> list[Row]:
        """The rows of the period, or else of the last year."""
        return self.history if self.period else self.history[-JUDGED_DAYS - 1 :]

    @cached_property
    def standing(self) -> Standing | None:
        """The traffic light, once a day has been judged."""
        wanted = self.row.portfolio, self.row.confidence
        return next((each for each in self.monitor.standings if (each.portfolio, each.confidence) == wanted), None)

    @cached_property
    def judged(self) -> list[Row]:
        """The closed days with a forecast and a loss: those of the period, or else those of the traffic light."""
        closed = [row for row in self.history if row.exception is not None and OPEN_DAY not in row.warnings]
        return closed if self.period else closed[-self.standing.days :] if self.standing else []

    @cached_property
    def exceptions(self) -> list[Row]:
        """The days among them whose loss or actual loss was above VaR, the latest first."""
        return [row for row in reversed(self.judged) if row.exception or row.actual_exception]

    @cached_property
    def verdict(self) -> PortfolioVerdict | None:
        """The statistical tests on the days that are judged."""
        return next(iter(verdicts(self.judged, self.monitor.request.seed)), None)  # type: ignore[arg-type]

    @cached_property
    def warning_days(self) -> dict[str, list[date]]:
        """For each code of a warning on the portfolio or its limits, its days in the period, or else the day."""
        found = defaultdict(list)
        for row in self.history if self.period else [self.row]:
            uses = (course.uses[row.date] for course in self.courses if row.date in course.uses)
            for code in dict.fromkeys(chain(row.warnings, *(use.warnings for use in uses))):
                found[code].append(row.date)
        return found

    @cached_property
    def breaches(self) -> list[Breach]:
        """The latest first."""
        return breaches_of(self.courses, [row.date for row in self.shown])


def read_monitor_record(engine: Engine, name: str, pick: Pick) -> ReportRecord:
    """The last day computed, without its breakdown."""
    with repeatable_read(engine) as connection:
        return _read(connection, records.find(connection, name), pick, None, None)


def read_report(
    service: Service,
    calculator: RiskCalculator,
    name: str,
    pick: Pick,
    day: date | None,
    period: DateRange | None,
    reserve: Reserve,
) -> ReportRecord:
    """The last close up to `day`, or the closed days of a `period`. A monitor without rows then is refused."""
    record = records.find(service.engine, name)
    scenario_bytes = _BYTES_PER_MOVE * len(record.ledger.assets) * record.settings.scenarios
    reserve(_REPORT_BYTES + refits.engine_bytes(service.engine, record) + scenario_bytes)
    with repeatable_read(service.engine) as connection:
        record = records.find(connection, name)
        found = _read(connection, record, pick, period.end if period else day, period)
    currency = found.monitor.currencies.get(found.row.portfolio) or currency_of(service, record, found.row)
    found = replace(found, currency=currency, warnings=_warnings(service, record, found))
    if period:
        return replace(found, causes=explanations(service, record, found.exceptions[:MOST_EXCEPTIONS]))
    return replace(found, breakdown=break_down(service, calculator, record, found.row, reserve))


def _warnings(service: Service, record: Record, found: ReportRecord) -> dict[date, list[Note]]:
    """Rows keep only the codes of their warnings, so a day before the last is computed again for the messages."""
    portfolio, warnings = found.row.portfolio, {}
    with suppress(ModelError), within(service.settings.max_risk_seconds, "The days take too long to compute again."):
        for day in sorted({days[-1] for days in found.warning_days.values()}, reverse=True):
            notes = (
                found.monitor.notes if day == record.row.as_of else _notes_on(service.engine, record, portfolio, day)
            )
            own = (note for note in notes if not note.portfolios or portfolio in note.portfolios)
            warnings[day] = [note for note in own if note.severity == "warning"]
    return warnings


def _notes_on(database: Database, record: Record, portfolio: str, day: date) -> list[Note]:
    engine = refits.open_engine(database, record, day, day, [portfolio], checking_progress())
    past = Past()
    if before := engine.timeline.before(day):
        outcomes = history.outcomes(database, record.id, DateRange(end=before))
        past = Past(history.rows_on(database, record.id, before), _uses_on(database, record, before), outcomes)
    (computed,) = engine.compute([day], only=[portfolio], past=past)
    return Journal(past).finish(computed).notes


def _uses_on(database: Database, record: Record, day: date) -> list[LimitUse]:
    uses = select(USES.table).filter_by(monitor_id=record.id, date=day, latest=True).order_by(USES.table.c.place)
    return [use_of(row) for row in fetch(database, uses)]


def _read(
    connection: Connection, record: Record, pick: Pick, until: date | None, period: DateRange | None
) -> ReportRecord:
    monitor, name = overview.describe(connection, record), record.row.name
    if not monitor.as_of:
        advice = monitor.error.detail if monitor.error else "Wait for them with ?wait=30 on the monitor."
        raise ConflictError("not_ready", f"The monitor {name} has no figures to report. {advice}")
    computed = _rows.monitor_id == record.id, _rows.latest, _rows.date <= monitor.as_of
    earliest, latest = (select(end(_rows.date)).where(*computed) for end in (func.min, func.max))
    if period:
        latest = latest.where(_rows.date.is_distinct_from(record.state.open_date))
    first_day, day = connection.scalar(earliest), connection.scalar(latest.where(_rows.date <= (until or date.max)))
    if first_day is None:
        raise ConflictError("not_ready", f"The monitor {name} has no figures to report. It has held no portfolio.")
    if day is None or (period and period.start and day < period.start):
        detail = f"The monitor {name} has no figures for those days. Its days run from {first_day} to {monitor.as_of}."
        raise InputError("no_such_day", detail)
    monitor = _as_it_stood(connection, record, monitor, day)
    portfolios = list(dict.fromkeys(row.portfolio for row in monitor.latest))
    portfolio, confidence = pick(portfolios, monitor.request.confidence)
    own = select(ROWS.table).filter_by(monitor_id=record.id, portfolio=portfolio, book="", confidence=confidence)
    rows = own.where(_rows.latest, _rows.date <= day).order_by(_rows.date.desc())
    span = (period.start or day.replace(day=1), period.end or day) if period else None
    # Twice the days that are judged, since a day that is open or lacks a forecast is not.
    rows = rows.where(_rows.date >= span[0]) if span else rows.limit(2 * JUDGED_DAYS)
    assets = [asset.name for asset in record.ledger.series]
    found = ReportRecord(monitor, portfolios, assets, [row_of(row) for row in fetch(connection, rows)][::-1], span)
    revised = {row.date: (row.var, row.loss) for row in found.shown if row.revision > 1}
    first = fetch(connection, own.filter_by(revision=1).where(_rows.date.in_(revised)))
    most = max(1, min(_MOST_LIMITS, _MOST_USES // len(found.shown)))
    courses, limit_count = limit_courses(connection, record, portfolio, found.shown[0].date, day, most)
    return replace(
        found,
        first_day=first_day,
        next_day=connection.scalar(earliest.where(_rows.date > day)),
        first_reported={row.date: row_of(row) for row in first if (row.var, row.loss) != revised[row.date]},
        courses=courses,
        limit_count=limit_count,
        breach_days=breach_days(connection, record, span[0], day) if span else {},
        changes=[change for change in past.settings_changes(connection, record.id) if change.date <= day],
    )


def _as_it_stood(connection: Connection, record: Record, monitor: Monitor, day: date) -> Monitor:
    """With that day's settings. An earlier day than the last has its own rows and limits, and no notes."""
    for entry in SETTINGS.in_force(connection, record.id, LATEST, day, day):
        monitor = monitor.model_copy(update={"request": monitor.request.model_copy(update=dict(entry.value))})
    if day == monitor.as_of:
        return monitor
    rows = history.rows_on(connection, record.id, day)
    then = {
        "as_of": day,
        "latest": rows,
        "units": {row.portfolio: row.unit or monitor.units.get(row.portfolio, "money") for row in rows},
        "currencies": {},
        "limits": _uses_on(connection, record, day),
        "standings": TrackRecord(history.outcomes(connection, record.id, DateRange(end=day))).standings(),
    }
    return monitor.model_copy(update=then | {"status": "ready", "error": None, "notes": [], "model_id": None})


class Digests(TeamCache[T]):
    """Something small that is made from each monitor's summary, and made again only when the monitor has changed."""

    def __init__(self, digest: Callable[[MonitorSummary], T]) -> None:
        super().__init__(_DIGEST_BYTES)
        self._digest = digest

    def of_all(self, engine: Engine, today: date, reserve: Reserve | None) -> Iterator[T]:
        """In order of name. Only one summary is in memory at a time."""
        state = monitors.c["name", "id", "accepted", "tried", "computed", "as_of", "error_code"]
        previous = None
        for row in fetch(engine, select(*state).order_by(monitors.c.name)):
            key = (*row, today)
            if (known := self.get(key)) is not None:
                yield known
            else:
                summaries, _ = overview.page_of_monitors(engine, MonitorsQuery(limit=1, cursor=previous), reserve)
                for summary in summaries:
                    if summary.name == row.name:  # unless monitors have come or gone meanwhile
                        digest = self._digest(summary)
                        yield self.put(key, digest, resident_bytes(digest))
            previous = row.name
