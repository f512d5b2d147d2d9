"""Lists of resources, newest first. A cursor is a position in an index, so a page costs the same at any depth."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Generic, TypeVar
from uuid import UUID

from pydantic import Field
from sqlalchemy import null, select, tuple_

from models.schema import Input, Name, Output
from service.connections import Database, fetch
from service.resources import HEAD_COLUMNS, Head, ResourceKind, Status, Stored, head_of
from service.tables import resources

Item = TypeVar("Item")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class ListQuery(Input):
    """Which page of which resources."""

    limit: Annotated[int, Field(ge=1, le=1000)] = 50
    """The most items in the page."""
    cursor: Annotated[str, Field(pattern=r"^[0-9]{1,17}-[0-9a-f]{32}$")] | None = None
    """The `next_cursor` of the page before."""
    name: Name | None = None
    """Only those with exactly this name."""
    status: Status | None = None
    """Only those with this status. What is not queued counts as `succeeded`."""
    created_after: datetime | None = None
    """Only those created after this moment; UTC unless it has an offset."""


class Page(Output, Generic[Item]):
    """Part of a list, newest first."""

    items: list[Item]
    next_cursor: str | None
    """Pass as `cursor` for the next page. Null on the last."""


def list_stored(
    connection: Database, kind: ResourceKind, query: ListQuery, *, with_results: bool
) -> tuple[list[Stored], str | None]:
    """A page of resources without their requests, and the next page's cursor."""
    result = resources.c.result if with_results else null().label("result")
    found = select(*HEAD_COLUMNS, result).where(resources.c.kind == kind)
    if query.name is not None:
        found = found.where(resources.c.name == query.name)
    if query.status is not None:
        found = found.where(resources.c.status == query.status)
    if (after := query.created_after) is not None:
        since_epoch = after.replace(tzinfo=after.tzinfo or UTC) - _EPOCH
        found = found.where(resources.c.created_at > _EPOCH + min(max(since_epoch, timedelta()), timedelta(2_000_000)))
    if query.cursor is not None:
        microseconds, id = query.cursor.split("-")
        position = (_EPOCH + int(microseconds) * _MICROSECOND, UUID(id))
        found = found.where(tuple_(resources.c.created_at, resources.c.id) < position)
    newest_first = found.order_by(resources.c.created_at.desc(), resources.c.id.desc())
    rows = fetch(connection, newest_first.limit(query.limit + 1))
    page = [Stored(head_of(row), None, row.result) for row in rows[: query.limit]]
    if len(rows) <= query.limit:
        return page, None
    return page, f"{(page[-1].head.created_at - _EPOCH) // _MICROSECOND}-{page[-1].head.id.hex}"


def list_heads(connection: Database, kind: ResourceKind, query: ListQuery) -> Page[Head]:
    page, cursor = list_stored(connection, kind, query, with_results=False)
    return Page[Head](items=[stored.head for stored in page], next_cursor=cursor)
