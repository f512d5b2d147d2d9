"""What the report pages read. Each reader refuses a job that has not succeeded."""

from dataclasses import dataclass
from uuid import UUID

from pydantic import BaseModel

from models.assessment.loss_profiles import LossProfile
from models.backtest.result import BacktestResult
from models.backtest.series import BacktestSeries
from models.methods.interface import FittedModel
from models.methods.summary import ModelSummary
from service import backtests, fitted_models, forecasts
from service.backtests import BACKTEST, BacktestRequest
from service.fitted_models import MODEL
from service.forecasts import FORECAST, ForecastRequest, ForecastResult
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


def recent_work(connection: Database, each: int) -> list[Work]:
    """What people started: the newest few of each kind and the newest running jobs. What has not ended comes first."""
    found = {
        head.id: Work(kind, head)
        for kind in REPORTED
        for query in (ListQuery(limit=each, status="running", refits=False), ListQuery(limit=each, refits=False))
        for head in list_heads(connection, kind, query).items
    }
    return sorted(found.values(), key=lambda work: (not work.head.ended, work.head.created_at), reverse=True)
