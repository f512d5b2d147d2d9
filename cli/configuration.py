"""From the arguments and the environment to settings and a database."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pydantic import SecretStr, ValidationError

from service.errors import SetupError
from service.operations.embedded import FolderInUseError, embedded_postgres, running_url
from service.operations.schema import schema_fault
from service.settings import Settings
from service.storage.database import UNAVAILABLE, Service, open_service


def read_settings(arguments: Namespace) -> Settings:
    """An argument wins over its environment variable."""
    given = {name: value for name, value in vars(arguments).items() if name in Settings.model_fields}
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        faults = [f"TAILGAUGE_{str(fault['loc'][0]).upper()}: {fault['msg']}." for fault in error.errors()]
        raise SetupError(" ".join(faults)) from None


def with_url(settings: Settings, url: str) -> Settings:
    return settings.model_copy(update={"database_url": SecretStr(url)})


@contextmanager
def with_database(settings: Settings, *, create: bool) -> Iterator[Settings]:
    """Settings that name a database: the configured one, the folder's running one, or the folder's, started now."""
    with ExitStack() as stack:
        if settings.database_url is None:
            if not create and not (settings.data_dir.expanduser() / "postgres").exists():
                raise SetupError(
                    f"There is no database in {settings.data_dir}. "
                    "Pass --data-dir, set TAILGAUGE_DATABASE_URL, or create one with `tailgauge migrate`."
                )
            try:
                settings = with_url(settings, stack.enter_context(embedded_postgres(settings.data_dir)).url)
            except FolderInUseError:
                settings = with_url(settings, running_url(settings.data_dir.expanduser()))
        yield settings


@contextmanager
def connected(settings: Settings) -> Iterator[Service]:
    try:
        with open_service(settings) as service:
            yield service
    except UNAVAILABLE as error:
        raise SetupError(f"The database is unavailable: {getattr(error, 'orig', error)}") from None


@contextmanager
def migrated_service(arguments: Namespace) -> Iterator[Service]:
    with with_database(read_settings(arguments), create=False) as settings, connected(settings) as service:
        if fault := schema_fault(service.engine):
            raise SetupError(fault)
        yield service
