"""/v1/models"""

import re
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal
from uuid import UUID

import orjson
from fastapi import Body, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from api import examples, tables
from api.dependencies import TheCalculator, TheCaller, TheService
from api.load.estimates import HEAVY, TheReserver, reserve_as_heavy, reserver
from api.responses import JSON, accepted, answer, created
from api.routes.standard import Queued, WaitQuery, add_job_routes, router_for
from models.assessment.request import RiskOptions
from models.assessment.result import RiskResult, StressTestResult
from models.copulas.registry import vinecopulib_json
from models.data.period import PeriodName
from models.methods.copula import CopulaModel
from models.methods.summary import ModelSummary
from models.risk.settings import Drift, Horizon, Scenarios
from models.schema import Input, Output, Seed
from service import fitted_models
from service.fitted_models import MODEL, ModelRequest, UpdateRecord, UpdateRequest
from service.risk import RiskCalculator, RiskRequest, unlimited
from service.storage.late_results import lacks_result
from service.storage.resources import Stored
from service.stress_tests import StressTestRequest, answer_stress_tests

router = router_for(MODEL)

_DEFAULTS = RiskOptions()

_BULKY: dict[str, Any] = {
    "correlation": None,
    "diagnostics": None,
    "copula": {
        "parameters": {"correlation": None, "next_correlation": None},
        "standard_errors": {"correlation": None, "next_correlation": None},
        "kendall_tau": [],
        "tail_dependence": {"lower": [], "upper": []},
        "independence_tests": None,
    },
}
"""What stands in for each bulky field of a summary or a margin: null, or an empty matrix where null is not allowed."""
_MATRIX = re.compile(r'("(?:correlation|kendall_tau|lower|upper)":)\[\[[^"]*\]\]')
"""The largest of them, which would take seconds to parse."""


class Model(Queued[ModelRequest | UpdateRecord, ModelSummary]):
    """A model: fitted to a sample, or moved forward from its parent."""


class BriefQuery(Input):
    brief: bool = False
    """Leaves out the matrices and the residual tests, which are most of a wide model: each is then null or empty."""

    def shown(self, job: Stored) -> Stored:
        """What the answer shows of the model."""
        return without_matrices(job) if self.brief else job


class ModelQuery(BriefQuery, WaitQuery):
    """The options for reading a model."""


class ModelSeries(Output):
    """What the model makes of each return in its sample."""

    dates: list[date] | None
    """The date of each return, or null for undated data."""
    series: dict[str, dict[str, list[float | None]]]
    """By asset, then by quantity."""


class CopulaQuery(Input):
    format: Literal["vinecopulib"] = "vinecopulib"
    """The JSON that pyvinecopulib's `Vinecop.from_json` reads."""


class ScenarioQuery(Input):
    horizon: Horizon = _DEFAULTS.horizon
    """The number of periods that each scenario spans."""
    scenarios: Scenarios = _DEFAULTS.scenarios
    """How many scenarios to simulate, if the method simulates."""
    seed: Seed = _DEFAULTS.seed
    """The same seed gives the same scenarios."""
    drift: Drift = _DEFAULTS.drift
    format: Literal["json", "csv", "parquet"] = "json"
    """The format of the answer."""


class ScenarioTable(Output):
    """Equally likely scenarios."""

    as_of: date | None
    """The last date of the model's data."""
    horizon: int
    """The number of periods that each scenario spans."""
    period: PeriodName = "day"
    """What the horizon is counted in."""
    series: dict[str, list[float]]
    """Each asset's simple return over the horizon, or the difference of a rate or level; one per scenario."""


@router.post("/{id}/risk", response_model=RiskResult)
async def assess_risk(
    http: Request, id: UUID, request: Annotated[RiskRequest, Body(openapi_examples=examples.RISKS)]
) -> Response:
    """VaR and ES at once; nothing is stored. 409 while the model is not ready, 422 if the work needs a forecast."""
    desk: RiskCalculator = http.app.state.calculator
    if (result := desk.answer_from_memory(id, request)) is not None:
        return answer(result)
    return await run_in_threadpool(lambda: answer(desk.answer(id, request, reserver(http))))


@router.post("/{id}/stress-tests", dependencies=[HEAVY], response_model=StressTestResult)
def run_stress_tests(
    service: TheService,
    desk: TheCalculator,
    reserve: TheReserver,
    id: UUID,
    request: Annotated[StressTestRequest, Body(openapi_examples=examples.STRESS_TESTS)],
) -> Response:
    """Losses under past periods and given shocks, at once; nothing is stored. 422 if the work needs a forecast."""
    return answer(answer_stress_tests(service, id, desk.model(id), request, reserve))


@router.post("", status_code=202, response_model=Model)
def submit_model(
    service: TheService, caller: TheCaller, request: Annotated[ModelRequest, Body(openapi_examples=examples.MODELS)]
) -> Response:
    """Queues a fit."""
    return accepted(MODEL, fitted_models.submit_model(service, caller, request))


async def _add_summary(request: Request, service: TheService, id: UUID) -> None:
    """A wide forecast's model gets its summary when that is first asked for."""
    if await run_in_threadpool(lacks_result, service.engine, MODEL, id):
        await reserve_as_heavy(request)
        await run_in_threadpool(fitted_models.add_summary, service.engine, id)


add_job_routes(router, MODEL, Model, before_get=[Depends(_add_summary)], asked=ModelQuery)


@router.post("/{id}/updates", status_code=201, dependencies=[HEAVY], response_model=Model)
def update_model(
    service: TheService,
    caller: TheCaller,
    id: UUID,
    request: Annotated[UpdateRequest, Body(openapi_examples=examples.UPDATES)],
    query: Annotated[BriefQuery, Query()] = BriefQuery(),  # noqa: B008
) -> Response:
    """A new, ready model, moved forward over new observations without a refit."""
    model = fitted_models.update_model(service, caller, id, request)
    return created(MODEL, model.head.id, query.shown(model))


@router.get("/{id}/series", response_model=ModelSeries, dependencies=[HEAVY], responses=tables.also_as(tables.CSV))
def get_model_series(desk: TheCalculator, id: UUID, query: Annotated[tables.TableQuery, Query()]) -> Response:
    """Conditional volatility, standardised residuals and uniforms, where the method has them."""
    model = desk.model(id)
    series = model.series()
    if query.format == "json":
        return tables.json_table({"dates": model.sample.dates, "series": series})
    columns = [(f"{asset}.{name}", column) for asset, own in series.items() for name, column in own.items()]
    return tables.csv_table(f"series-{id}", tables.dated(model.sample.dates, columns))


@router.get("/{id}/copula", response_model=dict[str, Any], dependencies=[HEAVY])
def get_model_copula(desk: TheCalculator, id: UUID, query: Annotated[CopulaQuery, Query()]) -> Response:
    """A vine in vinecopulib's format, with its variables in the order of `assets`. 422 for any other model."""
    model = desk.model(id)
    return Response(vinecopulib_json(model.joint.copula if isinstance(model, CopulaModel) else None), media_type=JSON)


@router.get("/{id}/scenarios", response_model=ScenarioTable, responses=tables.also_as(tables.CSV, tables.PARQUET))
def get_model_scenarios(
    desk: TheCalculator, id: UUID, query: Annotated[ScenarioQuery, Query()], reserve: TheReserver = unlimited
) -> Response:
    """The scenarios behind a risk request with the same options, for a client's own pricing."""
    series = desk.scenarios(id, RiskOptions(**query.model_dump(exclude={"format"})), reserve)
    if query.format == "json":
        sample = desk.model(id).sample
        about = {"as_of": sample.as_of, "horizon": query.horizon, "period": sample.period.name}
        return tables.json_table({**about, "series": series})
    stream = tables.csv_table if query.format == "csv" else tables.parquet_table
    return stream(f"scenarios-{id}", list(series.items()))


def without_matrices(model: Stored) -> Stored:
    """The model with a result that is still a `ModelSummary`. Editing the JSON spares validating it."""
    if model.result is None:
        return model
    summary = orjson.loads(_MATRIX.sub(r"\1[]", model.result))
    _abridge(summary)
    return replace(model, result=orjson.dumps(summary).decode())


def _abridge(summary: dict[str, Any]) -> None:
    for part in (summary, *summary["margins"].values()):
        _overwrite(part, _BULKY)
    for member in summary.get("members") or ():
        _abridge(member["summary"])


def _overwrite(fields: dict[str, Any], blanks: dict[str, Any]) -> None:
    for name, blank in blanks.items():
        if fields.get(name) is None:
            continue
        if isinstance(blank, dict):
            _overwrite(fields[name], blank)
        else:
            fields[name] = blank
