"""Models: fitted by a job, or moved forward from another."""

from uuid import UUID

from models.data.updating import extend_sample
from models.methods.interface import FittedModel, Fitting
from models.methods.registry import check_fit, fit
from models.methods.storage import dump_model, load_model
from models.methods.summary import ModelSummary
from models.progress import Progress, stage
from models.schema import Name
from models.specs import CopulaMethodSpec, Spec
from service.connections import Database
from service.creation import Caller, Draft, prepare_and_create
from service.database import Service
from service.datasets import Observations
from service.jobs.kind import Job, JobKind, Outcome
from service.jobs.lifecycle import enqueue
from service.resources import NewResource, ResourceKind, Stored, read, read_data
from service.samples import SampleFields, load_sample, read_sample, with_stored_dataset

MODEL = ResourceKind.MODEL


class ModelRequest(SampleFields):
    """A sample, and the method to fit to it."""

    name: Name | None = None
    spec: Spec = CopulaMethodSpec()
    """The method and its options. Every field has a default."""


class UpdateRequest(Observations):
    """Observations after the model's last, of its dataset's kind and unit, for every asset."""

    name: Name | None = None
    """The parent's name if left out."""


class UpdateRecord(UpdateRequest):
    """How a model was made from its parent."""

    parent_id: UUID
    spec: Spec


def load(connection: Database, id: UUID) -> FittedModel:
    """A model that is ready."""
    return load_model(read_data(connection, MODEL, id))


def submit_model(service: Service, caller: Caller, request: ModelRequest) -> Stored:
    def prepare(draft: Draft) -> None:
        resolved = with_stored_dataset(draft, request)
        check_fit(resolved.spec, read_sample(service.engine, service.settings, request))
        draft.store_with(enqueue, NewResource(MODEL, request.name, resolved, uses=[resolved.stored_dataset]), 0)

    return prepare_and_create(service, caller, MODEL, [request], prepare)


def fit_model(service: Service, request: ModelRequest, progress: Progress) -> tuple[FittedModel, ModelSummary]:
    sample = load_sample(service.engine, request)
    model = fit(request.spec, sample, Fitting(progress=stage(progress, 0, 0.9)))
    progress(0.9)
    return model, model.summary()


def _run(service: Service, job: Job, _parts: list[bytes], progress: Progress) -> Outcome:
    model, summary = fit_model(service, ModelRequest.model_validate_json(job.request), progress)
    return Outcome(summary, dump_model(model))


JOB = JobKind(finish=_run)


def update_model(service: Service, caller: Caller, parent_id: UUID, request: UpdateRequest) -> Stored:
    """A new, ready model: the parent's parameters, filtered over the new rows too."""

    def prepare(draft: Draft) -> None:
        parent = load(service.engine, parent_id)
        stored = read(service.engine, MODEL, parent_id)
        rows, _ = request.panel(parent.sample.kind, parent.sample.unit, service.settings)
        longer = extend_sample(parent.sample, rows)
        service.settings.enforce("max_values", longer.returns.size, "Values in the model's sample")
        model = parent.advance(longer, len(rows))
        summary = model.summary(ModelSummary.model_validate_json(stored.result or ""))
        name = request.name or stored.head.name
        record = UpdateRecord(
            name=name, dates=request.dates, series=request.series, parent_id=parent_id, spec=model.spec
        )
        draft.store(NewResource(MODEL, name, record, summary, dump_model(model), parent=parent_id))

    return prepare_and_create(service, caller, MODEL, [parent_id.bytes, request], prepare)
