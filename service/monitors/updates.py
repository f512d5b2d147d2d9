"""The job that computes a write. Its parts take the earlier days, and its final step the last ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from uuid import uuid4

from pydantic import TypeAdapter
from sqlalchemy import Connection

from models.cache import ByteCache
from models.methods.interface import FittedModel
from models.monitoring.alerts import Alert, Alerts, ClosedDay
from models.monitoring.days import Day, compute_days
from models.monitoring.limits import with_limit_use
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.standing import TrackRecord
from models.monitoring.timeline import Estimator
from models.notes import warning
from models.progress import Progress, stage
from service.events import feed
from service.jobs.kind import Job, JobKind, JobOutput
from service.monitors import backlog, history, positions, prices, records, refits
from service.monitors.backlog import Update
from service.monitors.records import State
from service.monitors.refits import KeptRefits, Refit
from service.monitors.requests import DateRange
from service.settings import MEGABYTE
from service.storage.database import Service

_ROW_BYTES = 300
"""About what a row takes in its table and its index."""

_days = TypeAdapter(list[Day])
_models = ByteCache[FittedModel](128 * MEGABYTE)


@dataclass(frozen=True)
class _Outcome:
    rows: list[Row]
    alerts: list[Alert]
    state: State


class _Run:
    """A monitor with its data as a job's writes left it. Nothing but this job changes its rows, models and state."""

    def __init__(self, service: Service, job: Job, progress: Progress) -> None:
        self._engine, self._progress = service.engine, progress
        self.update = Update.model_validate_json(job.request)
        self.change, self.record = self.update.change, records.find(service.engine, self.update.monitor_id)
        self.first = backlog.first_day(self.record, self.change)
        self.timeline = prices.timeline(service.engine, self.record, self.update.through, self.change.ledger.assets)
        self.as_of = self.timeline.before(date.max)
        self.refits_until = date.max if self.change.portfolio else self.change.since
        self.kept = KeptRefits.before(service.engine, self.record.id, self.refits_until, _models)
        self.estimator = Estimator(self.timeline, self.kept, stage(progress, 0, 0))

    def days(self, part: int, parts: int) -> list[Day]:
        """Those of a part. The final step counts as the last part, and so always has the last day."""
        runs = self.timeline.runs(self.first, backlog.run_length(self.record.settings))
        dates = [day for run in runs[part * len(runs) // parts : (part + 1) * len(runs) // parts] for day in run]
        if not runs and part == parts - 1 and self.as_of != self.record.row.as_of:
            dates = self.timeline.days[-1:]  # later days were erased, and this one's notes are needed again
        if not dates:
            return []
        since = self.timeline.before(dates[0]) or dates[0]
        held = positions.holdings(self._engine, self.record.id, self.update.through, since, dates[-1])
        standing = history.rows_on(self._engine, self.record.id, since) if since < self.first else []
        return list(compute_days(self.estimator, held, dates, self._progress, standing))

    def conclude(self, days: Sequence[Day]) -> _Outcome:
        """The days' rows, the events that they raise, and the state after them."""
        state, ledger = self.record.state, self.change.ledger
        before = self.timeline.before(days[0].date if days else self.first)
        rows = history.rows_on(self._engine, self.record.id, before) if before else []
        track = TrackRecord(history.outcomes(self._engine, self.record.id, DateRange(end=before)) if before else [])
        alerts = Alerts(state.raised, ledger.limits)
        restates = state.closed is not None and self.change.since <= state.closed
        past = self._past(days) if restates or not self.record.row.computed else None
        if past == []:
            alerts.history([], None, restates)
        stored: list[Row] = []
        for day in days:
            self._progress(1)
            rows = with_limit_use(ledger.limits, day.linked(rows))
            if day.date == ledger.open_date:
                rows = [row.model_copy(update={"warnings": [OPEN_DAY, *row.warnings]}) for row in rows]
            else:
                track.add(rows)
                if past and day.date == past[-1]:
                    changed = [each for each in past if each >= self.first]
                    alerts.history(changed, ClosedDay(day.date, rows, day.data_warnings, track.standings()), restates)
                elif day.date > (past[-1] if past else state.closed or date.min):
                    alerts.new_day(ClosedDay(day.date, rows, day.data_warnings, track.standings()))
            stored += rows if day.date >= self.first else []
        after = {
            "through": self.update.through,
            "open_date": ledger.open_date,
            "closed": self.timeline.before(ledger.open_date or date.max),
            "raised": alerts.raised,
            "standings": track.standings(),
        }
        return _Outcome(stored, alerts.found, state.model_copy(update=after | (self._last(days[-1]) if days else {})))

    def _past(self, days: Sequence[Day]) -> list[date]:
        """The days that raise no events of their own: those that had closed before, or a new monitor's."""
        closed = self.record.state.closed or date.max
        return [day.date for day in days if day.date <= closed and day.date != self.change.ledger.open_date]

    def _last(self, day: Day) -> dict[str, object]:
        """The part of the state that describes the last day."""
        message = f"{day.date} is open, so its figures may change. Send the other prices, or null for a closed market."
        still_open = [warning(OPEN_DAY, message)] if day.date == self.change.ledger.open_date else []
        return {"notes": [*still_open, *day.notes], "units": day.units, "fitted": day.fitted}


def _run_part(service: Service, job: Job, index: int, progress: Progress) -> bytes:
    return _days.dump_json(_Run(service, job, progress).days(index, job.parts + 1))


def _finish(service: Service, job: Job, parts: list[bytes], progress: Progress) -> JobOutput:
    run = _Run(service, job, progress)
    days = [day for part in parts for day in _days.validate_json(part)] + run.days(job.parts, job.parts + 1)
    outcome = run.conclude(days)
    made, new = {}, {}
    for day, refit in run.estimator.made.items():
        new[day] = Refit(None, refit.failure)
        if refit.model:
            made[model_id := uuid4()] = refits.as_resource(run.record, refit.model)
            new[day] = Refit(model_id, None)
    in_use = {**run.kept.by_day, **new}.get(outcome.state.fitted or date.min)
    state = outcome.state.model_copy(update={"model_id": in_use and in_use.model_id})
    store = partial(_store, run, _Outcome(outcome.rows, outcome.alerts, state), new)
    return JobOutput(run.update, made=made, store=store, stored_bytes=_ROW_BYTES * len(outcome.rows))


def _store(run: _Run, outcome: _Outcome, new_refits: dict[date, Refit], connection: Connection) -> None:
    record = records.lock(connection, run.record.id)
    history.replace_rows(connection, record.id, run.first, run.change.portfolio, outcome.rows)
    refits.discard(connection, record.id, run.refits_until)
    refits.add(connection, record.id, new_refits)
    feed.record(connection, [feed.NewEvent(kind, record.row.name, day, data) for kind, day, data in outcome.alerts])
    backlog.succeed(connection, record, run.update.through, state=outcome.state.model_dump_json(), as_of=run.as_of)


JOB = JobKind(finish=_finish, run_part=_run_part, failed=backlog.fail)
