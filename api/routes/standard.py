"""The routes that resources have in common."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Generic, TypeVar
from uuid import UUID

from fastapi import APIRouter, Query, Request, Response, params
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from api.bodies import BoundedRoute
from api.dependencies import TheCalculator, TheService, transact
from api.load.estimates import reserve_for_answer
from api.responses import NOT_MODIFIED, answer, conditional, is_unchanged, path_of
from api.waiting import await_change
from models.schema import Input
from service.jobs import lifecycle
from service.storage import resources
from service.storage.listing import ListQuery, Page, list_heads
from service.storage.resources import Head, ResourceKind, Stored

Asked = TypeVar("Asked")
Result = TypeVar("Result")


class Queued(Head, Generic[Asked, Result]):
    """A job, and once it has succeeded its result."""

    request: Asked
    """As resolved: with every default, and stored portfolios written out."""
    result: Result | None
    """Set when the status is `succeeded`."""


class WaitQuery(Input):
    wait: Annotated[float, Field(ge=0)] = 0
    """Seconds to hold the answer back while the job has not ended. More than 60 counts as 60."""

    def shown(self, job: Stored) -> Stored:
        """What the answer shows of the job."""
        return job


def router_for(kind: ResourceKind) -> APIRouter:
    return APIRouter(prefix=path_of(kind), tags=[path_of(kind).removeprefix("/v1/")], route_class=BoundedRoute)


def add_list(router: APIRouter, kind: ResourceKind) -> None:
    @router.get("", response_model=Page[Head], name=f"list_{router.tags[0]}".replace("-", "_"))
    def list_resources(service: TheService, query: Annotated[ListQuery, Query()]) -> Response:
        """Newest first, without requests and results."""
        return answer(list_heads(service.engine, kind, query))


def add_delete(router: APIRouter, kind: ResourceKind) -> None:
    @router.delete("/{id}", status_code=204, name=f"delete_{kind}")
    def delete_resource(service: TheService, desk: TheCalculator, id: UUID) -> None:
        """409, naming the users, while something refers to it. A job that has not ended is stopped."""
        transact(service, resources.remove, kind, id)
        desk.forget(id)


def add_job_routes(
    router: APIRouter,
    kind: ResourceKind,
    job: type[Head],
    before_get: Sequence[params.Depends] = (),
    asked: type[WaitQuery] = WaitQuery,
) -> None:
    """List, get, cancel and delete. `job` is a subclass of `Queued`, for the description; `asked` is get's query."""
    add_list(router, kind)

    @router.get("/{id}", response_model=job, responses=NOT_MODIFIED, name=f"get_{kind}", dependencies=before_get)
    async def get_job(
        request: Request,
        service: TheService,
        id: UUID,
        query: Annotated[asked, Query()],  # type: ignore[valid-type]
    ) -> Response:
        """The job's state. With `wait`, the answer comes as soon as the job ends."""
        options: WaitQuery = query
        read = partial(resources.read_head, service.engine, kind, id)
        head = await await_change(request, id, options.wait, read, lambda head: head.ended)
        if not is_unchanged(request, head):
            await reserve_for_answer(request, id)
        load = partial(resources.read, service.engine, kind, id)
        return await run_in_threadpool(conditional, request, head, lambda: options.shown(load()))

    @router.post("/{id}/cancel", response_model=job, name=f"cancel_{kind}")
    def cancel_job(service: TheService, id: UUID) -> Response:
        """Ends the job as `cancelled`. 409 if it has succeeded or failed already."""
        return answer(transact(service, lifecycle.cancel, kind, id))

    add_delete(router, kind)
