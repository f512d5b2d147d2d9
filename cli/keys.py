"""`tailgauge keys`"""

import sys
from argparse import Namespace

from cli.configuration import connected, migrated_service, read_settings, with_database
from service.errors import SetupError
from service.operations import keys
from service.operations.schema import migrate, schema_fault
from service.storage.teams import DEFAULT_TEAM


def create(arguments: Namespace) -> None:
    """Only the key goes to standard output, so that a script can capture it."""
    if not arguments.name.isprintable() or not 0 < len(arguments.name) <= 200:
        raise SetupError("A key's name is 1 to 200 printable characters.")
    team = getattr(arguments, "team", DEFAULT_TEAM)
    if not team.isprintable() or not 0 < len(team) <= 200 or team != team.strip():
        raise SetupError("--team takes 1 to 200 printable characters, with no space at either end.")
    given = read_settings(arguments)
    with with_database(given, create=True) as settings, connected(settings) as service:
        if given.database_url is None:
            migrate(service.engine)  # as `serve` would, so that a key can precede the first start
        elif fault := schema_fault(service.engine):
            raise SetupError(fault)
        with service.engine.begin() as connection:
            id, secret = keys.create_key(connection, arguments.name, arguments.scope, team)
    place = "the database" if given.database_url else given.data_dir
    print(f"Created {arguments.scope} key {id} for the team {team} in {place}. It is shown only now:", file=sys.stderr)
    print(secret)


def show(arguments: Namespace) -> None:
    with migrated_service(arguments) as service, service.engine.connect() as connection:
        found = keys.list_keys(connection)
        width = max((len(key.team) for key in found), default=0)
        print(f"{'ID':12}  {'SCOPE':5}  {'CREATED':10}  {'REVOKED':10}  {'TEAM':{width}}  NAME")
        for key in found:
            revoked = f"{key.revoked_at:%Y-%m-%d}" if key.revoked_at else "-"
            created = f"{key.created_at:%Y-%m-%d}"
            print(f"{key.id:12}  {key.scope:5}  {created}  {revoked:10}  {key.team:{width}}  {key.name}")


def revoke(arguments: Namespace) -> None:
    with migrated_service(arguments) as service, service.engine.begin() as connection:
        keys.revoke_key(connection, arguments.id)
    print(f"Revoked {arguments.id}.")
