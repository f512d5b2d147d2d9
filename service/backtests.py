"""Backtests: queued in chunks, judged when the last one ends."""

from collections.abc import Callable, Hashable
from datetime import date
from uuid import UUID

from models.backtest.engine import run_chunk
from models.backtest.plan import Plan, plan_backtest
from models.backtest.request import BacktestOptions
from models.backtest.result import BacktestResult, summarise
from models.backtest.series import BacktestSeries, dump_series, join, load_series
from models.cache import ByteCache
from models.data.panel import Panel
from models.methods.interface import FittedModel
from models.portfolios.spec import EQUAL
from models.progress import Progress
from models.schema import Name
from service.datasets.samples import DataFields, read_panel, with_stored_dataset
from service.datasets.stored import load_panel
from service.jobs.kind import Job, JobKind, JobOutput
from service.jobs.lifecycle import enqueue
from service.portfolios import Portfolios, expand, inline, referenced
from service.risk import check_simulation
from service.storage.connections import Database
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.resources import NewResource, ResourceKind, Stored, read_body, read_data

BACKTEST = ResourceKind.BACKTEST

# A worker usually runs many chunks of one backtest, and keeps what they have in common.
_plans = ByteCache[Plan](256 << 20)
_selections = ByteCache[FittedModel](256 << 20)


class BacktestRequest(BacktestOptions, DataFields):
    """Specs x portfolios x levels, forecast day by day over the end of a dataset."""

    name: Name | None = None
    """A label to find it by. It need not be unique."""
    end: date | None = None
    """The last day forecast. The dataset's last if left out."""
    portfolios: Portfolios = [EQUAL]  # noqa: RUF012  (pydantic copies defaults)
    """Each inline, or as {"portfolio_id": ...}. Rules are solved again each day, on that day's window."""


def submit_backtest(service: Service, caller: Caller, request: BacktestRequest) -> Stored:
    def prepare(draft: Draft) -> None:
        portfolios = expand(service.engine, service.settings, request.portfolios)
        resolved = with_stored_dataset(draft, request).model_copy(update={"portfolios": portfolios})
        plan = _plan(read_panel(service.engine, service.settings, request), resolved)
        check_simulation(service.settings, len(plan.sample.assets), request.outlook)
        plan.check()
        service.settings.enforce("max_backtest_seconds", plan.seconds(), "Estimated core-seconds of this backtest")
        service.settings.enforce("max_result_bytes", plan.result_bytes(), "Estimated bytes of the result")
        uses = [resolved.stored_dataset, *referenced(request.portfolios)]
        draft.store_with(enqueue, NewResource(BACKTEST, request.name, resolved, uses=uses), plan.chunks())

    return prepare_and_create(service, caller, BACKTEST, [request], prepare)


def _plan(panel: Panel, request: BacktestRequest) -> Plan:
    return plan_backtest(panel, inline(request.portfolios), request, request.align, request.end, request.assets)


def _plan_of(service: Service, job: Job) -> Plan:
    if (plan := _plans.get(job.id)) is None:
        request = BacktestRequest.model_validate_json(job.request)
        plan = _plan(load_panel(service.engine, request.stored_dataset), request)
        panel_bytes = 0 if plan.day_by_day is None else plan.day_by_day.panel.values.nbytes
        _plans.put(job.id, plan, (4 << 20) + 2 * plan.sample.returns.nbytes + panel_bytes + 20 * len(job.request))
    return plan


def _run_part(service: Service, job: Job, index: int, progress: Progress) -> bytes:
    def remember(key: Hashable, make: Callable[[], FittedModel]) -> FittedModel:
        model = _selections.get((job.id, key)) or make()
        return _selections.put((job.id, key), model, (4 << 20) + model.nbytes)

    plan = _plan_of(service, job)
    return dump_series(run_chunk(plan, plan.chunk(index, job.parts), progress, remember))


def _finish(service: Service, job: Job, parts: list[bytes], progress: Progress) -> JobOutput:
    plan = _plan_of(service, job)
    track = join([load_series(part) for part in parts], [plan.is_constant(portfolio) for portfolio in plan.portfolios])
    return JobOutput(summarise(plan, track, progress), dump_series(track))


JOB = JobKind(finish=_finish, run_part=_run_part)


def read_series(connection: Database, id: UUID) -> BacktestSeries:
    return load_series(read_data(connection, BACKTEST, id))


def read_result(connection: Database, id: UUID) -> BacktestResult:
    return BacktestResult.model_validate_json(read_body(connection, BACKTEST, id, "result"))
