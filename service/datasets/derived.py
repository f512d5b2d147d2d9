"""Datasets made from others: combined, or with rows appended. Each is whole without its sources."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self
from uuid import UUID

import numpy as np
from pydantic import Field, model_validator

from models.data import reshaping
from models.data.actions import Action, Actions, Rename
from models.data.adjustment import back_adjusted
from models.data.factors import PRICE, Factor
from models.data.panel import Panel, Series, all_dates, join_series
from models.data.renames import renamed
from models.data.sampling import rows_between
from models.data.values import YIELD_TYPES
from models.errors import InputError
from models.notes import Note, info, notes_by_asset
from models.schema import Input, Name
from service.datasets.files.options import Detected, ReadOptions, UploadedFile, fingerprints
from service.datasets.files.reader import read_files
from service.datasets.stored import (
    DATASET,
    ActionsInQuery,
    Dataset,
    Observations,
    as_dataset,
    check_size,
    get_dataset,
    load_as_sent,
    load_panel,
    new_dataset,
    read_actions,
)
from service.datasets.transformations import AlreadyTransformed, Transformation, Transformations, untransformed_notes
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.resources import NewResource

# Sources may be wider than what is taken from them.
_SOURCE_VALUES_PER_VALUE = 4


class Source(Input):
    dataset_id: UUID
    """The stored dataset that holds the series."""
    invert: bool = False
    """Take the reciprocal of the quote: dollars per peso for pesos per dollar."""
    shift: Annotated[int, Field(ge=-1000, le=1000)] = 0
    """Date each value this many days later; -1 mends a rate that is dated a day after it trades."""
    shift_by: Literal["trading_days", "calendar_days"] = "trading_days"
    """Trading days are the dates on which the series has a value."""


class Rate(Source):
    """An exchange rate that, after `invert`, is in the new currency per unit of the asset's currency."""

    asset: Name
    """The exchange rate's name in its dataset."""


class Column(Source):
    """Shifted, then inverted, then converted."""

    asset: Name | None = None
    """Null takes every asset of the dataset."""
    name: Name | None = None
    """The asset's name in the new dataset."""
    convert: Rate | None = None
    """Multiply by this rate. Dates without a rate are dropped."""
    factor: Factor | None = None
    """What the new series is; by default what its source is. Inverting or converting a declared series needs it."""

    @property
    def is_as_traded(self) -> bool:
        """Whether its quotes and dates stay, so that its corporate actions still apply."""
        return not (self.shift or self.invert or self.convert)

    @model_validator(mode="after")
    def _name_needs_asset(self) -> Self:
        if self.name is not None and self.asset is None:
            raise ValueError("name renames one asset, so give asset too")
        return self


class CombineRequest(Input):
    """Columns of stored datasets of one kind and unit, joined on their dates."""

    name: Name | None = None
    """A label to find it by. It need not be unique."""
    columns: Annotated[list[Column], Field(min_length=1, max_length=100_000, fail_fast=True)]
    """The new dataset's series, in order."""
    drop_weekends: bool = False
    """Applied after the shifts."""
    start: date | None = None
    """The first date to keep."""
    end: date | None = None
    """The last date to keep."""


class AppendRequest(Observations):
    """Rows of the dataset's kind and unit, for some or all of its assets."""

    name: Name | None = None
    """The new dataset's name; by default that of the old one."""
    revise: bool = False
    """Let new values and actions replace stored ones. Otherwise they must agree."""
    already_transformed: AlreadyTransformed = False
    actions: Actions = Field(default_factory=list)
    """Further splits, dividends, renames and delistings, of any date. To send only these, repeat a stored value."""


class AppendOptions(ReadOptions):
    """For rows sent as files."""

    revise: bool = False
    """Let new values and actions replace stored ones. Otherwise they must agree."""
    already_transformed: AlreadyTransformed = False
    actions: ActionsInQuery = None


class _AppendedRates(AppendOptions):
    """For files that continue a dataset with rates."""

    @property
    def expects_rates(self) -> bool:
        return True


class _Sources:
    """Reads each dataset once, and bounds what is held."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._panels: dict[UUID, Panel] = {}

    def panel(self, id: UUID) -> Panel:
        if id not in self._panels:
            panel = self._panels[id] = renamed(load_panel(self._service.engine, id))
            held = sum(source.values.size for source in self._panels.values()) / _SOURCE_VALUES_PER_VALUE
            self._service.settings.enforce("max_values", held, "A quarter of the values in the sources")
            first = next(iter(self._panels.values()))
            if (panel.kind, panel.unit) != (first.kind, first.unit):
                raise InputError(
                    "wrong_kind",
                    f"Dataset {id} holds {panel.kind} with unit {panel.unit}, but the first holds {first.kind} with "
                    f"unit {first.unit}: combine datasets of one kind and unit.",
                )
        return self._panels[id]

    def series(self, source: Source, asset: str, drop_weekends: bool) -> Series:
        panel = self.panel(source.dataset_id).select([asset])
        series = (panel if isinstance(source, Column) and source.is_as_traded else back_adjusted(panel)).series(0)
        series = reshaping.shift(series, source.shift, calendar=source.shift_by == "calendar_days")
        if drop_weekends:
            series = reshaping.drop_weekends(series, panel.kind, panel.unit)
        return reshaping.invert(series, panel.kind, panel.unit) if source.invert else series


def combine(service: Service, caller: Caller, request: CombineRequest) -> Dataset:
    def prepare(draft: Draft) -> None:
        panel, actions, notes = _combined(service, request)
        done = _transformations(service, request)
        draft.store(new_dataset(service.settings, request.name, panel, notes, transformations=done, actions=actions))

    return as_dataset(prepare_and_create(service, caller, DATASET, [request], prepare))


def _combined(service: Service, request: CombineRequest) -> tuple[Panel, list[Action], list[Note]]:
    settings, sources = service.settings, _Sources(service)
    first = sources.panel(request.columns[0].dataset_id)
    made: dict[str, Series] = {}
    factors: dict[str, Factor] = {}
    actions: list[Action] = []
    losses, values = [], 0
    for column in request.columns:
        panel = sources.panel(column.dataset_id)
        rate = column.convert and sources.series(column.convert, column.convert.asset, request.drop_weekends)
        for asset in [column.asset] if column.asset else panel.assets:
            if (name := column.name or asset) in made:
                raise InputError("repeated_asset", f"Two columns would be called {name}: give one of them a name.")
            place = panel.positions([asset])[0]
            if factor := _new_factor(column, asset, panel.factor(place)):
                factors[name] = factor
            series = sources.series(column, asset, request.drop_weekends)
            if rate:
                signed = factor is not None and factor.differenced
                series = reshaping.convert(series, rate, first.kind, first.unit, signed=signed)
            made[name] = replace(series, name=name)
            own = [action.on(name) for action in panel.actions if action.asset == asset]
            if column.is_as_traded:
                actions += own
            elif own:
                message = "its prices were adjusted, in place of keeping its actions."
                losses.append((name, info("prices_adjusted", message)))
            settings.enforce("max_assets", len(made), "Assets")
            settings.enforce("max_values", values := values + len(series.values), "Values in the dataset")
            given = panel.values[:, place]
            if lost := np.count_nonzero(~np.isnan(given)) - np.count_nonzero(~np.isnan(series.values)):
                causes = {"the shift": column.shift, "weekends": request.drop_weekends, "dates without a rate": rate}
                cause = " or ".join(text for text, applies in causes.items() if applies)
                losses.append((name, info("dropped_values", f"{lost} of its values were dropped because of {cause}.")))
    dates = all_dates(list(made.values()))
    check_size(settings, list(made), values if dates is None else len(dates) * len(made))
    panel = join_series(first.kind, first.unit, list(made.values()), dates)
    rows = slice(*rows_between(panel, request.start, request.end))
    panel = replace(panel, dates=None if dates is None else dates[rows], values=panel.values[rows])
    return panel.declaring(factors), actions, notes_by_asset(losses)


def _new_factor(column: Column, asset: str, source: Factor) -> Factor | None:
    """What a column's series is, or None if that was never declared."""
    if column.factor is not None or source == PRICE:
        return column.factor
    if column.invert or column.convert:
        raise InputError(
            "bad_factor",
            f"{asset} is a declared factor, and {'inverting' if column.invert else 'converting'} it changes what it "
            "is. Give the column a factor with its new type, currency and scale.",
        )
    return source


def _transformations(service: Service, request: CombineRequest) -> Transformations:
    """What is done to each series here, after what an earlier `combine` did to its source."""
    sources = {id: get_dataset(service.engine, id) for id in {column.dataset_id for column in request.columns}}
    done: Transformations = {}
    for column in request.columns:
        source = sources[column.dataset_id]
        asked: dict[Transformation, object] = {
            "shifted": column.shift,
            "inverted": column.invert,
            "converted": column.convert,
        }
        for asset in [column.asset] if column.asset else source.assets:
            if steps := [*source.transformations.get(asset, ()), *(step for step, given in asked.items() if given)]:
                done[column.name or asset] = steps
    return done


def append(service: Service, caller: Caller, id: UUID, request: AppendRequest) -> Dataset:
    def prepare(draft: Draft) -> None:
        source = get_dataset(service.engine, id)
        draft.store(_appended(service, source, request, *request.panel(source.kind, source.unit, service.settings)))

    return as_dataset(prepare_and_create(service, caller, DATASET, [id.bytes, request], prepare))


def append_files(
    service: Service, caller: Caller, id: UUID, files: Sequence[UploadedFile], options: AppendOptions
) -> Dataset:
    def prepare(draft: Draft) -> None:
        source = get_dataset(service.engine, id)
        has_rates = any(factor.type in YIELD_TYPES for factor in source.factors.values())
        reading = _AppendedRates(**dict(options)) if has_rates else options
        read = read_files(files, reading, service.settings, source.kind, source.unit)
        draft.store(_appended(service, source, options, read.panel, read.notes, read.files))

    return as_dataset(prepare_and_create(service, caller, DATASET, [id.bytes, options, *fingerprints(files)], prepare))


def _appended(
    service: Service,
    source: Dataset,
    options: AppendRequest | AppendOptions,
    new: Panel,
    row_notes: Sequence[Note],
    files: Sequence[Detected] = (),
) -> NewResource:
    old, actions = load_as_sent(service.engine, source.id)
    sent = read_actions(options.actions)
    replaced = {action.key for action in sent if options.revise}
    actions = [*(action for action in actions if action.key not in replaced), *sent]
    with_values = [new.assets[column] for column in np.flatnonzero(~np.isnan(new.values).all(axis=0))]
    # A new ticker is the only series that an append may add, and only once it has a value.
    new_names = {action.to for action in actions if isinstance(action, Rename)} - set(old.assets)
    old = reshaping.with_empty_series(old, [asset for asset in with_values if asset in new_names])
    new = new.select([asset for asset in new.assets if asset in old.assets or asset not in new_names])
    added = len(new) if old.dates is None or new.dates is None else len(np.setdiff1d(new.dates, old.dates))
    check_size(service.settings, old.assets, (len(old) + added) * len(old.assets))
    panel, notes = reshaping.append_rows(old, new, revise=options.revise)
    if not options.already_transformed:
        notes += untransformed_notes(source.transformations, with_values)
    name = options.name or source.name
    appended = new_dataset(service.settings, name, panel, [*row_notes, *notes], files, source.transformations, actions)
    return replace(appended, continues=source.id)
