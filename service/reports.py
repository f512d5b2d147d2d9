"""What the report pages read. Each reader refuses a job that has not succeeded."""

from dataclasses import dataclass
from functools import cached_property
from uuid import UUID

from pydantic import BaseModel

from models.assessment.loss_profiles import LossProfile
from models.backtest.result import BacktestResult
from models.backtest.series import BacktestSeries
from models.errors import InputError, ModelError
from models.methods.interface import FittedModel
from models.methods.summary import ModelSummary
from models.monitoring.settings import MonitorOptions
from models.portfolios.exposures import build_book
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.risk.book import Book
from service import backtests, fitted_models, forecasts
from service.backtests import BACKTEST, BacktestRequest
from service.datasets.samples import load_sample
from service.datasets.stored import Dataset, get_dataset
from service.fitted_models import MODEL
from service.forecasts import FORECAST, ForecastRequest, ForecastResult
from service.monitors.breakdown import tags_of
from service.monitors.requests import MonitorRequest
from service.portfolios import StoredPortfolio, get_portfolio
from service.storage.connections import Database
from service.storage.listing import ListQuery, list_heads
from service.storage.resources import Head, ResourceKind, read_body, read_head

REPORTED = (BACKTEST, FORECAST, MODEL, ResourceKind.TAIL_ANALYSIS)


@dataclass(frozen=True)
class ModelRecord:
    head: Head
    summary: ModelSummary
    model: FittedModel
    parent_id: UUID | None
    """The model that this one was moved forward from."""


@dataclass(frozen=True)
class ForecastRecord:
    head: Head
    request: ForecastRequest
    result: ForecastResult
    profiles: list[LossProfile]
    model: FittedModel
    updated: bool
    """Whether the model was moved forward without a refit."""

    @property
    def can_be_monitored(self) -> bool:
        """Whether it was fitted to a dataset of dated prices, up to its end."""
        request, sample = self.request, self.model.sample
        return (
            bool(request.dataset_id) and request.end is None and sample.dates is not None and sample.prices is not None
        )

    def monitor_request(self, name: str) -> MonitorRequest:
        """That of a monitor with the same prices, model and portfolios."""
        fields = ("dataset_id", "assets", "align", "portfolios", "confidence", "scenarios", "seed", "time")
        same = {field: getattr(self.request, field) for field in fields}
        window = self.request.window or max(len(self.model.sample), MonitorOptions().window)
        return MonitorRequest(**same, name=name, spec=self.model.spec, window=window)


@dataclass(frozen=True)
class FilesRecord:
    """A dataset and, if there are any, the holdings that are to be valued on it."""

    dataset: Dataset
    holdings: StoredPortfolio | None

    @cached_property
    def portfolio(self) -> PortfolioSpec:
        """Without holdings, every series has the same weight. A holding without prices is left out, with a warning."""
        if self.holdings is None:
            return EQUAL
        fields = {name: getattr(self.holdings, name) for name in PortfolioSpec.model_fields}
        return PortfolioSpec(**fields | ({"on_missing": "leave_out"} if self.holdings.positions else {}))


@dataclass(frozen=True)
class BacktestRecord:
    head: Head
    request: BacktestRequest
    result: BacktestResult
    track: BacktestSeries


@dataclass(frozen=True)
class Work:
    kind: ResourceKind
    head: Head


class _Origin(BaseModel):
    parent_id: UUID | None = None


def _parent_of(connection: Database, model_id: UUID) -> UUID | None:
    return _Origin.model_validate_json(read_body(connection, MODEL, model_id, "request")).parent_id


def read_model(connection: Database, id: UUID) -> ModelRecord:
    summary = fitted_models.read_summary(connection, id)
    head = read_head(connection, MODEL, id)
    return ModelRecord(head, summary, fitted_models.load(connection, id), _parent_of(connection, id))


def read_forecast(connection: Database, id: UUID) -> ForecastRecord:
    result = ForecastResult.model_validate_json(read_body(connection, FORECAST, id, "result"))
    return ForecastRecord(
        head=read_head(connection, FORECAST, id),
        request=ForecastRequest.model_validate_json(read_body(connection, FORECAST, id, "request")),
        result=result,
        profiles=forecasts.load_profiles(connection, id).profiles,
        model=fitted_models.load(connection, result.model_id),
        updated=_parent_of(connection, result.model_id) is not None,
    )


def read_backtest(connection: Database, id: UUID) -> BacktestRecord:
    request = BacktestRequest.model_validate_json(read_body(connection, BACKTEST, id, "request"))
    head = read_head(connection, BACKTEST, id)
    return BacktestRecord(head, request, backtests.read_result(connection, id), backtests.read_series(connection, id))


def read_files(connection: Database, dataset: UUID, holdings: UUID | None) -> FilesRecord:
    return FilesRecord(get_dataset(connection, dataset), get_portfolio(connection, holdings) if holdings else None)


def first_forecast(connection: Database, record: FilesRecord) -> ForecastRequest:
    """With a monitor's defaults and every series: a monitor started from it has the same figures, and can buy any."""
    dataset, portfolio, usual = record.dataset, record.portfolio, MonitorOptions()
    request = ForecastRequest(
        name=record.holdings.name if record.holdings else dataset.name,
        dataset_id=dataset.id,
        align=usual.align if dataset.end else "common",
        confidence=usual.confidence,
        portfolios=[portfolio],
        contributions=True,
        group_by=tags_of(portfolio),
    )
    is_long = len(load_sample(connection, request)) > usual.window
    return request.model_copy(update={"window": usual.window}) if is_long else request


def value_holdings(connection: Database, record: FilesRecord) -> Book | ModelError:
    """The portfolio as its first forecast would value it, or the reason why there can be none."""
    try:
        book = build_book(record.portfolio, load_sample(connection, first_forecast(connection, record)), None)
    except ModelError as error:
        return error
    unpriced = "None of the holdings has prices. Their tickers must be the names of the price file's series."
    return book if len(book.factors_held) else InputError("unknown_asset", unpriced)


def recent_work(connection: Database, each: int) -> list[Work]:
    """What people started: the newest few of each kind and the newest running jobs. What has not ended comes first."""
    found = {
        head.id: Work(kind, head)
        for kind in REPORTED
        for query in (ListQuery(limit=each, status="running", refits=False), ListQuery(limit=each, refits=False))
        for head in list_heads(connection, kind, query).items
    }
    return sorted(found.values(), key=lambda work: (not work.head.ended, work.head.created_at), reverse=True)
