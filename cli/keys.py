"""`tailgauge keys`"""

import sys
from argparse import Namespace

from cli.configuration import connected, migrated_service, read_settings, with_database
from service.errors import SetupError
from service.operations import keys
from service.operations.schema import migrate, schema_fault


def create(arguments: Namespace) -> None:
    """Only the key goes to standard output, so that a script can capture it."""
    if not arguments.name.isprintable() or not 0 < len(arguments.name) <= 200:
        raise SetupError("A key's name is 1 to 200 printable characters.")
    given = read_settings(arguments)
    with with_database(given, create=True) as settings, connected(settings) as service:
        if given.database_url is None:
            migrate(service.engine)  # as `serve` would, so that a key can precede the first start
        elif fault := schema_fault(service.engine):
            raise SetupError(fault)
        with service.engine.begin() as connection:
            id, secret = keys.create_key(connection, arguments.name, arguments.scope)
    place = "the database" if given.database_url else given.data_dir
    print(f"Created {arguments.scope} key {id} in {place}. It is shown only now:", file=sys.stderr)
    print(secret)


def show(arguments: Namespace) -> None:
    with migrated_service(arguments) as service, service.engine.connect() as connection:
        print(f"{'ID':12}  {'SCOPE':5}  {'CREATED':10}  {'REVOKED':10}  NAME")
        for key in keys.list_keys(connection):
            revoked = f"{key.revoked_at:%Y-%m-%d}" if key.revoked_at else "-"
            print(f"{key.id:12}  {key.scope:5}  {key.created_at:%Y-%m-%d}  {revoked:10}  {key.name}")


def revoke(arguments: Namespace) -> None:
    with migrated_service(arguments) as service, service.engine.begin() as connection:
        keys.revoke_key(connection, arguments.id)
    print(f"Revoked {arguments.id}.")
