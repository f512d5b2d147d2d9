"""How large stored resources are, found without reading them."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, Connection, func, select

from service.tables import resources, uses


def _bytes_of(column: str) -> ColumnElement[int]:
    return func.coalesce(func.octet_length(resources.c[column]), 0)


def answer_bytes(connection: Connection, id: UUID) -> int:
    """The size of a resource's request and result; 0 if there is no such resource."""
    return connection.scalar(select(_bytes_of("request") + _bytes_of("result")).where(resources.c.id == id)) or 0


def largest_bytes(connection: Connection, ids: Sequence[UUID]) -> int:
    """The size of the largest among these resources and all that they are built on."""
    reached = select(resources.c.id).where(resources.c.id.in_(set(ids))).cte(recursive=True)
    reached = reached.union(select(uses.c.used_id).join(reached, uses.c.user_id == reached.c.id))
    size = _bytes_of("request") + _bytes_of("result") + _bytes_of("data")
    return connection.scalar(select(func.max(size)).join(reached, resources.c.id == reached.c.id)) or 0
