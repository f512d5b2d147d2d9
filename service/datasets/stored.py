"""Datasets: stored as given, and never changed."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from typing import Annotated
from uuid import UUID

import numpy as np
from pydantic import Field, StrictFloat, TypeAdapter, ValidationError

from models.data.actions import Action, Actions, in_order
from models.data.adjustment import with_actions
from models.data.dataset_review import dataset_notes
from models.data.factors import Factor
from models.data.panel import Panel, build_panel, check_dataset
from models.data.sample import Kind, Unit
from models.data.values import YIELD_TYPES
from models.errors import InputError
from models.notes import Note
from models.schema import Input, Name, Output
from service.datasets.declarations import declared_by_query
from service.datasets.files.options import Detected, UploadedFile, UploadOptions, fingerprints
from service.datasets.files.reader import read_files
from service.datasets.transformations import Transformations
from service.settings import Settings
from service.storage.connections import Database
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.listing import ListQuery, Page, list_stored
from service.storage.resources import NewResource, ResourceKind, Stored, read, read_body, read_data

DATASET = ResourceKind.DATASET

# A dataset's values follow one infinity if it has factors, and another if it has actions. A release that would ignore
# either reads that infinity as the first value, and so refuses the dataset.
_MARK = np.array(np.inf, "<f8").tobytes()

_names = TypeAdapter(Name)


ActionsInQuery = Annotated[
    str | None, Field(description="Splits, dividends, renames and delistings: a JSON list, as in a JSON request.")
]
_actions: TypeAdapter[list[Action]] = TypeAdapter(Actions)


def read_actions(given: Sequence[Action] | str | None) -> list[Action]:
    """The actions of a request's body, or of an upload's query."""
    try:
        return _actions.validate_json(given) if isinstance(given, str) else list(given or ())
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError("bad_action", f"{'.'.join(map(str, ('actions', *first['loc'])))}: {first['msg']}.") from None


class Observations(Input):
    """Rows of values, by asset."""

    dates: Annotated[list[date], Field(fail_fast=True)] | None = None
    """One per row, in any order. Without dates the rows are taken as oldest first."""
    series: Annotated[dict[Name, Annotated[list[StrictFloat | None], Field(fail_fast=True)]], Field(min_length=1)]
    """The values of each asset, all of one length, with null where one is missing."""

    def panel(self, kind: Kind, unit: Unit, settings: Settings) -> tuple[Panel, list[Note]]:
        check_size(settings, list(self.series), sum(map(len, self.series.values())))
        return build_panel(kind, unit, self.series, self.dates)


class DatasetRequest(Observations):
    """Price or return series."""

    name: Name | None = None
    """A label to find it by. It need not be unique."""
    kind: Kind = "prices"
    """What the values are."""
    unit: Unit = "fraction"
    """`percent` for returns in percent."""
    factors: dict[Name, Factor] = Field(default_factory=dict)
    """What the series are, by name, with `kind: prices`. Those not named are prices."""
    actions: Actions = Field(default_factory=list)
    """Splits, dividends, renames and delistings. The prices are then those that were traded."""

    def sent_panel(self, settings: Settings) -> tuple[Panel, list[Note]]:
        """The series as they were sent, with their factors, and notes on what was tidied."""
        panel, notes = self.panel(self.kind, self.unit, settings)
        return panel.declaring(self.factors), notes

    def declared_panel(self, settings: Settings) -> tuple[Panel, list[Note]]:
        """As `sent_panel`, with the actions too."""
        panel, notes = self.sent_panel(settings)
        return with_actions(panel, self.actions), notes


class DatasetOptions(UploadOptions):
    """What a dataset's files do not say about themselves."""

    actions: ActionsInQuery = None


class DatasetContents(Output):
    kind: Kind
    """What the values are."""
    unit: Unit
    """`percent` for returns in percent."""
    assets: list[str]
    """The series' names, in order."""
    rows: int
    """The number of rows."""
    start: date | None
    """The first date; null for a dataset without dates."""
    end: date | None
    """The last date; null for a dataset without dates."""
    notes: list[Note]
    """What was dropped, repaired or is doubtful."""
    files: list[Detected] = Field(default_factory=list)
    """For an upload: what was detected and skipped in each file."""
    transformations: Transformations = Field(default_factory=dict)
    """What `combine` did to each series that it changed. Appends keep this."""
    factors: dict[str, Factor] = Field(default_factory=dict)
    """What each series is, with every default filled in. Empty if none was declared."""
    actions: list[Action] = Field(default_factory=list)
    """Its corporate actions, oldest first. Appends keep them."""

    @property
    def as_of(self) -> date | None:
        return self.end


class Dataset(DatasetContents):
    """A stored dataset, without its values."""

    id: UUID
    """The id that its address ends in."""
    name: str | None
    """The label that it was given, if any."""
    created_at: datetime
    """When it was created, in UTC."""


def check_size(settings: Settings, assets: Sequence[str], values: int) -> None:
    settings.enforce("max_assets", len(assets), "Assets")
    settings.enforce("max_values", values, "Values in the dataset")
    settings.enforce("max_name_length", max(map(len, assets)), "Characters in an asset's name")
    for asset in assets:
        try:
            _names.validate_python(asset)
        except ValidationError:
            raise InputError("bad_name", f"{asset!r} cannot name an asset: use printable text.") from None


def new_dataset(
    settings: Settings,
    name: str | None,
    panel: Panel,
    notes: Sequence[Note],
    files: Sequence[Detected] = (),
    transformations: Transformations | None = None,
    actions: Sequence[Action] = (),
) -> NewResource:
    """A checked and reviewed dataset, ready to store: its values row by row, then its dates."""
    check_size(settings, panel.assets, panel.values.size)
    check_dataset(panel)
    notes = [*notes, *dataset_notes(with_actions(panel, actions))]
    start, end = (None, None) if panel.dates is None else (panel.dates[0].item(), panel.dates[-1].item())
    contents = DatasetContents(
        kind=panel.kind,
        unit=panel.unit,
        assets=panel.assets,
        rows=len(panel),
        start=start,
        end=end,
        notes=notes,
        files=files,
        transformations=transformations or {},
        factors=dict(zip(panel.assets, panel.factors, strict=False)),
        actions=in_order(actions),
    )
    dates = b"" if panel.dates is None else panel.dates.astype("<M8[D]").tobytes()
    data = b"".join([_marks(contents), panel.values.astype("<f8").tobytes(), dates])
    return NewResource(DATASET, name, result=contents, data=data)


def _marks(contents: DatasetContents) -> bytes:
    return _MARK * (bool(contents.factors) + bool(contents.actions))


def load_panel(connection: Database, id: UUID) -> Panel:
    """A stored dataset's values, dates, factors and actions."""
    return with_actions(*load_as_sent(connection, id))


def load_as_sent(connection: Database, id: UUID) -> tuple[Panel, list[Action]]:
    """A stored dataset's series, each under the name that it was sent with, and its actions."""
    contents = DatasetContents.model_validate_json(read_body(connection, DATASET, id, "result"))
    data = memoryview(read_data(connection, DATASET, id))[len(_marks(contents)) :]
    values = np.frombuffer(data, "<f8", contents.rows * len(contents.assets)).reshape(contents.rows, -1)
    dates = None if contents.start is None else np.frombuffer(data, "<M8[D]", offset=values.nbytes)
    factors = tuple(contents.factors[asset] for asset in contents.assets) if contents.factors else ()
    return Panel(contents.kind, contents.unit, tuple(contents.assets), dates, values, factors), contents.actions


def from_request(settings: Settings, request: DatasetRequest) -> NewResource:
    return new_dataset(settings, request.name, *request.sent_panel(settings), actions=request.actions)


def create_dataset(service: Service, caller: Caller, request: DatasetRequest) -> Dataset:
    def prepare(draft: Draft) -> None:
        draft.store(from_request(service.settings, request))

    return as_dataset(prepare_and_create(service, caller, DATASET, [request], prepare))


def upload_dataset(service: Service, caller: Caller, files: Sequence[UploadedFile], options: UploadOptions) -> Dataset:
    def prepare(draft: Draft) -> None:
        # Rates, volatilities and spreads may have percent signs and still be no returns.
        kind = options.kind or ("prices" if options.factor_type in (*YIELD_TYPES, "volatility", "level") else None)
        found = read_files(files, options, service.settings, kind, options.unit)
        panel, notes = declared_by_query(found.panel, options)
        actions = read_actions(options.actions if isinstance(options, DatasetOptions) else None)
        notes = [*found.notes, *notes]
        draft.store(new_dataset(service.settings, options.name, panel, notes, found.files, actions=actions))

    return as_dataset(prepare_and_create(service, caller, DATASET, [options, *fingerprints(files)], prepare))


def get_dataset(connection: Database, id: UUID) -> Dataset:
    return as_dataset(read(connection, DATASET, id))


def list_datasets(
    connection: Database, query: ListQuery, reserve: Callable[[int], None] | None = None
) -> Page[Dataset]:
    page, cursor = list_stored(connection, DATASET, query, with_results=True, reserve=reserve)
    return Page[Dataset](items=[as_dataset(stored) for stored in page], next_cursor=cursor)


def as_dataset(stored: Stored) -> Dataset:
    contents = DatasetContents.model_validate_json(stored.result or "")
    return Dataset(id=stored.head.id, name=stored.head.name, created_at=stored.head.created_at, **dict(contents))
