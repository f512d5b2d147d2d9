"""Brings the database's schema up to date, and tells whether it is."""

from functools import cache
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from psycopg.errors import (
    InsufficientPrivilege,
    InvalidSchemaName,
    ReadOnlySqlTransaction,
    UndefinedColumn,
    UndefinedTable,
)
from sqlalchemy import Connection, Engine, func, select, text
from sqlalchemy.exc import DBAPIError

from service.errors import SetupError

MIGRATION_LOCK = (7461, 1)
OUT_OF_DATE = "The database's schema is not up to date: run `tailgauge migrate`."


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _stored_revision(connection: Connection) -> str | None:
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def schema_fault(engine: Engine) -> str | None:
    """What keeps this release from using the database, if anything."""
    try:
        with engine.connect() as connection:
            stored = _stored_revision(connection)
    except DBAPIError as error:
        if refusal := _refusal(error):
            return refusal
        raise
    if stored == _revisions()[0]:
        return None
    if stored is None or stored in _revisions():
        return OUT_OF_DATE
    return _too_new(stored)


def lacks_schema(error: Exception) -> bool:
    """Whether a query failed for want of a migration."""
    return isinstance(getattr(error, "orig", None), UndefinedTable | UndefinedColumn)


def _too_new(revision: str) -> str:
    return f"A newer release has migrated the database (to revision {revision}): upgrade tailgauge."


def _refusal(error: DBAPIError) -> str | None:
    """What to tell an operator whose role may not do what the service needs, if that is the error's cause."""
    if isinstance(error.orig, ReadOnlySqlTransaction):
        return "The database is read-only: point TAILGAUGE_DATABASE_URL at the primary server."
    if isinstance(error.orig, InsufficientPrivilege | InvalidSchemaName):
        return (
            f"The database refused a statement: {error.orig.diag.message_primary}. The role in TAILGAUGE_DATABASE_URL "
            "must own the service's tables and be allowed to create more. Have an administrator run "
            "`GRANT USAGE, CREATE ON SCHEMA public TO <role>` in this database, or use the role that made the tables."
        )
    return None


def migrate(engine: Engine, revision: str = "head") -> None:
    """Apply the missing migrations. Several callers at once take turns."""
    with engine.connect() as connection:
        try:
            # Another caller's turn may be long, and so may a migration's work between two statements.
            connection.execute(text("SET lock_timeout = 0; SET idle_in_transaction_session_timeout = 0"))
            connection.execute(select(func.pg_advisory_lock(*MIGRATION_LOCK)))
            connection.commit()
            if (stored := _stored_revision(connection)) and stored not in _revisions():
                raise SetupError(_too_new(stored))
            connection.commit()
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, revision)
        except DBAPIError as error:
            if refusal := _refusal(error):
                raise SetupError(refusal) from None
            raise
        finally:
            connection.invalidate()  # ending the session frees the lock
