"""API keys. They are long and random, so a fast hash is enough to store them."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, func, select, update
from sqlalchemy.dialects.postgresql import insert

from service.errors import NotFoundError
from service.storage.tables import api_keys

Scope = Literal["read", "write"]

KEY_PATTERN = r"tg_[A-Za-z0-9_-]{43}"


@dataclass(frozen=True)
class ApiKey:
    id: str
    name: str
    scope: Scope
    digest: bytes
    created_at: datetime
    revoked_at: datetime | None


def digest_of(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()


def create_key(connection: Connection, name: str, scope: Scope) -> tuple[str, str]:
    """The new key's id and its secret, which is not kept."""
    id, secret = secrets.token_hex(6), f"tg_{secrets.token_urlsafe(32)}"
    connection.execute(insert(api_keys).values(id=id, name=name, scope=scope, digest=digest_of(secret)))
    return id, secret


def adopt_first_key(connection: Connection, secret: str) -> None:
    """Store a write key that the operator chose. Once revoked, it stays revoked."""
    key = {"id": secrets.token_hex(6), "name": "first key", "scope": "write", "digest": digest_of(secret)}
    connection.execute(insert(api_keys).values(key).on_conflict_do_nothing(index_elements=["digest"]))


def list_keys(connection: Connection) -> list[ApiKey]:
    """All keys, the revoked included, oldest first."""
    return [ApiKey(*row) for row in connection.execute(select(api_keys).order_by(api_keys.c.created_at))]


def revoke_key(connection: Connection, id: str) -> None:
    """The row stays, so that revoking the last key does not open the service."""
    revoked_at = func.coalesce(api_keys.c.revoked_at, func.now())
    if not connection.execute(update(api_keys).where(api_keys.c.id == id).values(revoked_at=revoked_at)).rowcount:
        raise NotFoundError("not_found", "No key has that id. `tailgauge keys list` shows the ids.")
