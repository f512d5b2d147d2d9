"""/v1/datasets"""

from datetime import date
from typing import Annotated
from uuid import UUID

from fastapi import Body, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from api import examples, tables
from api.bodies import BoundedRequest
from api.dependencies import TheCaller, TheService
from api.load.estimates import HEAVY, TheReserver
from api.responses import NOT_MODIFIED, answer, conditional, created
from api.routes.standard import add_delete, router_for
from api.uploads import component, json_body, json_or_files, schema_of, uploaded_files
from models.schema import Output
from service.datasets import derived, stored
from service.datasets.derived import AppendOptions, AppendRequest, CombineRequest
from service.datasets.statistics import DatasetStatistics, StatisticsQuery, as_columns, dataset_statistics
from service.datasets.stored import DATASET, Dataset, DatasetOptions, DatasetRequest
from service.risk import unlimited
from service.storage.listing import ListQuery, Page

router = router_for(DATASET)

_CSV_EXAMPLE = "date,COP,MXN\n2019-09-27,3462.0,19.68\n2019-09-30,3477.4,\n"
_NEW_DATASET = json_or_files(component(DatasetRequest), examples.DATASETS, _CSV_EXAMPLE)
_NEW_ROWS = json_or_files(schema_of(AppendRequest), examples.UPDATES)


class Values(Output):
    """A dataset as it was read, oldest first."""

    dates: list[date] | None
    """One per row; null for undated data."""
    series: dict[str, list[float | None]]
    """Null where a value is missing."""


@router.post("", status_code=201, response_model=Dataset, openapi_extra=_NEW_DATASET)
async def create_dataset(
    request: BoundedRequest, service: TheService, caller: TheCaller, options: Annotated[DatasetOptions, Query()]
) -> Response:
    """Stores series sent as JSON, or as files with their options in the query.

    Files are CSV, TSV or workbooks, plain or in gzip or zip. `files` in the answer says how each was read.
    """
    if request.is_json:
        body = await json_body(request, DatasetRequest)
        dataset = await run_in_threadpool(stored.create_dataset, service, caller, body)
    else:
        files = await uploaded_files(request)
        dataset = await run_in_threadpool(stored.upload_dataset, service, caller, files, options)
    return created(DATASET, dataset.id, dataset)


@router.post("/combine", status_code=201, response_model=Dataset)
def combine_datasets(
    service: TheService,
    caller: TheCaller,
    body: Annotated[CombineRequest, Body(openapi_examples=examples.COMBINATIONS)],
) -> Response:
    """A new dataset from columns of others: renamed, inverted, converted by an exchange rate or shifted.

    For example, `{"columns": [{"dataset_id": ID, "asset": "COP", "shift": -1}, {"dataset_id": ID, "asset": "MXN"}]}`.
    """
    dataset = derived.combine(service, caller, body)
    return created(DATASET, dataset.id, dataset)


@router.post("/{id}/observations", status_code=201, response_model=Dataset, openapi_extra=_NEW_ROWS)
async def append_observations(
    request: BoundedRequest,
    service: TheService,
    caller: TheCaller,
    id: UUID,
    options: Annotated[AppendOptions, Query()],
) -> Response:
    """A new dataset: this one with more rows, sent as JSON or as files. This one stays as it is."""
    if request.is_json:
        body = await json_body(request, AppendRequest)
        dataset = await run_in_threadpool(derived.append, service, caller, id, body)
    else:
        files = await uploaded_files(request)
        dataset = await run_in_threadpool(derived.append_files, service, caller, id, files, options)
    return created(DATASET, dataset.id, dataset)


@router.get("", response_model=Page[Dataset])
def list_datasets(
    service: TheService, query: Annotated[ListQuery, Query()], reserve: TheReserver = unlimited
) -> Response:
    """Newest first, without values."""
    return answer(stored.list_datasets(service.engine, query, reserve))


@router.get("/{id}", response_model=Dataset, responses=NOT_MODIFIED)
def get_dataset(request: Request, service: TheService, id: UUID) -> Response:
    """What the dataset holds, and its notes."""
    return conditional(request, stored.get_dataset(service.engine, id))


@router.get("/{id}/values", response_model=Values, responses=tables.also_as(tables.CSV))
def get_dataset_values(service: TheService, id: UUID, query: Annotated[tables.TableQuery, Query()]) -> Response:
    """The values as they were read."""
    panel, _ = stored.load_as_sent(service.engine, id)
    return tables.panel_table(f"dataset-{id}", panel, query)


@router.get(
    "/{id}/statistics", response_model=DatasetStatistics, dependencies=[HEAVY], responses=tables.also_as(tables.CSV)
)
def get_dataset_statistics(service: TheService, id: UUID, query: Annotated[StatisticsQuery, Query()]) -> Response:
    """Moments, EWMA volatility, tests and dependence of the log returns, or the differences of rates and levels.

    What is undefined is null, with a reason.
    """
    statistics = dataset_statistics(stored.load_panel(service.engine, id), query, service.settings)
    if query.format == "csv":
        return tables.csv_table(f"statistics-{id}", as_columns(statistics, query.table))
    return answer(statistics)


add_delete(router, DATASET)
