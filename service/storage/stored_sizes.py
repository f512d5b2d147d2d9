"""How large stored resources are, found without reading them.

Polls ask for a size, and building such a query takes longer than running it, so the queries are built once.
"""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, Connection, Executable, bindparam, func, select, union_all

from service.storage.tables import blobs, resources, uses


def _largest(chosen: ColumnElement[bool], bodies: Sequence[str]) -> Executable:
    """A body that is stored as a delta counts as all the blobs from which it is rebuilt."""
    held = blobs.c.id.in_([resources.c[f"{body}_blob"] for body in bodies])
    link = blobs.c.base_id, func.octet_length(blobs.c.content).label("size")
    chain = select(resources.c.id, *link).join(blobs, held).where(chosen).cte(recursive=True)
    chain = chain.union_all(select(chain.c.id, *link).join(blobs, blobs.c.id == chain.c.base_id))
    inline = [
        select(resources.c.id, func.octet_length(resources.c[body])).where(chosen) for body in ("request", *bodies)
    ]
    parts = union_all(select(chain.c.id, chain.c.size), *inline).subquery()
    sizes = select(func.sum(parts.c.size).label("size")).group_by(parts.c.id).subquery()
    return select(func.max(sizes.c.size))


_NAMED = select(resources.c.id).where(resources.c.id.in_(bindparam("ids", expanding=True)))
_USED = select(uses.c.used_id).where(uses.c.user_id.in_(bindparam("ids", expanding=True)))
_LARGEST = _largest(resources.c.id.in_(union_all(_NAMED, _USED)), ["result", "data"])
_ANSWER = _largest(resources.c.id == bindparam("id"), ["result"])


def answer_bytes(connection: Connection, id: UUID) -> int:
    """The size of a resource's request and result; 0 if there is no such resource."""
    return int(connection.scalar(_ANSWER, {"id": id}) or 0)


def largest_bytes(connection: Connection, ids: Sequence[UUID]) -> int:
    """The size of the largest among these resources and those that they use."""
    return int(connection.scalar(_LARGEST, {"ids": list(ids)}) or 0)
