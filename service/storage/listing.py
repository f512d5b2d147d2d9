"""Lists, a page at a time. A cursor is a position in an index, so a page costs the same at any depth."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Generic, Literal, TypeVar
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Select, func, literal, select, tuple_

from models.schema import Input, Name, Output
from service.settings import MEGABYTE
from service.storage.bodies import result_of
from service.storage.connections import AnyRow, Database, connection_to
from service.storage.resources import HEAD_COLUMNS, Head, ResourceKind, Status, Stored, head_of
from service.storage.tables import resources, uses

Item = TypeVar("Item")
SerialId = Annotated[int, Field(ge=0, le=2**63 - 1, json_schema_extra={"format": "int64"})]
"""The id of an item in a list that only grows at its end."""

PAGE_BYTES = 2 * MEGABYTE
"""A page ends once its items' JSON has this size, so that it takes bounded memory however large they are."""
PER_PAGE_BYTE = 12
"""The memory behind each byte of a page, while it is parsed and sent."""
_ROWS_AT_ONCE = 16

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class ListQuery(Input):
    """Which page of which resources."""

    limit: Annotated[int, Field(ge=1, le=1000)] = 50
    """The most items in the page. Large ones make it shorter."""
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
    refits: bool = True
    """False leaves out the models that monitors have fitted for themselves."""


class Page(Output, Generic[Item]):
    """Part of a list, newest first."""

    items: list[Item]
    """This page's part of the list."""
    next_cursor: str | None
    """Pass as `cursor` for the next page. Null on the last."""


def fetch_page(
    database: Database,
    query: Select,
    limit: int,
    body_of: Callable[[Connection, AnyRow], str | None],
    reserve: Callable[[int], None] | None = None,
) -> tuple[list[tuple[AnyRow, str | None]], bool]:
    """The query's first rows with their bodies, within `limit` and about `PAGE_BYTES`, and whether more follow.

    `reserve` is then asked for the memory that parsing and sending them takes.
    """
    page: list[tuple[AnyRow, str | None]] = []
    size = 0
    with (
        connection_to(database) as connection,
        connection.execute(query.limit(limit + 1).execution_options(yield_per=_ROWS_AT_ONCE)) as rows,
    ):
        while (row := rows.fetchone()) is not None and len(page) < limit and size < PAGE_BYTES:
            page.append((row, body := body_of(connection, row)))
            size += len(body or "")
    if reserve:
        reserve(PER_PAGE_BYTE * size)
    return page, row is not None


def list_stored(
    connection: Database,
    kind: ResourceKind,
    query: ListQuery,
    *,
    with_results: bool,
    reserve: Callable[[int], None] | None = None,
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
    if not query.refits:
        user = resources.alias()
        by_monitor = select(uses).join(user, user.c.id == uses.c.user_id).where(user.c.kind == ResourceKind.MONITOR)
        found = found.where(~by_monitor.where(uses.c.used_id == resources.c.id).exists())
    keys = [resources.c.created_at, resources.c.id]
    if query.order == "as_of":
        found, keys = found.where(resources.c.as_of.is_not(None)), [resources.c.as_of, *keys]
    if query.cursor is not None:
        found = found.where(tuple_(*keys) < _position(query.cursor, query))
    found = found.order_by(*(key.desc() for key in keys))
    page, more = fetch_page(connection, found, query.limit, result_of if with_results else lambda *_: None, reserve)
    return [Stored(head_of(row), None, result) for row, result in page], _cursor(page[-1][0], query) if more else None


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
