"""Results that are slow to work out and seldom read. The resource is stored without, and its first reader adds it."""

from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import select, update

from service.storage import audit
from service.storage.connections import Database, fetch
from service.storage.resources import ResourceKind, as_json
from service.storage.tables import resources

_LACKING = (resources.c.status == "succeeded") & resources.c.result.is_(None) & resources.c.result_blob.is_(None)


def lacks_result(database: Database, kind: ResourceKind, id: UUID) -> bool:
    """Whether there is such a resource that has succeeded and has no result yet."""
    return bool(fetch(database, select(resources.c.id).where(resources.c.id == id, resources.c.kind == kind, _LACKING)))


def add_result(database: Database, id: UUID, result: BaseModel) -> None:
    """Store the result in a transaction of its own, unless another reader has done so first."""
    text = as_json(result)
    with audit.recording(None), database.engine.begin() as connection:
        connection.execute(update(resources).where(resources.c.id == id, _LACKING).values(result=text))
