"""API keys. They are long and random, so a fast hash is enough to store them."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, Insert, Update, func, select, update
from sqlalchemy.dialects.postgresql import insert

from service.errors import NotFoundError
from service.storage import audit
from service.storage.tables import api_keys
from service.storage.teams import DEFAULT_TEAM, acting_for

Scope = Literal["read", "write"]


@dataclass(frozen=True)
class ApiKey:
    id: str
    name: str
    scope: Scope
    digest: bytes
    created_at: datetime
    revoked_at: datetime | None
    team: str = DEFAULT_TEAM


def digest_of(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()


def create_key(connection: Connection, name: str, scope: Scope, team: str = DEFAULT_TEAM) -> tuple[str, str]:
    """The new key's id and its secret, which is not kept."""
    secret = f"tg_{secrets.token_urlsafe(32)}"
    return _store(connection, secret, name, scope, team), secret


def adopt_first_key(connection: Connection, secret: str) -> None:
    """Store a write key that the operator chose. Once revoked, it stays revoked."""
    _store(connection, secret, "first key", "write", DEFAULT_TEAM)


def _store(connection: Connection, secret: str, name: str, scope: Scope, team: str) -> str:
    id = secrets.token_hex(6)
    new = insert(api_keys).values(id=id, name=name, scope=scope, digest=digest_of(secret), team=team)
    _change(connection, "CREATE", new.on_conflict_do_nothing(index_elements=["digest"]))
    return id


def list_keys(connection: Connection) -> list[ApiKey]:
    """All keys, the revoked included, oldest first."""
    return [ApiKey(*row) for row in connection.execute(select(api_keys).order_by(api_keys.c.created_at))]


def revoke_key(connection: Connection, id: str) -> None:
    """The row stays, so that revoking the last key does not open the service."""
    if connection.scalar(select(api_keys.c.id).filter_by(id=id)) is None:
        raise NotFoundError("not_found", "No key has that id. `tailgauge keys list` shows the ids.")
    _change(connection, "REVOKE", update(api_keys).filter_by(id=id, revoked_at=None).values(revoked_at=func.now()))


def _change(connection: Connection, action: str, statement: Insert | Update) -> None:
    """Run the statement, and enter the key that it changed, if any, in its team's audit trail."""
    if key := connection.execute(statement.returning(api_keys)).first():
        about = {"scope": key.scope, "revoked": key.revoked_at is not None}
        write = audit.Write(key=key.name, key_id=key.id, method=action, path=f"keys/{key.id}", after=about)
        with acting_for(key.team):
            audit.add(connection, write)
