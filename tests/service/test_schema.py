"""The migrations build the tables that the code and the queue expect."""

import subprocess
from contextlib import contextmanager

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from procrastinate.schema import SchemaManager
from psycopg.conninfo import make_conninfo
from sqlalchemy import text

from service.errors import SetupError
from service.operations.schema import migrate, schema_fault
from service.settings import Settings
from service.storage.database import open_service
from service.storage.monitor_tables import metadata  # with every table on it
from tests.service.live import TAILGAUGE, environment, new_database

CATALOGUE = """
    SELECT table_name::text, concat_ws(' ', column_name, udt_name, is_nullable, column_default)
      FROM information_schema.columns WHERE table_schema = 'public'
    UNION SELECT tablename, indexdef FROM pg_indexes WHERE schemaname = 'public'
    UNION SELECT conrelid::regclass::text, pg_get_constraintdef(oid) FROM pg_constraint
      WHERE connamespace = 'public'::regnamespace
    UNION SELECT tgrelid::regclass::text, pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
    UNION SELECT proname, regexp_replace(prosrc, '\\s+', ' ', 'g') FROM pg_proc
      WHERE pronamespace = 'public'::regnamespace
"""


@contextmanager
def empty_service(live):
    with new_database(live.database_url) as url, open_service(Settings(database_url=url)) as service:
        yield url, service


def catalogue(url):
    with psycopg.connect(url) as connection:
        rows = connection.execute(CATALOGUE).fetchall()
    return {row for row in rows if row[0] not in ("alembic_version", "procrastinate_history")}


def test_the_migrations_equal_the_tables_and_the_installed_queues_schema(live):
    with empty_service(live) as (url, service):
        metadata.create_all(service.engine)
        with psycopg.connect(url) as connection:
            connection.execute(SchemaManager.get_schema())
        assert catalogue(url) ^ catalogue(live.database_url) == set()


def test_alembic_finds_nothing_to_add(live):
    ours = {"include_name": lambda name, kind, _parents: kind != "table" or not name.startswith("procrastinate_")}
    with live.service() as service, service.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=ours), metadata) == []


def test_two_migrate_commands_at_once_both_succeed(live):
    with empty_service(live) as (url, service):
        assert "tailgauge migrate" in schema_fault(service.engine)
        both = [subprocess.Popen([*TAILGAUGE, "migrate"], env=environment(database_url=url)) for _ in range(2)]
        assert [process.wait(120) for process in both] == [0, 0]
        assert schema_fault(service.engine) is None


def test_an_interrupted_migration_is_taken_up_again(live):
    with empty_service(live) as (url, service):
        with service.engine.begin() as connection:
            connection.execute(text("CREATE TABLE procrastinate_workers (in_the_way int)"))
        with pytest.raises(Exception, match=r"procrastinate_workers|column"):
            migrate(service.engine)
        with service.engine.begin() as connection:
            connection.execute(text("DROP TABLE procrastinate_workers"))
        migrate(service.engine)
        assert catalogue(url) == catalogue(live.database_url)


REFUSE_EXTENSIONS = """
    CREATE SCHEMA provider;
    CREATE FUNCTION provider.refuse() RETURNS event_trigger LANGUAGE plpgsql
        AS 'BEGIN RAISE feature_not_supported; END';
    CREATE EVENT TRIGGER refuse ON ddl_command_start WHEN TAG IN ('CREATE EXTENSION') EXECUTE FUNCTION provider.refuse()
"""


def test_a_server_that_refuses_create_extension_gets_the_same_schema(live):
    with empty_service(live) as (url, service):
        with psycopg.connect(url) as connection:
            connection.execute(REFUSE_EXTENSIONS)
        migrate(service.engine)
        assert catalogue(url) == catalogue(live.database_url)


@pytest.mark.parametrize(
    ("option", "advice"),
    [("role=pg_monitor", "GRANT USAGE, CREATE ON SCHEMA public"), ("default_transaction_read_only=on", "read-only")],
)
def test_a_role_that_may_not_create_tables_is_told_what_it_needs(live, option, advice):
    with (
        new_database(live.database_url) as url,
        open_service(Settings(database_url=make_conninfo(url, options=f"-c {option}"))) as service,
        pytest.raises(SetupError, match=advice),
    ):
        migrate(service.engine)


def test_a_schema_from_a_newer_release_is_left_alone(live):
    with empty_service(live) as (_, service):
        with service.engine.begin() as connection:
            connection.execute(text("CREATE TABLE alembic_version AS SELECT '9999' AS version_num"))
        assert "newer release" in schema_fault(service.engine)
        with pytest.raises(SetupError, match="newer release"):
            migrate(service.engine)
