"""How large stored resources are, found without reading them."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, Connection, func, select, union_all

from service.storage.tables import blobs, resources, uses


def answer_bytes(connection: Connection, id: UUID) -> int:
    """The size of a resource's request and result; 0 if there is no such resource."""
    return _largest(connection, resources.c.id == id, ["result"])


def largest_bytes(connection: Connection, ids: Sequence[UUID]) -> int:
    """The size of the largest among these resources and those that they use."""
    named = select(resources.c.id).where(resources.c.id.in_(set(ids)))
    used = select(uses.c.used_id).where(uses.c.user_id.in_(set(ids)))
    return _largest(connection, resources.c.id.in_(union_all(named, used)), ["result", "data"])


def _largest(connection: Connection, chosen: ColumnElement[bool], bodies: Sequence[str]) -> int:
    """A body that is stored as a delta counts as all the blobs from which it is rebuilt."""
    held = blobs.c.id.in_([resources.c[f"{body}_blob"] for body in bodies])
    link = blobs.c.base_id, func.octet_length(blobs.c.content).label("size")
    chain = select(resources.c.id, *link).join(blobs, held).where(chosen).cte(recursive=True)
    chain = chain.union_all(select(chain.c.id, *link).join(blobs, blobs.c.id == chain.c.base_id))
    inline = [
        select(resources.c.id, func.octet_length(resources.c[body])).where(chosen) for body in ("request", *bodies)
    ]
    parts = union_all(select(chain.c.id, chain.c.size), *inline).subquery()
    return int(max(filter(None, connection.scalars(select(func.sum(parts.c.size)).group_by(parts.c.id))), default=0))
