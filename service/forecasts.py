"""Forecasts: a risk request that is queued and stored, with the fit if there is no model yet."""

from collections.abc import Sequence
from typing import Self
from uuid import UUID, uuid5

from pydantic import Field, model_validator

from models.assessment.loss_profiles import LossProfiles
from models.assessment.result import RiskResult, StressTestResult
from models.assessment.risk import assess
from models.assessment.stress.losses import check_stress_tests, stress_test
from models.assessment.stress.request import StressTests
from models.assessment.stress.stressed_var import PastDays
from models.data.panel import Panel
from models.methods.interface import FittedModel
from models.methods.registry import check_fit
from models.notes import Note, info, warning, warnings_first
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, stage
from models.schema import Name
from models.specs import CopulaMethodSpec, Spec
from service import fitted_models
from service.datasets.samples import SampleFields, read_panel, read_sample, with_stored_dataset
from service.fitted_models import ModelRequest
from service.jobs.kind import Job, JobKind, JobOutput
from service.jobs.lifecycle import enqueue
from service.portfolios import expand, inline, referenced
from service.risk import RiskRequest, check_request
from service.storage.connections import Database
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.resources import NewResource, ResourceKind, Stored, read_body, read_data
from service.stress_tests import check_stress_size

FORECAST = ResourceKind.FORECAST


class ForecastRequest(RiskRequest, SampleFields):
    """A model, or a sample and a spec, with the fields of a risk request."""

    name: Name | None = None
    """A label to find it by. It need not be unique."""
    model_id: UUID | None = None
    """A model that is ready. Without it, one is fitted to the sample and stored."""
    spec: Spec | None = None
    """The method to fit. Every field has a default."""
    stress_tests: StressTests | None = None
    """Scenarios to revalue the portfolios under. Their losses are stored with the forecast, and reported."""

    @model_validator(mode="after")
    def _a_model_or_a_sample(self) -> Self:
        fields = type(self).model_fields
        given = [name for name in (*SampleFields.model_fields, "spec") if getattr(self, name) != fields[name].default]
        if self.model_id is not None and given:
            raise ValueError(f"the model has its own sample and spec: leave out model_id, or {', '.join(given)}")
        if self.model_id is None and self.dataset_id is None and self.dataset is None:
            raise ValueError("give model_id, dataset_id or dataset")
        return self

    def model_request(self) -> ModelRequest:
        """The fit that a request without `model_id` stands for."""
        sample = {field: getattr(self, field) for field in SampleFields.model_fields}
        return ModelRequest(name=self.name, spec=self.spec or CopulaMethodSpec(), **sample)


class ForecastResult(RiskResult):
    """The risk response, and the model that it came from."""

    model_id: UUID
    """The model behind the figures, which takes further risk requests."""
    stress_tests: StressTestResult | None = Field(None, exclude_if=lambda tests: tests is None)
    """Left out unless the request has `stress_tests`."""


def submit_forecast(service: Service, caller: Caller, request: ForecastRequest) -> Stored:
    """Check the request and queue it."""

    def prepare(draft: Draft) -> None:
        portfolios = expand(service.engine, service.settings, request.portfolios)
        resolved = with_stored_dataset(draft, request).model_copy(update={"portfolios": portfolios})
        if request.model_id is None:
            source, spec = resolved.stored_dataset, resolved.model_request().spec
            sample = read_sample(service.engine, service.settings, request)
            check_fit(spec, sample)
            resolved = resolved.model_copy(update={"spec": spec})
        else:
            model = fitted_models.load(service.engine, request.model_id)
            source, spec, sample = request.model_id, model.spec, model.sample
        check_request(service.settings, spec, sample, portfolios, request)
        past = _past(service, request)
        if request.history:
            PastDays(sample, past).check(request.history)
        if tests := request.stress_tests:
            check_stress_size(service.settings, sample.assets, portfolios, tests)
            check_stress_tests(sample, past, tests)
        draft.store_with(
            enqueue, NewResource(FORECAST, request.name, resolved, uses=[source, *referenced(request.portfolios)]), 0
        )

    return prepare_and_create(service, caller, FORECAST, [request], prepare)


def read_result(connection: Database, id: UUID) -> ForecastResult:
    """That of a forecast that has succeeded."""
    return ForecastResult.model_validate_json(read_body(connection, FORECAST, id, "result"))


def load_profiles(connection: Database, id: UUID) -> LossProfiles:
    """The loss distributions that a forecast keeps for its report."""
    return LossProfiles.model_validate_json(read_data(connection, FORECAST, id))


def _past(service: Service, request: ForecastRequest) -> Panel | None:
    """The dataset from which the request's stressed VaR or stress tests replay past periods, if they do."""
    if not (request.history or (request.stress_tests and request.stress_tests.needs_history)):
        return None
    if request.model_id is None:
        return read_panel(service.engine, service.settings, request)
    return fitted_models.load_dataset(service.engine, request.model_id)


def _run(service: Service, job: Job, _parts: list[bytes], progress: Progress) -> JobOutput:
    request = ForecastRequest.model_validate_json(job.request)
    model_id = request.model_id or uuid5(job.id, "model")
    made: dict[UUID, NewResource] = {}
    if request.model_id is None:
        model, made[model_id] = fitted_models.fit_for_forecast(
            service, request.model_request(), stage(progress, 0, 0.5)
        )
        progress = stage(progress, 0.5, 1)
    else:
        model = fitted_models.load(service.engine, model_id)
    portfolios, past = inline(request.portfolios), _past(service, request)
    notes = _early_end_notes(service, request, model)
    result, profiles = run_forecast(model, model_id, portfolios, request, past, progress, notes)
    return JobOutput(result, profiles, made)


def run_forecast(
    model: FittedModel,
    model_id: UUID,
    portfolios: Sequence[PortfolioSpec],
    request: ForecastRequest,
    past: Panel | None,
    progress: Progress,
    notes: Sequence[Note] = (),
) -> tuple[ForecastResult, bytes]:
    """The result, with any further `notes` on it, and the loss distributions that are stored beside it."""
    forecast = None if request.history else model.forecast(request.outlook, stage(progress, 0, 0.4))
    profiles, stressed = LossProfiles(profiles=[]), None
    result = assess(model, forecast, portfolios, request, stage(progress, 0.4, 0.95), panel=past, on_loss=profiles.add)
    if tests := request.stress_tests:
        stressed = stress_test(model, past, portfolios, tests, forecast, request.seed, stage(progress, 0.95, 1))
        stressed = stressed.model_copy(update={"notes": warnings_first([*notes, *stressed.notes])})
    fields = dict(result, notes=warnings_first([*notes, *result.notes]), model_id=model_id, stress_tests=stressed)
    return ForecastResult(**fields), profiles.model_dump_json(by_alias=True).encode()


def _early_end_notes(service: Service, request: ForecastRequest, model: FittedModel) -> list[Note]:
    """On a sample that ends before its dataset. It is a warning for the portfolios whose size depends on prices."""
    dates = read_panel(service.engine, service.settings, request).dates if request.end else None
    if dates is None or (last := dates[-1].item()) <= request.end:
        return []
    message = (
        f"The sample ends on {model.sample.as_of}, so positions are valued at that day's prices, and not at those of "
        f"{last}. For the risk of today's positions in a past period, leave out end and use stress.history."
    )
    priced = [each.name for each in inline(request.portfolios) if each.quantities or each.positions]
    return [(warning if priced else info)("early_end", message, portfolios=priced)]


JOB = JobKind(finish=_run)
