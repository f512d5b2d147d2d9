"""Backups in pg_dump's custom format, taken while the service runs."""

import os
import subprocess
import tempfile
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import inspect

from service.errors import SetupError
from service.operations.binaries import client_tool, newest_tool
from service.storage.database import Service, connection_string

# A reader may have seen events that the backup lacks, and would pass over new ones that took their ids. So ids go on
# from the time in milliseconds, which no earlier id has reached. A backup from before there were events is unaffected.
_SKIP_USED_EVENT_IDS = b"""
    RESET search_path;
    SELECT setval(numbers, greatest(nextval(numbers), CAST(1000 * extract(epoch FROM now()) AS bigint)))
    FROM to_regclass('event_numbers') AS numbers;
"""


def back_up(service: Service, file: Path) -> None:
    """Write one consistent snapshot. The file appears only when it is whole."""
    if file.is_dir() or not os.access(file.resolve().parent, os.W_OK):
        raise SetupError(f"Cannot write {file}: name a file in a folder that exists and is writable.")
    with tempfile.TemporaryDirectory(dir=file.resolve().parent) as folder:
        draft = Path(folder) / "backup"
        _run(service, "pg_dump", "--format=custom", f"--file={draft}")
        draft.chmod(0o600)
        draft.replace(file)


def restore(service: Service, file: Path) -> None:
    """Load a backup into an empty database, wholly or not at all."""
    if inspect(service.engine).get_table_names():
        raise SetupError("The database is not empty: restore into a new data folder or a new database.")
    command = [str(newest_tool("pg_restore")), "--no-owner", "--no-privileges", "--file=-", str(file.resolve())]
    script = subprocess.Popen(command, stdout=subprocess.PIPE)
    with script, tempfile.TemporaryDirectory() as folder:
        assert script.stdout is not None
        draft = Path(folder) / "restore.sql"
        with draft.open("wb") as output:
            # Servers before PostgreSQL 17 do not know this setting, which newer tools always write.
            output.writelines(line for line in script.stdout if line != b"SET transaction_timeout = 0;\n")
            output.write(_SKIP_USED_EVENT_IDS)
        if script.wait():
            raise SetupError(f"{file} is not a whole backup.")
        _run(service, "psql", "--no-psqlrc", "--single-transaction", "--set=ON_ERROR_STOP=1", f"--file={draft}")


def _run(service: Service, tool: str, *arguments: str) -> None:
    """The password goes by the environment, since command lines are public."""
    address = {key: str(value) for key, value in conninfo_to_dict(connection_string(service.settings)).items()}
    environment = os.environ | ({"PGPASSWORD": address.pop("password")} if "password" in address else {})
    with service.engine.connect() as connection:
        version = int(connection.exec_driver_sql("SHOW server_version_num").scalar_one()) // 10_000
    command = [str(client_tool(tool, version)), "--no-password", f"--dbname={make_conninfo(**address)}", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        lacks_tls = "SSL support is not compiled in" in done.stderr or "no encryption" in done.stderr
        advice = f" For TLS, install the client tools of PostgreSQL {version} or later." if lacks_tls else ""
        raise SetupError(f"{tool} failed: {done.stderr.strip()}{advice}")
