"""The commands that look after the database."""

from argparse import Namespace
from datetime import UTC, datetime, timedelta

from cli.configuration import connected, migrated_service, read_settings, with_database
from service.errors import SetupError
from service.operations import backups, pruning, schema
from service.settings import MEGABYTE
from service.storage import capacity


def migrate(arguments: Namespace) -> None:
    with with_database(read_settings(arguments), create=True) as settings, connected(settings) as service:
        schema.migrate(service.engine)
    print("The schema is up to date.")


def prune(arguments: Namespace) -> None:
    if not 0 <= arguments.older_than <= 36_500:
        raise SetupError("--older-than takes from 0 to 36500 days.")
    before = datetime.now(UTC) - timedelta(days=arguments.older_than)
    with migrated_service(arguments) as service:
        size_before = capacity.storage_use(service).database_bytes
        with service.engine.connect() as connection:
            counts = pruning.prune(connection, before, datasets=arguments.datasets, dry_run=arguments.dry_run)
        found = ", ".join(f"{kind}: {count}" for kind, count in sorted(counts.items())) or "nothing"
        print(f"{'Would delete' if arguments.dry_run else 'Deleted'} {found}.")
        if arguments.dry_run:
            return
        capacity.reclaim(service)
        size = capacity.storage_use(service).database_bytes
        print(f"The database held {size_before / MEGABYTE:,.0f} MiB, and now holds {size / MEGABYTE:,.0f} MiB.")
        if cause := capacity.shortage(service):
            print(f"Writes are still refused. {cause}")


def back_up(arguments: Namespace) -> None:
    if not arguments.file.resolve().parent.is_dir():
        raise SetupError(f"There is no folder {arguments.file.parent}.")
    with with_database(read_settings(arguments), create=False) as settings, connected(settings) as service:
        backups.back_up(service, arguments.file)
    print(f"Wrote {arguments.file}.")


def restore(arguments: Namespace) -> None:
    if not arguments.file.is_file():
        raise SetupError(f"There is no file {arguments.file}.")
    with with_database(read_settings(arguments), create=True) as settings, connected(settings) as service:
        backups.restore(service, arguments.file)
    print(f"Restored {arguments.file}.")
