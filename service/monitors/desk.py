"""Risk and stress tests on a monitor's last day computed, answered at once."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

from pydantic import Field
from sqlalchemy import func, select

from models.assessment.kept_losses import kept_book
from models.assessment.result import Holdings, RiskResult, StressTestResult
from models.data.period import DAYS_PER_YEAR
from models.deadline import checking_progress, within
from models.monitoring.closes import Modelled
from models.monitoring.engine import MonitorEngine
from models.monitoring.limit_checks import judge_again
from models.monitoring.limit_figures import LimitBasis
from models.monitoring.limits import Limit, LimitUse, listed, unchecked, use_of
from models.monitoring.record import MonitorRecord
from models.monitoring.rows import Row
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.notes import Note, info, relevant_to, warning, warnings_first
from models.portfolios.exposures import build_book
from models.portfolios.market import date_after
from models.portfolios.spec import PortfolioSpec
from models.risk.book import Book
from models.risk.settings import Confidences, Scenarios, Time
from models.rolling.positions import lenient
from models.schema import Seed
from service.errors import ConflictError
from service.monitors import positions, records
from service.monitors.entries import ACCOUNTS, LATEST
from service.monitors.refits import KeptRefits, engine_bytes
from service.monitors.snapshots import Snapshot
from service.portfolios import Portfolios, expand
from service.risk import Reserve, RiskCalculator, RiskRequest, history_bytes, working_bytes
from service.storage.connections import fetch, repeatable_read
from service.storage.database import Service
from service.storage.monitor_tables import monitor_rows
from service.stress_tests import StressTestRequest, stress_test_at_once

_LONGEST_HOLIDAY = 5
"""The calendar days by which a monitor's next close may be late."""
_TERMS_BYTES = 10_000
_TOO_MANY_LIMITS = (
    "Judging these portfolios' limits ran past TAILGAUGE_MAX_EXPORT_SECONDS. Ask about fewer portfolios, or give the "
    "monitor fewer scenarios."
)


class MonitorRiskRequest(RiskRequest):
    """A risk request whose defaults are the monitor's."""

    portfolios: Portfolios | None = None  # type: ignore[assignment]
    """By default the positions last sent. A portfolio with the name of one of the monitor's is held to its limits."""
    confidence: Confidences | None = None  # type: ignore[assignment]
    """The levels of VaR and ES; by default the monitor's."""
    scenarios: Scenarios | None = None  # type: ignore[assignment]
    """Simulated paths; by default the monitor's."""
    seed: Seed | None = None  # type: ignore[assignment]
    """By default the monitor's."""
    time: Time | None = None  # type: ignore[assignment]
    """Whether positions age over the horizon; by default as in the monitor."""

    def fields_under(self, options: MonitorOptions) -> dict[str, Any]:
        """Those of a risk request, with the monitor's options in place of any that are left out."""
        fields = {**dict(options), **{name: value for name, value in self if value is not None}}
        return {name: value for name, value in fields.items() if name in RiskRequest.model_fields}


class MonitorStressRequest(StressTestRequest):
    """Stress tests whose defaults are the monitor's."""

    portfolios: Portfolios | None = None  # type: ignore[assignment]
    """By default the positions last sent."""
    seed: Seed | None = None  # type: ignore[assignment]
    """By default the monitor's."""


class MonitorRisk(RiskResult):
    """VaR and ES, with the monitor's limits checked against them."""

    limits: list[LimitUse] = Field(default_factory=list)
    """Those of the portfolios asked about, each judged on its own terms whatever the request's."""


class _Desk:
    """One request to a monitor, at the close of its last day computed. That day's model stays in memory."""

    def __init__(self, service: Service, calculator: RiskCalculator, name: str, reserve: Reserve) -> None:
        self.service, self.calculator, self.reserve = service, calculator, reserve
        self.record = records.find(service.engine, name)
        timeline, modelled = calculator.kept.get((self.key, "last day")) or self._move_model()
        day, open_date = self.record.last_day, self.record.state.open_date
        self.engine = MonitorEngine(MonitorRecord(timeline, open_date=open_date), closes={day: modelled})
        self.close = self.engine.close(day)

    @property
    def key(self) -> Hashable:
        """What the model and its scenarios are cached under. Writes of positions and limits leave it the same."""
        return Snapshot.computed(self.service.engine, self.record).key(self.record.last_day)

    def _move_model(self) -> tuple[Timeline, Modelled]:
        """From the last refit to the last day."""
        self.reserve(engine_bytes(self.service.engine, self.record))
        with repeatable_read(self.service.engine) as connection:
            self.record = record = records.find(connection, self.record.id)
            key, timeline = self.key, Snapshot.computed(connection, record).timeline
            refits = replace(KeptRefits.of(connection, record.id), database=self.service.engine)
        close = MonitorEngine(MonitorRecord(timeline), refits).close(record.last_day)
        if forecast := close.modelled.forecast:
            self.calculator.keep(key, close.options.outlook, forecast)
        modelled = replace(close.modelled, forecast=None)
        size = modelled.nbytes + 3 * timeline.panel.values.nbytes
        self.calculator.kept.put((key, "last day"), (timeline, modelled), size)
        return timeline, modelled

    @property
    def next_close(self) -> date:
        """The date on which it is expected."""
        return date_after(self.close.window, 1) or self.close.day

    def portfolios(self, given: Portfolios | None) -> list[PortfolioSpec]:
        """Those given, with the NAV and benchmark of the monitor's where they lack them; or else those last sent."""
        service, record, day = self.service, self.record, self.close.day
        accounts = ACCOUNTS.read(service.engine, record.id, LATEST, ACCOUNTS.table.c.date == day)
        navs = {entry.subject: entry.value.nav for entry in accounts if entry.value and entry.value.nav}
        if given:
            asked = expand(service.engine, service.settings, given)
            return [self.engine.renamed(self._completed(each, navs.get(each.name)), day) for each in asked]
        if not (sent := positions.last_entries(service.engine, record.id, record.ledger.last_date)):
            raise ConflictError("no_portfolios", "The monitor has no portfolio left. Give portfolios in the request.")
        firsts = (since if since <= day else max(since, self.next_close) for _, since in sent)
        held = (self.engine.carried(each, first, day) for (each, _), first in zip(sent, firsts, strict=True))
        return [lenient(each).model_copy(update={"nav": navs.get(each.name, each.nav)}) for each in held]

    def _completed(self, portfolio: PortfolioSpec, nav: float | None) -> PortfolioSpec:
        if (held := self._terms(portfolio.name)) is None:
            return portfolio
        fields = {"nav": portfolio.nav or nav or held.nav, "benchmark": portfolio.benchmark or held.benchmark}
        return portfolio.model_copy(update=fields)

    def _terms(self, name: str) -> PortfolioSpec | None:
        """The monitor's portfolio of this name without its positions, which take long to read for every check."""
        record, kept = self.record, self.calculator.kept
        if (terms := kept.get(key := (record.id, record.row.accepted, name))) is None:
            sent = positions.last_entries(self.service.engine, record.id, record.ledger.last_date, [name])
            terms = [portfolio.model_copy(update={"positions": None}) for portfolio, _ in sent]
            kept.put(key, terms, _TERMS_BYTES + 100 * len(record.ledger.assets))
        return next(iter(terms), None)

    def risk(self, portfolios: Sequence[PortfolioSpec], request: RiskRequest) -> RiskResult:
        """The answer on the last day's model."""
        panel = self.close.prices if request.history else None
        portfolios, notes = self.close.without_lost_benchmarks(portfolios)
        result = self.calculator.answer_for(self.key, self.close.model, portfolios, request, self.reserve, panel)
        return result.model_copy(update={"notes": [*notes, *result.notes]})

    def judge(
        self, limits: Sequence[Limit], portfolios: Sequence[PortfolioSpec], plain: RiskResult, as_held: bool
    ) -> tuple[list[LimitUse], list[Note]]:
        """The limits' uses if these had been the day's positions. `plain` has their figures as rows have them."""
        state, by_name = self.record.state, {portfolio.name: portfolio for portfolio in portfolios}
        others = {each.name for each in plain.portfolios if self._is_in_another_unit(each)}
        unfit = [each for each in limits if each.portfolio in others and each.is_loss and each.unit == "portfolio"]
        fit, rows, close = [limit for limit in limits if limit not in unfit], _rows(self.close.day, plain), self.close
        # Other positions have a worst year of their own.
        stored = state.uses if as_held else [use.model_copy(update={"stress_start": None}) for use in state.uses]
        with within(self.service.settings.max_export_seconds, _TOO_MANY_LIMITS):
            basis = None if all(limit.is_on_rows for limit in fit) else self._basis()
            uses, notes = judge_again(fit, by_name, rows, basis, stored, state.standings, close.options.confidence)
        cause = "The portfolio is not in the unit or currency of the monitor's. Send it in that one."
        return uses + [use_of(limit, None) for limit in unfit], notes + [unchecked(limit, cause) for limit in unfit]

    def _is_in_another_unit(self, valued: Holdings) -> bool:
        held = self._terms(valued.name)
        currencies = {valued.currency, held.currency if held else None} - {None}
        return valued.unit != self.record.state.units.get(valued.name, valued.unit) or len(currencies) > 1

    def _basis(self) -> LimitBasis:
        """That of the close, with the scenarios and losses that earlier checks have left in memory."""
        close, model = self.close, self.close.model
        self.reserve(working_bytes(model, close.options.scenarios) + history_bytes(model, len(close.prices)))
        forecast = partial(self.calculator.forecast, self.key, model)

        def book(portfolio: PortfolioSpec) -> Book:
            scenarios = forecast(close.options.outlook) if portfolio.rule == "min_es" else None
            return kept_book(portfolio, build_book(portfolio, model.sample, scenarios), self.calculator.kept)

        return replace(close.basis, forecast=forecast, book=book, refitted=False, progress=checking_progress())

    def doubts(self, assets: Collection[str], *, as_held: bool) -> list[Note]:
        """What the monitor knows against the figures of portfolios that hold these assets, and the model does not."""
        of_writes = relevant_to([*self.record.state.write_notes, *([] if as_held else self._split_notes())], assets)
        of_writes = [note for note in of_writes if note.severity == "warning"]
        return [*self._status_notes(), *self._age_notes(), *of_writes, *self.close.doubts(assets)]

    def _split_notes(self) -> Iterator[Note]:
        """On the morning of a split, a trader already counts in the new shares."""
        for split in self.close.timeline.splits(day := self.close.day, self.next_close):
            message = (
                f"{split.asset} splits on {split.date}, but these figures use the prices of {day}. Give its quantities "
                f"and strikes in the old shares, each of which is {split.ratio:g} new ones."
            )
            yield warning("split_pending", message, [split.asset])

    def _status_notes(self) -> list[Note]:
        """Waiting writes of positions and limits do not count, since a check takes those as last sent."""
        record, database = self.record, self.service.engine
        old = f"so these figures are those of {self.close.day} without the latest writes"
        if record.row.error_code:
            message = f"The monitor has failed, {old}. Send a correction. {record.row.error_detail}"
            return [warning("monitor_failed", message)]
        if Snapshot.accepted(database, record).key() != Snapshot.computed(database, record).key():
            return [warning("monitor_updating", f"The monitor is still computing, {old}. Wait for it with ?wait=30.")]
        return []

    def _age_notes(self) -> list[Note]:
        """An old last day is a warning once the monitor has stood still. Before that, it may be replaying the past."""
        now, day, rows = datetime.now(UTC), self.close.day, monitor_rows.c
        overdue = now - timedelta(DAYS_PER_YEAR / self.close.model.sample.period.per_year + _LONGEST_HOLIDAY)
        if day >= overdue.date():
            return []
        first_computed = select(func.min(rows.computed_at)).filter_by(monitor_id=self.record.id, date=day)
        ((computed,),) = fetch(self.service.engine, first_computed)
        message = (
            f"The monitor's last day is {day}, which is {(now.date() - day).days} days ago. Send the later prices."
        )
        return [(warning if computed and computed < overdue else info)("monitor_stale", message)]


def monitor_risk(
    service: Service, calculator: RiskCalculator, name: str, request: MonitorRiskRequest, reserve: Reserve
) -> MonitorRisk:
    """The figures, and the use of every limit on portfolios of these names."""
    desk = _Desk(service, calculator, name, reserve)
    portfolios, close = desk.portfolios(request.portfolios), desk.close
    standard = RiskRequest(**MonitorRiskRequest().fields_under(close.options))
    asked = standard.model_copy(update=request.fields_under(close.options))
    result = plain = desk.risk(portfolios, asked)
    names = {portfolio.name for portfolio in portfolios}
    limits = [limit for limit in desk.record.ledger.limits if limit.portfolio in names]
    as_rows = (asked.outlook, asked.time, asked.history) == (standard.outlook, standard.time, None)
    if any(limit.is_on_rows and not (as_rows and limit.confidence in asked.confidence) for limit in limits):
        limited = {limit.portfolio for limit in limits}
        plain = desk.risk([each for each in portfolios if each.name in limited], standard)
    held = {asset for each in result.portfolios for asset, size in each.exposures.items() if size}
    held |= {asset for each in portfolios if each.benchmark for asset in each.benchmark.weights}
    doubts = desk.doubts(held, as_held=not request.portfolios)
    plain = plain.model_copy(update={"notes": [*doubts, *plain.notes]})
    uses, of_limits = desk.judge(limits, portfolios, plain, not request.portfolios) if limits else ([], [])
    of_rows = [note for note in plain.notes if note.severity == "warning"]
    notes = warnings_first([*doubts, *result.notes, *of_rows, *of_limits])
    return MonitorRisk(**dict(result, notes=notes) | close.parameter_ages, limits=listed(uses))


def monitor_stress_tests(
    service: Service, calculator: RiskCalculator, name: str, request: MonitorStressRequest, reserve: Reserve
) -> StressTestResult:
    """The losses under each scenario. Past periods are replayed from all of the monitor's prices."""
    desk = _Desk(service, calculator, name, reserve)
    portfolios, close = desk.portfolios(request.portfolios), desk.close
    seed = close.options.seed if request.seed is None else request.seed
    panel = close.prices if request.needs_history else None
    names = close.timeline.names_on(close.day)
    tests = request.model_copy(update={"scenarios": [each.renamed(names) for each in request.scenarios]})
    result = stress_test_at_once(service.settings, close.model, panel, portfolios, tests, seed, reserve)
    doubts = desk.doubts({asset for each in result.results for asset in each.moves}, as_held=not request.portfolios)
    return result.model_copy(update={"notes": warnings_first([*doubts, *result.notes])})


def _rows(day: date, result: RiskResult) -> list[Row]:
    warnings = [note for note in result.notes if note.severity == "warning"]
    return [
        Row(
            date=day,
            portfolio=whole.portfolio,
            book=book,
            confidence=whole.confidence,
            var=var,
            es=es,
            warnings=[note.code for note in warnings if whole.portfolio in (note.portfolios or [whole.portfolio])],
        )
        for whole in result.results
        for book, var, es in [(None, whole.var, whole.es), *((each.book, each.var, each.es) for each in whole.books)]
    ]
