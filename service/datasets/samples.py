"""The fields with which a request picks its data."""

from datetime import date
from typing import Annotated, Self, TypeVar
from uuid import UUID, uuid4

from pydantic import Field, model_validator

from models.data.panel import Panel
from models.data.sample import Align, Sample
from models.data.sampling import take_sample
from models.errors import InputError
from models.schema import Input, Name
from service.datasets.stored import DatasetRequest, from_request, load_panel
from service.settings import Settings
from service.storage.connections import Database
from service.storage.creation import Creation, Draft


class DataFields(Input):
    """A stored or an inline dataset, and which of its assets."""

    dataset_id: UUID | None = None
    """A stored dataset."""
    dataset: DatasetRequest | None = None
    """Instead of `dataset_id`. It is stored, and the request then shows its id."""
    assets: Annotated[list[Name], Field(min_length=1, max_length=100_000, fail_fast=True)] | None = None
    """The assets to use, in the order that results keep. Null means all."""
    align: Align = "common"
    """`common` uses only the dates that all assets have. `own` keeps each asset's own dates, holidays and listing."""

    @model_validator(mode="after")
    def _one_dataset(self) -> Self:
        if self.dataset_id is not None and self.dataset is not None:
            raise ValueError("give dataset_id or dataset, not both")
        return self

    @property
    def stored_dataset(self) -> UUID:
        if self.dataset_id is None:
            raise InputError("no_data", "The request names no data: give dataset_id or dataset.")
        return self.dataset_id


class SampleFields(DataFields):
    """A dataset's returns, over a period or a window."""

    start: date | None = None
    """The date of the first return to use."""
    end: date | None = None
    """The date of the last return to use."""
    window: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """Use the last N of those returns."""


Request = TypeVar("Request", bound=DataFields)


def with_stored_dataset(creation: Creation | Draft, request: Request) -> Request:
    """The request with its inline dataset, if it has one, stored and replaced by its id."""
    if request.dataset is None:
        return request
    creation.store(from_request(creation.service.settings, request.dataset), id := uuid4())
    return request.model_copy(update={"dataset": None, "dataset_id": id})


def load_sample(connection: Database, request: SampleFields) -> Sample:
    """The sample that a request picks from its stored dataset."""
    return _sample(load_panel(connection, request.stored_dataset), request)


def read_panel(database: Database, settings: Settings, request: DataFields) -> Panel:
    """The request's data: a stored dataset, or an inline one that is not stored yet."""
    if (inline := request.dataset) is None:
        return load_panel(database, request.stored_dataset)
    return inline.declared_panel(settings)[0]


def read_sample(connection: Database, settings: Settings, request: SampleFields) -> Sample:
    """As `load_sample`, also from an inline dataset that is not stored yet."""
    return _sample(read_panel(connection, settings, request), request)


def _sample(panel: Panel, request: SampleFields) -> Sample:
    return take_sample(panel, request.assets, request.start, request.end, request.window, request.align)
