"""Models: fitted by a job, or moved forward from another."""

from contextlib import suppress
from dataclasses import replace
from uuid import UUID

from pydantic import BaseModel, Field

from models.data.actions import Action, Actions, in_order
from models.data.adjustment import with_actions
from models.data.panel import Panel
from models.data.updating import check_new_actions, extend_sample
from models.methods.interface import FitContext, FittedModel
from models.methods.registry import check_fit, fit
from models.methods.storage import dump_model, load_model
from models.methods.summary import ModelSummary
from models.progress import Progress, stage
from models.schema import Name
from models.specs import CopulaMethodSpec, Spec
from service.datasets.samples import SampleFields, load_sample, read_sample, with_stored_dataset
from service.datasets.stored import Observations, get_dataset, load_as_sent
from service.datasets.transformations import AlreadyTransformed, Transformations, untransformed_notes
from service.errors import NotFoundError
from service.jobs.kind import Job, JobKind, JobOutput
from service.jobs.lifecycle import enqueue
from service.storage.connections import Database
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.late_results import add_result, lacks_result
from service.storage.resources import NewResource, ResourceKind, Stored, read, read_body, read_data

MODEL = ResourceKind.MODEL
_MOST_SUMMARISED_AT_ONCE = 100
"""A forecast's model of more assets gets its summary when that is first read."""


class ModelRequest(SampleFields):
    """A sample, and the method to fit to it."""

    name: Name | None = None
    """A label to find it by. It need not be unique."""
    spec: Spec = CopulaMethodSpec()
    """The method and its options. Every field has a default."""


class UpdateRequest(Observations):
    """Observations after the model's last, of its dataset's kind and unit.

    Every asset needs a value in every row, unless the model has `align: own`, which takes nulls and absent assets.
    """

    name: Name | None = None
    """The parent's name if left out."""
    already_transformed: AlreadyTransformed = False
    actions: Actions = Field(default_factory=list)
    """Splits, dividends and renames after the model's last day. Those of its dataset and earlier updates count too."""


class UpdateRecord(UpdateRequest):
    """How a model was made from its parent."""

    parent_id: UUID
    """The model that this one was moved forward from."""
    spec: Spec
    """The method and its options, as in the parent."""
    transformations: Transformations = Field(default_factory=dict)
    """What `combine` did to the series of the dataset that the first model of the chain was fitted to."""
    fitted_dataset_id: UUID | None = None
    """That dataset, from which stress tests replay the past. Pruning may have deleted it since."""
    earlier_actions: list[Action] = Field(default_factory=list)
    """The corporate actions of that dataset and of the updates before this one."""


class _Origin(BaseModel):
    """Where a model came from, as its request says, which is a `ModelRequest` or an `UpdateRecord`."""

    dataset_id: UUID | None = None
    parent_id: UUID | None = None
    fitted_dataset_id: UUID | None = None
    transformations: Transformations = Field(default_factory=dict)
    earlier_actions: list[Action] = Field(default_factory=list)
    actions: list[Action] = Field(default_factory=list)


def load(connection: Database, id: UUID) -> FittedModel:
    """A model that is ready."""
    return load_model(read_data(connection, MODEL, id))


def load_dataset(connection: Database, id: UUID) -> Panel | None:
    """The dataset that the model, or the first of its chain of updates, was fitted to.

    None if it has been pruned, or if it has no dates by which to join it to the updates.
    """
    origin = _origin(connection, id)
    with suppress(NotFoundError):
        if dataset_id := _fitted_dataset(connection, origin):
            sent, actions = load_as_sent(connection, dataset_id)
            panel = with_actions(sent, [*actions, *origin.earlier_actions, *origin.actions])
            return None if origin.parent_id and panel.dates is None else panel
    return None


def _origin(connection: Database, id: UUID) -> _Origin:
    return _Origin.model_validate_json(read_body(connection, MODEL, id, "request"))


def _fitted_dataset(connection: Database, origin: _Origin) -> UUID | None:
    """Updates stored by release 1.0.0 do not name it, so their parents are asked, as far as they still exist."""
    with suppress(NotFoundError):
        while origin.parent_id and not origin.fitted_dataset_id:
            origin = _origin(connection, origin.parent_id)
    return origin.dataset_id or origin.fitted_dataset_id


def submit_model(service: Service, caller: Caller, request: ModelRequest) -> Stored:
    """Check the request and queue its fit."""

    def prepare(draft: Draft) -> None:
        resolved = with_stored_dataset(draft, request)
        check_fit(resolved.spec, read_sample(service.engine, service.settings, request))
        draft.store_with(enqueue, NewResource(MODEL, request.name, resolved, uses=[resolved.stored_dataset]), 0)

    return prepare_and_create(service, caller, MODEL, [request], prepare)


def fit_model(service: Service, request: ModelRequest, progress: Progress) -> tuple[FittedModel, ModelSummary]:
    """The fit of a request whose dataset is stored, with what users see of it."""
    model = _fit(service, request, progress)
    return model, model.summary()


def fit_for_forecast(service: Service, request: ModelRequest, progress: Progress) -> tuple[FittedModel, NewResource]:
    """The fit of a request whose dataset is stored, and what to store of it.

    A wide model's matrices and tests take as long as its forecast, so they are left to `add_summary`.
    """
    model = _fit(service, request, progress)
    summary = model.summary() if len(model.sample.assets) <= _MOST_SUMMARISED_AT_ONCE else None
    data, uses = dump_model(model), [request.stored_dataset]
    return model, NewResource(MODEL, request.name, request, summary, data, uses=uses, as_of=model.sample.as_of)


def _fit(service: Service, request: ModelRequest, progress: Progress) -> FittedModel:
    model = fit(request.spec, load_sample(service.engine, request), FitContext(progress=stage(progress, 0, 0.9)))
    progress(0.9)
    return model


def add_summary(connection: Database, id: UUID) -> None:
    """Work out and store the model's summary, if it was stored without one. Call it before reading the result."""
    if lacks_result(connection, MODEL, id):
        add_result(connection, id, load(connection, id).summary())


def read_summary(connection: Database, id: UUID) -> ModelSummary:
    """What users see of a model that is ready."""
    add_summary(connection, id)
    return ModelSummary.model_validate_json(read_body(connection, MODEL, id, "result"))


def _run(service: Service, job: Job, _parts: list[bytes], progress: Progress) -> JobOutput:
    model, summary = fit_model(service, ModelRequest.model_validate_json(job.request), progress)
    return JobOutput(summary, dump_model(model))


JOB = JobKind(finish=_run)


def update_model(service: Service, caller: Caller, parent_id: UUID, request: UpdateRequest) -> Stored:
    """A new, ready model: the parent's parameters, filtered over the new rows too."""

    def prepare(draft: Draft) -> None:
        parent = load(service.engine, parent_id)
        add_summary(service.engine, parent_id)
        stored = read(service.engine, MODEL, parent_id)
        origin = _Origin.model_validate_json(stored.request or "")
        source = get_dataset(service.engine, origin.dataset_id) if origin.dataset_id else origin
        done, known = source.transformations, list(in_order([*origin.earlier_actions, *source.actions]))
        check_new_actions(parent.sample, request.actions, known)
        rows, notes = request.panel(parent.sample.kind, parent.sample.unit, service.settings)
        if not request.already_transformed:
            notes += untransformed_notes(done, parent.sample.assets)
        longer = extend_sample(parent.sample, rows, [*known, *request.actions])
        service.settings.enforce("max_values", longer.returns.size, "Values in the model's sample")
        added = len(longer) - len(parent.sample)  # weekend rows may have joined Monday's
        model = parent.advance(replace(longer, notes=tuple(dict.fromkeys([*longer.notes, *notes]))), added)
        is_renamed = longer.assets != parent.sample.assets  # the parent's summary then has the old names
        summary = model.summary(None if is_renamed else ModelSummary.model_validate_json(stored.result or ""))
        name = request.name or stored.head.name
        record = UpdateRecord(
            **dict(request) | {"name": name},
            parent_id=parent_id,
            spec=model.spec,
            transformations=done,
            earlier_actions=known,
            fitted_dataset_id=_fitted_dataset(service.engine, origin),
        )
        draft.store(NewResource(MODEL, name, record, summary, dump_model(model), parent=parent_id, continues=parent_id))

    return prepare_and_create(service, caller, MODEL, [parent_id.bytes, request], prepare)
