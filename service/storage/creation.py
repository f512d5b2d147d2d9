"""Creates a resource in one short transaction, and once however often the request is repeated."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar
from uuid import UUID, uuid4

from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

from models.deadline import check_deadline
from service.errors import ConflictError
from service.storage import audit, resources
from service.storage.capacity import check_room
from service.storage.connections import Database, fetch
from service.storage.database import Service
from service.storage.fingerprints import Sent, fingerprint
from service.storage.resources import NewResource, ResourceKind, Stored
from service.storage.tables import idempotency_keys
from service.storage.teams import DEFAULT_TEAM, current_team

T = TypeVar("T")


@dataclass(frozen=True)
class Caller:
    """Who sends a request. Its team is the current one: see `teams.py`."""

    owner: str
    """The id of the API key."""
    idempotency_key: str | None = None


@dataclass(frozen=True)
class Creation:
    """The transaction in which one request's resources are stored."""

    service: Service
    connection: Connection
    owner: str
    id: UUID
    """The id of the resource that was asked for."""

    def store(self, new: NewResource, id: UUID | None = None, *, queued_parts: int | None = None) -> None:
        """Store the resource that was asked for or, with an `id`, one that comes with it."""
        self.service.settings.enforce("max_name_length", len(new.name or ""), "Characters in the name")
        resources.store(self.connection, id or self.id, self.owner, new, queued_parts=queued_parts)
        if id is None and new.kind is ResourceKind.MONITOR:
            audit.amend(monitor=new.name)
        elif id is None:
            audit.amend(resource_id=self.id)


@dataclass(frozen=True)
class Draft:
    """Gathers what a request will store, while its slow work is done with no connection held."""

    service: Service
    steps: list[Callable[[Creation], None]] = field(default_factory=list)

    def store(self, new: NewResource, id: UUID | None = None) -> None:
        """Store the resource that was asked for or, with an `id`, one that comes with it."""
        self.store_with(Creation.store, new, id)

    def store_with(self, write: Callable[[Creation, NewResource, T], None], new: NewResource, argument: T) -> None:
        """Encode the resource now, and call `write`, such as `enqueue`, in the transaction."""
        encoded = resources.encode(self.service.engine, new)
        check_room(self.service, encoded.size)
        self.steps.append(lambda creation: write(creation, replace(new, encoded=encoded), argument))


def create(
    service: Service, caller: Caller, kind: ResourceKind, sent: Sent, build: Callable[[Creation], None]
) -> Stored:
    """As `prepare_and_create`, for a `build` that is quick enough to run in the transaction."""
    return prepare_and_create(service, caller, kind, sent, lambda draft: draft.steps.append(build))


def prepare_and_create(
    service: Service, caller: Caller, kind: ResourceKind, sent: Sent, prepare: Callable[[Draft], None]
) -> Stored:
    """Run `prepare` and store its draft, unless the caller's idempotency key has made a resource from what was `sent`.

    Equal requests that arrive together may each prepare, but only one of them stores.
    """
    digest = None if caller.idempotency_key is None else fingerprint(kind, sent)
    if earlier := _made_earlier(service.engine, caller, digest):
        return resources.read(service.engine, kind, earlier)
    check_room(service)
    prepare(draft := Draft(service))
    check_deadline()  # nothing is stored for a client that has gone
    with service.engine.begin() as connection:
        if not (earlier := _spend(connection, caller, digest, id := uuid4())):
            for step in draft.steps:
                step(Creation(service, connection, caller.owner, id))
    return resources.read(service.engine, kind, earlier or id)


def is_repeated(service: Service, caller: Caller, digest: bytes | None) -> bool:
    """Whether the caller's idempotency key has already stored a change with this fingerprint."""
    return _made_earlier(service.engine, caller, digest) is not None


def claim(connection: Connection, caller: Caller, digest: bytes | None, id: UUID) -> bool:
    """Spend the caller's idempotency key on a change to the resource `id`. False if the same change has spent it."""
    return _spend(connection, caller, digest, id) is None


def _spend(connection: Connection, caller: Caller, digest: bytes | None, id: UUID) -> UUID | None:
    """Spend the key on `id`, or else give the resource that it was spent on. It waits for a concurrent attempt."""
    if digest is None:
        return None
    new = insert(idempotency_keys).values(**_idempotency_key(caller), fingerprint=digest, resource_id=id)
    while connection.scalar(new.on_conflict_do_nothing().returning(idempotency_keys.c.key)) is None:
        if earlier := _made_earlier(connection, caller, digest):  # unless that has just been deleted
            return earlier
    return None


def _made_earlier(database: Database, caller: Caller, digest: bytes | None) -> UUID | None:
    """The resource that the same request made with this key. Another request's key is refused."""
    if digest is None or not (found := fetch(database, select(idempotency_keys).filter_by(**_idempotency_key(caller)))):
        return None
    if found[0].fingerprint != digest:
        raise ConflictError(
            "idempotency_key_reused",
            f"This Idempotency-Key made {found[0].resource_id} from a different request. Use a new key.",
        )
    audit.omit()
    return UUID(str(found[0].resource_id))


def _idempotency_key(caller: Caller) -> dict[str, str | None]:
    """A team shares its idempotency keys. The default team may hold unrelated programs, so each API key has its own."""
    team = current_team()
    return {"owner": caller.owner if team == DEFAULT_TEAM else f"team {team}", "key": caller.idempotency_key}
