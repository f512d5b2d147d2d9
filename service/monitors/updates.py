"""The job that computes writes.

Its days are cut into runs of a bounded size. A change of one or two runs is computed at once. A longer one takes a
chain of jobs: the parts of each compute a few runs side by side, and its final step puts them in order, stores them
and queues the next. So memory does not grow with the days, and other monitors wait for one batch at most.
"""

import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import groupby

from sqlalchemy import Connection

from models.assessment.workload import paths_of
from models.monitoring.closes import Modelled
from models.monitoring.days import Day, Past
from models.monitoring.engine import MonitorEngine
from models.monitoring.limit_checks import judge_again
from models.monitoring.standing import JUDGED_DAYS
from models.notes import Note, warnings_first
from models.progress import Progress, stage
from models.rolling.estimation import RollingState
from service.jobs.kind import Job, JobKind, JobOutput
from service.monitors import backlog, records, refits
from service.monitors.backlog import Update
from service.monitors.batches import Batch, read_past
from service.monitors.records import Change, Reach
from service.monitors.refits import KeptRefits
from service.monitors.snapshots import Snapshot
from service.settings import MEGABYTE
from service.storage.database import Service

_RUN_RESULTS = 10_000
"""The most rows of a run, unless one day has more."""
_ROWS_PER_LIMIT, _POSITIONS_PER_ROW = 4, 20
"""How a limit with its event, and positions that are sent every day, compare with rows in memory."""
_BATCH_RUNS = 8
_CLOSES_BYTES = 320 * MEGABYTE

_closes: dict[object, Modelled] = {}
"""The last days of this worker's last job, with their scenarios. An evening's next write often needs them again."""


class _Run:
    """A monitor with its record as a job's writes left it. Only this job changes its results, models and state."""

    def __init__(self, service: Service, job: Job, progress: Progress) -> None:
        self._progress = progress
        self.update = Update.model_validate_json(job.request)
        self.change, self.record = self.update.change, records.find(service.engine, self.update.monitor_id)
        self.snapshot = Snapshot(service.engine, self.record.id, self.update.through, self.change.ledger)
        self.timeline = self.snapshot.timeline
        self._reaches = self.update.reaches or [self.change]
        self.prices_since = min((each.since for each in self._reaches if not each.portfolio), default=date.max)
        self.kept = KeptRefits.of(service.engine, self.record.id, self.prices_since)
        self.made: dict[date, RollingState] = {}
        self.closes = {day: _closes[key] for day in self.timeline.days[-3:] if (key := self._key(day)) in _closes}
        _closes.clear()

    @cached_property
    def first(self) -> date:
        """Where the whole change begins. Without a day to compute, the last is taken again if its notes are needed."""
        first, last = backlog.first_day(self.record, self.change), self.timeline.before(date.max)
        needs_last = last != self.record.row.as_of or self.change.needs_model
        return min(first, last) if last and needs_last else first

    @cached_property
    def history_days(self) -> list[date] | None:
        """The days that raise no events of their own: those that had closed before, or a new monitor's."""
        closed = self.record.state.closed
        if not (self.change.since <= closed if closed else not self.record.row.computed):
            return None
        last = min(closed or date.max, self.change.ledger.closed_date)
        return self.timeline.days[bisect_left(self.timeline.days, self.first) : bisect_right(self.timeline.days, last)]

    def runs(self, since: date) -> tuple[list[list[date]], int]:
        """The days from `since` on, in runs, and how many of those make a batch."""
        if not (days := self.timeline.days[bisect_left(self.timeline.days, since) :]):
            return [], 1
        longest, weight = backlog.run_length(self.timeline.options_on(days[0])), self._weight(days)
        length = next((n for n in range(longest, 0, -1) if n * weight <= _RUN_RESULTS and not longest % n), 1)
        return self.timeline.runs(since, length), max(1, min(_BATCH_RUNS, _BATCH_RUNS * _RUN_RESULTS // weight))

    def planned(self, update: Update, since: date) -> Update:
        """The update with the runs of its next batch. The last run is left to a final step, which keeps its refit."""
        runs, most = self.runs(since)
        return update.model_copy(update={"runs": runs[: min(most, len(runs) - 1)] if len(runs) > 2 else []})

    def _weight(self, days: Sequence[date]) -> int:
        """What a day takes in memory, in rows: by the portfolios and limits last sent, or those of the first day."""
        levels, ledger = len(self.record.settings.confidence), self.change.ledger
        weight = ledger.results_a_day(levels) + (_ROWS_PER_LIMIT - 1) * len(ledger.limits)
        if len(days) > 2:
            record = self.snapshot.record(days[0], days[0])
            held = [spec for dated in record.positions.values() if (spec := dated.on(days[0]))]
            rows = sum(
                levels * (1 + len(paths_of(each))) + len(each.positions or ()) / _POSITIONS_PER_ROW for each in held
            )
            weight = max(weight, int(rows) + _ROWS_PER_LIMIT * len(record.limits.on(days[0]) or ()))
        return max(weight, 1)

    def only_on(self, day: date) -> frozenset[str] | None:
        """The portfolios whose figures can have changed on a day. None stands for all."""
        state = self.record.state
        if state.closed is None or day > state.closed:
            return None
        if day == self._last_closed and (
            self.prices_since <= day or not state.closed_day or state.closed_day.date != day
        ):
            return None
        names = {each.portfolio for each, last in self._reached if each.since <= day <= last}
        return None if None in names else frozenset(name for name in names if name)

    @cached_property
    def _last_closed(self) -> date | None:
        """The last of the days that had closed. The events and the state need all its notes."""
        closed = self.record.state.closed
        return closed and self.timeline.before(closed + timedelta(1))

    @cached_property
    def _reached(self) -> list[tuple[Reach, date]]:
        """With each write, the last day whose forecasts or losses it can change."""
        days, found = self.timeline.days, []
        for reach in self._reaches:
            last = reach.until
            if last < date.max and not reach.portfolio:
                last = self._last_day_reached(last)
            found.append((reach, days[place] if (place := bisect_right(days, last)) < len(days) else date.max))
        return found

    def _last_day_reached(self, price_date: date) -> date:
        """The last day whose figures can depend on the prices of a date; `date.max` if it is yet to come."""
        if (last := self.timeline.last_day_reached(price_date)) == date.max:
            return last
        limits = self.snapshot.record(last, date.max, ()).limits
        return date.max if replace(self.snapshot.record(last, last), limits=limits).outlasts_its_window(last) else last

    def resumes_after(self, batch: Batch) -> date:
        """The last day that needs no more work. Once counts and runs have outlived a change, the rest stand."""
        assert batch.last is not None
        days, day = self.timeline.days, batch.last.date
        reached = max(last for _, last in self._reached)
        settled = not batch.last_differs and bisect_left(days, day) - bisect_left(days, reached) > JUDGED_DAYS
        skipped = self._last_closed and self.timeline.before(self._last_closed)
        return max(day, skipped) if settled and skipped else day

    def compute(self, dates: Sequence[date], past: Past) -> Iterator[Day]:
        """Consecutive days, each for the portfolios that can have changed."""
        for only, group in groupby(dates, self.only_on):
            own = list(group)
            if only is None or only:
                engine = self.engine(own[0], own[-1], only)
                yield from engine.compute(own, self._progress, only, past)
                self.made |= engine.estimator.made
            else:
                yield from (Day(date=day, fitted=day) for day in own)
            past = Past()

    def engine(self, first: date, last: date, only: frozenset[str] | None = None) -> MonitorEngine:
        record = self.snapshot.record(first, last, only)
        alive = stage(self._progress, 0, 0)
        return MonitorEngine(record, lambda day: self.kept(day) or self.made.get(day), alive, self.closes)

    def keep_closes(self) -> None:
        """For the next job of this worker. The last closed day is the likeliest to be needed."""
        room = _CLOSES_BYTES
        for day in sorted(self.timeline.days[-2:], key=lambda day: (day != self.change.ledger.open_date, day))[::-1]:
            if day in self.closes and (room := room - self.closes[day].nbytes) >= 0:
                _closes[self._key(day)] = self.closes[day]

    def _key(self, day: date) -> object:
        return self.snapshot.key(day), day == self.change.ledger.open_date


def _run_part(service: Service, job: Job, index: int, progress: Progress) -> bytes:
    """A run's days, one to a line. Only the first part has the day before it on record."""
    run = _Run(service, job, progress)
    if not run.update.runs:  # release 1.1.0 queued parts without them, and their days are planned again
        return b""
    dates = run.update.runs[index]
    past = read_past(service.engine, run.record, run.timeline.before(dates[0])) if index == 0 else Past()
    return zlib.compress("\n".join(day.model_dump_json(by_alias=True) for day in run.compute(dates, past)).encode(), 1)


def _finish(service: Service, job: Job, parts: list[bytes], progress: Progress) -> JobOutput:
    run = _Run(service, job, progress)
    update, ledger = run.update, run.change.ledger
    start = update.done_until + timedelta(1) if update.done_until else run.first
    rest, _ = run.runs(update.runs[-1][-1] + timedelta(1) if update.runs else start)
    is_last = len(rest) <= 2
    if not is_last and not update.runs:
        following = None if update.corrections else run.planned(update, start)
        return JobOutput(update, store=partial(_go_on, update, following, {}))

    dates = [day for own in (*update.runs, *rest) for day in own]
    judges = dates != [ledger.open_date] or not all(limit.is_on_rows for limit in ledger.limits)
    past = read_past(service.engine, run.record, run.timeline.before(start) if dates else None, with_outcomes=judges)
    batch = Batch(service.engine, run.record, update, start, run.history_days, past)
    for own, part in zip(update.runs, parts, strict=False):
        batch.add(own, map(Day.model_validate_json, zlib.decompress(part).splitlines()), run.only_on, progress)
    if is_last and (own := [day for each in rest for day in each]):
        batch.add(own, run.compute(own, batch.past), run.only_on, progress)
    return _last_output(run, batch) if is_last else _batch_output(run, batch)


def _last_output(run: _Run, batch: Batch) -> JobOutput:
    """The end of the change: all is published."""
    ledger, id = run.change.ledger, run.record.id
    waiting = run.timeline.waiting_notes(ledger.open_date) if run.timeline.days else []
    batch.end(waiting)
    if run.update.corrections and batch.touches_warnings:
        return JobOutput(run.update, store=partial(_go_on, run.update, None, {}))
    new_refits, models = refits.prepare(run.record, run.made)
    state = batch.state(ledger.open_date, run.timeline.before(ledger.open_date or date.max), waiting)
    in_use = {**run.kept.by_day, **new_refits}.get(state.fitted or date.min)
    limits = _limits_now(run, batch, batch.last, state.notes) if batch.last else {}
    state = state.model_copy(update={"model_id": in_use and in_use.model_id, **limits})
    columns = {"state": state.model_dump_json(by_alias=True), "as_of": run.timeline.before(date.max)}

    def store(connection: Connection) -> None:
        batch.store(connection, date.max, publish=True)
        refits.discard(connection, id, run.prices_since)
        refits.add(connection, id, new_refits)
        refits.protect(connection, id, state.model_id)
        backlog.succeed(connection, records.lock(connection, id), run.update.through, **columns)
        run.keep_closes()

    return JobOutput(run.update, made=models, store=store, stored_bytes=batch.stored_bytes)


def _batch_output(run: _Run, batch: Batch) -> JobOutput:
    """A batch that others follow. It stays pending while it restates. New days are published as they come."""
    assert batch.last is not None
    id, day, closed = run.record.id, batch.last.date, run.record.state.closed
    columns: dict[str, object] = {}
    if publish := closed is not None and day > closed:
        rest = Change(since=day + timedelta(1), ledger=run.change.ledger, needs_model=run.change.needs_model)
        following = Update(monitor_id=id, through=run.update.through, change=rest)
        state = batch.state(None, day).model_copy(update={"model_id": None, "limits_write": None})
        columns = {"state": state.model_dump_json(by_alias=True), "as_of": day}
    else:
        judged = {"withdrawn": batch.withdrawn, "reinstated": batch.reinstated, "found": batch.found}
        following = run.update.model_copy(update={"done_until": run.resumes_after(batch), **judged})
    following = run.planned(following, (following.done_until or day) + timedelta(1))

    def store(connection: Connection) -> None:
        batch.store(connection, day, publish=publish)
        refits.discard(connection, id, run.prices_since if publish else date.max)
        _go_on(run.update, following, columns, connection)

    return JobOutput(run.update, store=store, stored_bytes=batch.stored_bytes)


def _go_on(update: Update, following: Update | None, columns: dict[str, object], connection: Connection) -> None:
    """Queue the next batch. Without one, the update's writes are taken one by one after all."""
    record = records.lock(connection, update.monitor_id)
    if following:
        backlog.go_on(connection, record, following, **columns)
    else:
        backlog.take_apart(connection, record, update.through)


def _limits_now(run: _Run, batch: Batch, day: Day, notes: Sequence[Note]) -> dict[str, object]:
    """New limits hold at once for the monitor's `limits`, though the last day's results keep their own."""
    ledger = run.change.ledger
    limits = ledger.limits
    if run.snapshot.limits_on(day.date) == limits:
        return {"limits_write": ledger.limits_write, "uses": day.uses}
    engine = run.engine(day.date, day.date)
    basis = None if all(limit.is_on_rows for limit in limits) else engine.close(day.date).basis
    held, levels = engine.held(day.date), run.record.settings.confidence
    uses, of_limits = judge_again(limits, held, day.rows, basis, day.uses, batch.standings(), levels)
    notes = warnings_first([*(note for note in notes if not note.limits), *of_limits])
    return {"limits_write": ledger.limits_write, "uses": uses, "notes": notes}


JOB = JobKind(finish=_finish, run_part=_run_part, failed=backlog.fail)
