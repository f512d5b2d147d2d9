"""What all resources share: how they are stored, read and deleted."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import StrEnum
from typing import Literal
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import Connection, delete, func, insert, select

from models.notes import name_some
from models.schema import Output
from service import VERSION
from service.errors import ConflictError, NotFoundError, TooLargeError
from service.storage import blobs, bodies
from service.storage.connections import AnyRow, Database, fetch
from service.storage.tables import resources, uses

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

_MOST_JSON = 600 << 20


class ResourceKind(StrEnum):
    DATASET = "dataset"
    PORTFOLIO = "portfolio"
    MODEL = "model"
    FORECAST = "forecast"
    BACKTEST = "backtest"
    TAIL_ANALYSIS = "tail_analysis"
    MONITOR = "monitor"
    MONITOR_UPDATE = "monitor_update"

    @property
    def noun(self) -> str:
        return self.replace("_", " ")


class JobError(Output):
    """Why a job failed."""

    code: str
    """Stable, for programs."""
    detail: str
    """The cause, and what to do."""


class Head(Output):
    """A resource without its large bodies."""

    id: UUID
    """The id that its address ends in."""
    name: str | None
    """The label that it was given, if any."""
    status: Status
    """`queued`, `running`, then one of `succeeded`, `failed` and `cancelled`, which never changes."""
    progress: float
    """From 0 to 1."""
    error: JobError | None
    """Set when the status is `failed`."""
    version: str
    """The release of tailgauge that computed the result."""
    created_at: datetime
    """When it was created, in UTC."""
    started_at: datetime | None
    """When a worker began it, in UTC; null until then."""
    finished_at: datetime | None
    """When it ended, in UTC; null until then."""
    as_of: date | None = None
    """The last day of the data behind a finished model or forecast; otherwise null."""

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


@dataclass(frozen=True)
class Stored:
    """A resource with its request and result as JSON."""

    head: Head
    request: str | None
    result: str | None


@dataclass(frozen=True)
class NewResource:
    """A resource to be stored. `request` is resolved: it holds every default and seed, and no stored portfolio."""

    kind: ResourceKind
    name: str | None
    request: BaseModel | None = None
    result: BaseModel | None = None
    data: bytes | None = None
    uses: Sequence[UUID] = ()
    """The resources that it refers to. They cannot be deleted while it exists."""
    parent: UUID | None = None
    """Like `uses`, but the resource is whole without it, so pruning may remove it."""
    continues: UUID | None = None
    """A resource with much the same result and data. Only the differences are stored, and it can still be deleted."""
    encoded: bodies.Bodies | None = None
    """What `encode` gave, if it was called before the transaction."""
    as_of: date | None = None
    """The last day of its data, if there is no result yet to say so."""


_BODY_COLUMNS = ("request", "result", "result_blob", "data", "data_blob")
HEAD_COLUMNS = tuple(column for column in resources.c if column.name not in _BODY_COLUMNS)


def head_of(row: AnyRow) -> Head:
    return Head(
        id=row.id,
        name=row.name,
        status=row.status,
        progress=row.progress,
        error=JobError(code=row.error_code, detail=row.error_detail) if row.error_code else None,
        version=row.version,
        created_at=row.created_at.astimezone(UTC),
        started_at=row.started_at and row.started_at.astimezone(UTC),
        finished_at=row.finished_at and row.finished_at.astimezone(UTC),
        as_of=row.as_of,
    )


def as_json(value: BaseModel | None) -> str | None:
    text = None if value is None else value.model_dump_json(by_alias=True)
    if text and len(text) > _MOST_JSON:  # past 1 GB Postgres drops the connection, which would pass for an outage
        raise TooLargeError("result_too_large", f"The result has {len(text):,} bytes, too many to store. Ask for less.")
    return text


def encode(database: Database, new: NewResource) -> bodies.Bodies:
    """The slow part of storing a resource."""
    return new.encoded or bodies.prepare(database, as_json(new.request), as_json(new.result), new.data, new.continues)


def store(connection: Connection, id: UUID, owner: str, new: NewResource, *, queued_parts: int | None = None) -> None:
    """Store a finished resource, or with `queued_parts` the row of a job."""
    if queued_parts is None:
        state = {"status": "succeeded", "progress": 1, "created_at": func.statement_timestamp()}
        state |= {"started_at": func.statement_timestamp(), "finished_at": func.statement_timestamp()}
    else:
        state = {"status": "queued", "progress": 0, "parts": queued_parts}
    columns = encode(connection, new).write_deltas(connection) | {"as_of": new.as_of or bodies.as_of(new.result)}
    connection.execute(
        insert(resources).values(id=id, kind=new.kind, name=new.name, owner=owner, version=VERSION, **state, **columns)
    )
    link(connection, id, new.uses)
    link(connection, id, [new.parent] if new.parent else [], needed=False)


def link(connection: Connection, user: UUID, used: Sequence[UUID], *, needed: bool = True) -> None:
    """Record that `user` refers to `used`, unless one of them has just been deleted."""
    if not used:
        return
    held = select(resources.c.id).where(resources.c.id.in_(set(used))).with_for_update(read=True, key_share=True)
    if gone := set(used) - set(connection.scalars(held)):
        raise NotFoundError("not_found", f"{gone.pop()} was deleted while this request was being read.")
    connection.execute(insert(uses), [{"user_id": user, "used_id": id, "needed": needed} for id in set(used)])


def not_found(kind: ResourceKind, id: UUID) -> NotFoundError:
    return NotFoundError("not_found", f"There is no {kind.noun} with the id {id}.")


def _read(connection: Database, kind: ResourceKind, id: UUID, *columns: str) -> AnyRow:
    query = select(*HEAD_COLUMNS, *(resources.c[column] for column in columns)).execution_options(binary=True)
    if not (rows := fetch(connection, query.where(resources.c.id == id, resources.c.kind == kind))):
        raise not_found(kind, id)
    return rows[0]


def read_head(connection: Database, kind: ResourceKind, id: UUID) -> Head:
    return head_of(_read(connection, kind, id))


def read(connection: Database, kind: ResourceKind, id: UUID) -> Stored:
    row = _read(connection, kind, id, "request", "result", "result_blob")
    return Stored(head_of(row), row.request, bodies.result_of(connection, row))


def read_body(connection: Database, kind: ResourceKind, id: UUID, body: Literal["request", "result"]) -> str:
    """The request or result, as JSON, of a resource that has succeeded."""
    if body == "request":
        return str(_succeeded(kind, _read(connection, kind, id, body)).request)
    return str(bodies.result_of(connection, _succeeded(kind, _read(connection, kind, id, body, "result_blob"))))


def read_data(connection: Database, kind: ResourceKind, id: UUID) -> bytes:
    """The bytes kept beside the result of a resource that has succeeded."""
    return bodies.data_of(connection, _succeeded(kind, _read(connection, kind, id, "data", "data_blob")))


def _succeeded(kind: ResourceKind, row: AnyRow) -> AnyRow:
    if row.status == "succeeded":
        return row
    advice = "Wait for it with ?wait=30." if row.status in ("queued", "running") else "Submit a new one."
    cause = f" {row.error_detail}" if row.error_detail else ""
    raise ConflictError("not_ready", f"The status of {kind.noun} {row.id} is {row.status}.{cause} {advice}")


def remove(connection: Connection, kind: ResourceKind, id: UUID) -> None:
    """Delete a resource that nothing refers to. A job's running steps notice, and stop."""
    found = select(resources.c.id).where(resources.c.id == id, resources.c.kind == kind).with_for_update()
    if connection.scalar(found) is None:
        raise not_found(kind, id)
    users = connection.execute(
        select(resources.c.kind, resources.c.id, func.count().over())
        .join(uses, uses.c.user_id == resources.c.id)
        .where(uses.c.used_id == id)
        .limit(10)
    ).all()
    if users:
        names = name_some([f"{ResourceKind(user.kind).noun} {user.id}" for user in users], 10)
        more = f" and {users[0][2] - len(users)} more" if users[0][2] > len(users) else ""
        raise ConflictError("in_use", f"This {kind.noun} is used by {names}{more}. Delete those first.")
    erase(connection, [id])
    announce_end(connection, id)


def erase(connection: Connection, ids: Sequence[UUID], *, keep_blobs: bool = False) -> list[ResourceKind]:
    """Delete these rows and the blobs that only they needed. Returns the kind of each."""
    columns = resources.c.kind, resources.c.result_blob, resources.c.data_blob
    rows = connection.execute(delete(resources).where(resources.c.id.in_(ids)).returning(*columns)).all()
    if not keep_blobs:
        blobs.release(connection, [blob for row in rows for blob in (row.result_blob, row.data_blob)])
    return [ResourceKind(row.kind) for row in rows]


END_CHANNEL = "tailgauge_ended"


def announce_end(connection: Connection, id: UUID) -> None:
    """Wake those who wait for this resource, once the transaction commits."""
    connection.execute(select(func.pg_notify(END_CHANNEL, str(id))))
