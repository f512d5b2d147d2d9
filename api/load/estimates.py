"""Estimates the memory that a request needs, and reserves it.

`BoundedRoute` does so for every route, from the body's size and from the stored resources that the request names.
A route that takes long even on small data adds `dependencies=[HEAVY]`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated
from uuid import UUID

import anyio.from_thread
from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from api.dependencies import transact
from api.load.admission import Reservation
from service.risk import Reserve
from service.settings import MEGABYTE
from service.storage.stored_sizes import answer_bytes, largest_bytes

# Peak bytes in memory for each byte of input.
PER_JSON_BYTE = 10
PER_FILE_BYTE = 40
PER_STORED_BYTE = 10
PER_ANSWER_BYTE = 4
LEAST_HEAVY_BYTES = 32 * MEGABYTE

_REFERENCES = ("dataset_id", "model_id")


def reservation_of(request: Request) -> Reservation:
    ticket: Reservation = request.scope["ticket"]
    return ticket


def body_bytes(length: int, is_json: bool, most_length: int) -> int:
    """Files may be packed, but what they unpack to is bounded like any other body."""
    return min(length * (PER_JSON_BYTE if is_json else PER_FILE_BYTE), most_length * PER_JSON_BYTE)


async def reserve_for_inputs(request: Request, body: BaseModel | None) -> None:
    """Reserve for the stored resources that the request computes from, but for a model that is in memory already."""
    ids = list(_references(body))
    if not request.scope["route"].path.endswith("{id}"):
        ids += [id for id in _path_ids(request) if not request.app.state.calculator.holds(id)]
    await _reserve_for_stored(request, ids)


async def reserve_for_answer(request: Request, id: UUID) -> None:
    """Reserve for sending a resource as it is stored."""
    size = await run_in_threadpool(transact, request.app.state.service, answer_bytes, id)
    await reservation_of(request).reserve(size * PER_ANSWER_BYTE)


async def reserve_as_heavy(request: Request) -> None:
    """Reserve for work on the resource in the path that takes long even if it is small."""
    await _reserve_for_stored(request, _path_ids(request), LEAST_HEAVY_BYTES)


async def _reserve_for_stored(request: Request, ids: Sequence[UUID], least: int = 0) -> None:
    await reservation_of(request).work()
    size = await run_in_threadpool(transact, request.app.state.service, largest_bytes, ids) if ids else 0
    await reservation_of(request).reserve(max(size * PER_STORED_BYTE, least))


def _path_ids(request: Request) -> list[UUID]:
    with suppress(KeyError, ValueError):
        return [UUID(request.path_params["id"])]
    return []


def _references(body: BaseModel | None) -> Iterator[UUID]:
    for part in (body, *getattr(body, "columns", ())):
        yield from (id for name in _REFERENCES if (id := getattr(part, name, None)))


def reserver(request: Request) -> Reserve:
    """For a use case that learns what it needs only on its thread."""
    return lambda size: anyio.from_thread.run(reservation_of(request).reserve, size)


async def _reserver(request: Request) -> Reserve:
    return reserver(request)


HEAVY = Depends(reserve_as_heavy)
SENDS_STORED = Depends(reserve_for_answer)
TheReserver = Annotated[Reserve, Depends(_reserver)]
