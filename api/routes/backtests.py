"""/v1/backtests"""

from datetime import date
from typing import Annotated, Literal
from uuid import UUID

from fastapi import Body, Query, Response

from api import examples, tables
from api.dependencies import TheCaller, TheService
from api.load.estimates import HEAVY
from api.responses import accepted, answer
from api.routes.standard import Queued, add_job_routes, router_for
from models.backtest.result import BacktestResult
from models.backtest.tables import BacktestSummary, daily_columns, long_columns, summary_table
from models.schema import Confidence, Name, Output
from service import backtests
from service.backtests import BACKTEST, BacktestRequest

router = router_for(BACKTEST)


class Backtest(Queued[BacktestRequest, BacktestResult]):
    """Rolling forecasts, and the verdict on them."""


class ExposureQuery(tables.TableQuery):
    spec: Name | None = None
    """The first if left out."""
    portfolio: Name | None = None
    """The first if left out."""


class SeriesQuery(ExposureQuery):
    confidence: Confidence | None = None
    """The first if left out."""


class LongTableQuery(tables.TableQuery):
    spec: Name | None = None
    """All if left out."""
    portfolio: Name | None = None
    """All if left out."""
    confidence: Confidence | None = None
    """All if left out."""


class _Days(Output):
    spec: str
    """The spec's label in the request."""
    portfolio: str
    """The portfolio's name."""
    dates: list[date] | None
    """The days forecast; at a horizon, each period's last. Null for undated data."""


class _Figures(Output):
    loss: list[float | None]
    """The loss that came, in the portfolio's unit; negative for a gain."""
    var: list[float | None]
    """The VaR that was forecast for it."""
    es: list[float | None]
    """The ES that was forecast for it."""
    pit: list[float | None]
    """The forecast probability of a loss no greater than the one that came."""
    state: list[Literal["ok", "stale", "missing"]]
    """`stale`: the window failed and the last good parameters stood in. `missing`: there were none."""
    var_low: list[float | None] | None = None
    """The lower end of VaR's interval."""
    var_high: list[float | None] | None = None
    """The upper end of VaR's interval."""
    es_low: list[float | None] | None = None
    """The lower end of ES's interval."""
    es_high: list[float | None] | None = None
    """The upper end of ES's interval."""


class _Series(_Days):
    confidence: float
    """The level, such as 0.99."""


class BacktestSeries(_Figures, _Series):
    """Each day's forecast beside its loss. The intervals' ends come only if the backtest had `interval`."""


class BacktestTable(_Figures):
    """Columns of one length, with an entry per spec, portfolio, level and day."""

    spec: list[str]
    """The spec's label in the request."""
    portfolio: list[str]
    """The portfolio's name."""
    confidence: list[float]
    """The level, such as 0.99."""
    date: list[date | None]
    """The day forecast; at a horizon, the period's last. Null for undated data."""
    step: list[int]
    """The forecast's place in its series, from 1."""
    exception: list[int | None]
    """1 if the loss exceeded VaR, else 0; null where there was no forecast."""


class BacktestWeights(_Days):
    """What was held over each day, as chosen the evening before."""

    weights: dict[str, list[float | None]]
    """By asset; in money for amounts and quantities."""


@router.post("", status_code=202, response_model=Backtest)
def submit_backtest(
    service: TheService,
    caller: TheCaller,
    request: Annotated[BacktestRequest, Body(openapi_examples=examples.BACKTESTS)],
) -> Response:
    """Queues a backtest of every spec, portfolio and level."""
    return accepted(BACKTEST, backtests.submit_backtest(service, caller, request))


add_job_routes(router, BACKTEST, Backtest)


@router.get("/{id}/series", response_model=BacktestSeries, responses=tables.also_as(tables.CSV), dependencies=[HEAVY])
def get_backtest_series(service: TheService, id: UUID, query: Annotated[SeriesQuery, Query()]) -> Response:
    """Loss, VaR and ES day by day, for one spec, portfolio and level."""
    track = backtests.read_series(service.engine, id)
    spec, portfolio, level = track.find(query.spec, query.portfolio, query.confidence)
    columns = daily_columns(track, spec, portfolio, level)
    if query.format == "csv":
        return tables.csv_table(f"series-{id}", tables.dated(track.dates, columns.items()))
    about = {"spec": track.specs[spec], "portfolio": track.portfolios[portfolio], "confidence": track.confidence[level]}
    return tables.json_table({**about, "dates": track.dates, **columns})


@router.get("/{id}/table", response_model=BacktestTable, responses=tables.also_as(tables.CSV), dependencies=[HEAVY])
def get_backtest_table(service: TheService, id: UUID, query: Annotated[LongTableQuery, Query()]) -> Response:
    """Every series in one long table: a labelled row per spec, portfolio, level and day."""
    track = backtests.read_series(service.engine, id)
    columns = long_columns(track, *track.select(query.spec, query.portfolio, query.confidence))
    if query.format == "csv":
        return tables.csv_table(f"table-{id}", list(columns.items()))
    return tables.json_table({name: each.tolist() if each.dtype == object else each for name, each in columns.items()})


@router.get("/{id}/weights", response_model=BacktestWeights, responses=tables.also_as(tables.CSV), dependencies=[HEAVY])
def get_backtest_weights(service: TheService, id: UUID, query: Annotated[ExposureQuery, Query()]) -> Response:
    """One portfolio's weights day by day. They depend on the spec only under the rule `min_es`."""
    track = backtests.read_series(service.engine, id)
    spec, portfolio, _ = track.find(query.spec, query.portfolio, None)
    weights = dict(zip(track.assets, track.exposures_of(spec, portfolio), strict=True))
    if query.format == "csv":
        return tables.csv_table(f"weights-{id}", tables.dated(track.dates, weights.items()))
    about = {"spec": track.specs[spec], "portfolio": track.portfolios[portfolio]}
    return tables.json_table({**about, "dates": track.dates, "weights": weights})


@router.get("/{id}/summary", response_model=BacktestSummary, responses=tables.also_as(tables.CSV), dependencies=[HEAVY])
def get_backtest_summary(service: TheService, id: UUID, query: Annotated[tables.TableQuery, Query()]) -> Response:
    """The verdicts as a flat table: one row per spec, portfolio and level."""
    summary = summary_table(backtests.read_result(service.engine, id))
    return tables.csv_table(f"summary-{id}", summary.columns()) if query.format == "csv" else answer(summary)
