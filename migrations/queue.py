"""The queue's schema, built from the SQL history that procrastinate ships.

A revision names the last file that it applies. Later releases of procrastinate only add files, so they cannot change
what the revision means; to adopt one, add a revision that names its last file.
"""

from importlib.resources import files

from alembic import op
from sqlalchemy import text

_CREATE_LANGUAGE = "CREATE EXTENSION IF NOT EXISTS plpgsql WITH SCHEMA pg_catalog;"
"""Managed servers refuse this statement even where it would do nothing."""


def upgrade_queue(through: str) -> None:
    """Apply the files up to `through` that are not applied yet.

    Each commits alone, with its record, because Postgres cannot use an enum value in the transaction that adds it.
    """
    folder = files("procrastinate.sql") / "migrations"
    names = sorted(file.name for file in folder.iterdir() if file.name.endswith(".sql"))
    with op.get_context().autocommit_block():
        connection = op.get_bind()
        connection.execute(text("CREATE TABLE IF NOT EXISTS procrastinate_history (file text PRIMARY KEY)"))
        applied = set(connection.scalars(text("SELECT file FROM procrastinate_history")))
        has_language = connection.scalar(text("SELECT EXISTS (SELECT FROM pg_language WHERE lanname = 'plpgsql')"))
        for name in names[: names.index(through) + 1]:
            if name not in applied:
                script = (folder / name).read_text(encoding="utf-8")
                if has_language:
                    script = script.replace(_CREATE_LANGUAGE, "")
                with_record = f"{script}\n;INSERT INTO procrastinate_history VALUES ('{name}')"
                connection.exec_driver_sql(with_record, execution_options={"no_parameters": True})
