"""A monitor's past days, worked out again from its record: what was held, what lost, and the forecast of the day."""

import datetime as dt
from dataclasses import dataclass, replace
from itertools import pairwise
from uuid import UUID, uuid4

from sqlalchemy import Connection, select

from models.assessment.stress.losses import check_stress_tests
from models.assessment.stress.request import StressTests
from models.errors import InputError
from models.monitoring.engine import MonitorEngine
from models.monitoring.portfolio_days import Explanation
from models.monitoring.record import MonitorRecord
from models.portfolios.exposures import assets_held
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, stage
from models.rolling.positions import lenient
from models.schema import Input, Name, Output
from service import forecasts
from service.errors import ConflictError, NotFoundError
from service.forecasts import FORECAST, ForecastRequest
from service.jobs.kind import Job, JobKind, JobOutput
from service.jobs.lifecycle import enqueue
from service.monitors import positions, records, refits
from service.monitors.desk import MonitorRiskRequest
from service.monitors.entries import LATEST, SETTINGS
from service.monitors.records import MonitorSettings, Record
from service.monitors.refits import engine_bytes, open_engine
from service.monitors.snapshots import Snapshot
from service.portfolios import expand, inline, referenced
from service.risk import Reserve, check_request
from service.storage.connections import Database, fetch, repeatable_read
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.resources import NewResource, Stored
from service.storage.tables import resources
from service.stress_tests import check_stress_size


class PortfolioQuery(Input):
    """Which positions."""

    date: dt.date | None = None
    """The close at which they were held. Without it, those last sent, after the actions and expiries since then."""


class ExplanationQuery(Input):
    """Whose loss, and on which day."""

    portfolio: Name
    """The portfolio's name."""
    date: dt.date | None = None
    """The day of the loss; by default the last computed."""


class MonitorForecastRequest(MonitorRiskRequest):
    """A forecast with one day's data, model and positions. Its defaults are the monitor's on that day."""

    date: dt.date | None = None
    """One of the monitor's days; by default the last computed."""
    name: Name | None = None
    """A label to find the forecast by; by default the monitor's name."""
    stress_tests: StressTests | None = None
    """Scenarios to revalue the portfolios under. Their losses are stored with the forecast, and reported."""


class _Origin(Output):
    """Where a queued forecast gets its model. It is kept as the job's data, until the result takes its place."""

    monitor_id: UUID
    day: dt.date


@dataclass(frozen=True)
class SettingsChange:
    """A change of a monitor's model."""

    date: dt.date
    """The first date with the new settings."""
    before: MonitorSettings
    after: MonitorSettings


def read_portfolio(
    service: Service, name: str, portfolio: str, query: PortfolioQuery, reserve: Reserve
) -> PortfolioSpec:
    """From all that has been accepted, computed or not. On a date that is no day, the close before it counts."""
    record = records.find(service.engine, name)
    last_date = record.ledger.last_date
    if query.date and query.date > last_date:
        raise InputError("no_such_day", f"date is {query.date}, but the monitor's prices end on {last_date}.")
    reserve(engine_bytes(service.engine, record))
    accepted, held = Snapshot.accepted(service.engine, record), []
    day = accepted.timeline.before((query.date or last_date) + dt.timedelta(1))
    if query.date is None:
        engine = MonitorEngine(MonitorRecord(accepted.timeline))
        sent = positions.last_entries(service.engine, record.id, last_date, [portfolio])
        held = [engine.carried(spec, since, day) if day and since <= day else spec for spec, since in sent]
    elif day:
        held = list(MonitorEngine(accepted.record(day, day, [portfolio])).held(day).values())
    if not held:
        on = f" on {query.date}" if query.date else ""
        raise NotFoundError("not_found", f"The monitor {name} has no portfolio named {portfolio}{on}.")
    return held[0]


def explain(service: Service, name: str, query: ExplanationQuery, reserve: Reserve) -> Explanation:
    """The loss in a day's latest row, by position and by class of risk."""
    reserve(engine_bytes(service.engine, records.find(service.engine, name)))
    with repeatable_read(service.engine) as connection:
        record = records.find(connection, name)
        day = _computed_day(connection, record, query.date)
        engine = open_engine(connection, record, day, day, [query.portfolio])
        if not engine.record.positions:
            raise NotFoundError("not_found", f"The monitor {name} has no portfolio named {query.portfolio} on {day}.")
        return engine.explain(query.portfolio, day)


def _computed_day(connection: Connection, record: Record, day: dt.date | None) -> dt.date:
    """The day asked for, or else the last. A date that has no rows is refused."""
    as_of = record.last_day
    timeline, day = Snapshot.computed(connection, record).timeline, day or as_of
    if day > as_of or day not in timeline.days:
        nearest = min(timeline.before(day) or timeline.days[0], as_of)
        raise InputError("no_such_day", f"date is {day}, which has no rows. The nearest day with rows is {nearest}.")
    return day


def settings_changes(database: Database, id: UUID) -> list[SettingsChange]:
    """Those that have taken effect, oldest first."""
    found = SETTINGS.read(database, id, LATEST, SETTINGS.table.c.date.is_not(None))
    return [SettingsChange(new.date, old.value, new.value) for old, new in pairwise(found)]


def submit_forecast(
    service: Service, caller: Caller, name: str, request: MonitorForecastRequest, reserve: Reserve
) -> Stored:
    """Queue an ordinary forecast, whose job makes and stores that day's model."""
    known = records.find(service.engine, name)

    def prepare(draft: Draft) -> None:
        reserve(engine_bytes(service.engine, known))
        given = expand(service.engine, service.settings, request.portfolios) if request.portfolios else None
        with repeatable_read(service.engine) as connection:
            record = records.find(connection, known.id)
            day = _computed_day(connection, record, request.date)
            engine = open_engine(connection, record, day, day)
        held = [engine.renamed(each, day) for each in given] if given else list(engine.held(day).values())
        if not held:
            raise ConflictError("no_portfolios", f"The monitor held nothing on {day}. Give portfolios in the request.")
        close = engine.close(day, review=False)
        portfolios, window = held if given else list(map(lenient, held)), close.window
        fields = request.fields_under(close.options) | {"portfolios": portfolios, "stress_tests": request.stress_tests}
        resolved = ForecastRequest(**fields, name=request.name or name, model_id=uuid4())
        checked, _ = close.without_lost_benchmarks(portfolios)
        check_request(service.settings, close.options.spec, window, checked, resolved)
        if tests := resolved.stress_tests:
            check_stress_size(service.settings, window.assets, portfolios, tests)
            check_stress_tests(window, close.prices, tests)
        origin = _Origin(monitor_id=record.id, day=day).model_dump_json().encode()
        job = NewResource(FORECAST, resolved.name, resolved, data=origin, uses=referenced(request.portfolios or ()))
        draft.store_with(enqueue, job, 0)

    return prepare_and_create(service, caller, FORECAST, [known.id.bytes, request], prepare)


def _run_forecast(service: Service, job: Job, parts: list[bytes], progress: Progress) -> JobOutput:
    """Any forecast. One of a monitor's day gets its model from the monitor's record."""
    ((data,),) = fetch(service.engine, select(resources.c.data).filter_by(id=job.id))
    if not data:
        return forecasts.JOB.finish(service, job, parts, progress)
    origin, request = _Origin.model_validate_json(data), ForecastRequest.model_validate_json(job.request)
    assert request.model_id is not None
    with repeatable_read(service.engine) as connection:
        record = records.find(connection, origin.monitor_id)
        day = _computed_day(connection, record, origin.day)
        found = Snapshot.computed(connection, record).record(day, day, ())
        kept = replace(refits.KeptRefits.of(connection, record.id), database=service.engine)
    close = MonitorEngine(found, kept, stage(progress, 0, 0)).close(day)
    portfolios, doubts = close.without_lost_benchmarks(inline(request.portfolios))
    doubts += close.doubts(assets_held(portfolios, close.window.assets, close.window))
    result, profiles = forecasts.run_forecast(
        close.model, request.model_id, portfolios, request, close.prices, progress, doubts
    )
    result = result.model_copy(update=close.parameter_ages)
    return JobOutput(result, profiles, {request.model_id: refits.as_resource(record, close.model)})


FORECAST_JOB = JobKind(finish=_run_forecast)
