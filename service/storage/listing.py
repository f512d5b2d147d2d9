"""Lists of resources, newest first. A cursor is a position in an index, so a page costs the same at any depth."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Generic, Literal, TypeVar
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, func, literal, select, tuple_

from models.schema import Input, Name, Output
from service.storage.bodies import result_of
from service.storage.connections import AnyRow, Database, fetch
from service.storage.resources import HEAD_COLUMNS, Head, ResourceKind, Status, Stored, head_of
from service.storage.tables import resources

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
    order: Literal["created_at", "as_of"] = "created_at"
    """What counts as newest. `as_of` is the data's last day; what has none, or is not finished, is left out."""


class Page(Output, Generic[Item]):
    """Part of a list, newest first."""

    items: list[Item]
    """This page's part of the list."""
    next_cursor: str | None
    """Pass as `cursor` for the next page. Null on the last."""


def list_stored(
    connection: Database, kind: ResourceKind, query: ListQuery, *, with_results: bool
) -> tuple[list[Stored], str | None]:
    """A page of resources without their requests, and the next page's cursor."""
    results = (resources.c.result, resources.c.result_blob) if with_results else ()
    found = select(*HEAD_COLUMNS, *results).where(resources.c.kind == kind)
    if query.name is not None:
        found = found.where(resources.c.name == query.name)
    if query.status is not None:
        found = found.where(resources.c.status == query.status)
    if (after := query.created_after) is not None:
        since_epoch = after.replace(tzinfo=after.tzinfo or UTC) - _EPOCH
        found = found.where(resources.c.created_at > _EPOCH + min(max(since_epoch, timedelta()), timedelta(2_000_000)))
    keys = [resources.c.created_at, resources.c.id]
    if query.order == "as_of":
        found, keys = found.where(resources.c.as_of.is_not(None)), [resources.c.as_of, *keys]
    if query.cursor is not None:
        found = found.where(tuple_(*keys) < _position(query.cursor, query))
    rows = fetch(connection, found.order_by(*(key.desc() for key in keys)).limit(query.limit + 1))
    page = [
        Stored(head_of(row), None, result_of(connection, row) if with_results else None) for row in rows[: query.limit]
    ]
    return page, _cursor(rows[query.limit - 1], query) if len(rows) > query.limit else None


def _cursor(last: AnyRow, query: ListQuery) -> str:
    number = last.as_of.toordinal() if query.order == "as_of" else (last.created_at - _EPOCH) // _MICROSECOND
    return f"{number}-{last.id.hex}"


def _position(cursor: str, query: ListQuery) -> ColumnElement[Any]:
    """The sort keys of the last item served. If that is deleted meanwhile, an order by `as_of` repeats its day."""
    digits, _, hexadecimal = cursor.partition("-")
    number, id = int(digits), UUID(hexadecimal)
    if query.order == "created_at":
        return tuple_(literal(_EPOCH + number * _MICROSECOND), literal(id))
    last = resources.alias()
    created_at = func.coalesce(select(last.c.created_at).where(last.c.id == id).scalar_subquery(), func.now())
    return tuple_(literal(date.fromordinal(min(max(number, 1), date.max.toordinal()))), created_at, literal(id))


def list_heads(connection: Database, kind: ResourceKind, query: ListQuery) -> Page[Head]:
    page, cursor = list_stored(connection, kind, query, with_results=False)
    return Page[Head](items=[stored.head for stored in page], next_cursor=cursor)
