"""A throwaway cluster of the machine's own PostgreSQL, on TCP with a password.

As a program it runs a command with TEST_DATABASE_URL naming such a cluster.
"""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.service.live import free_port, private_folder

BINARIES = min(Path("/usr/lib/postgresql").glob("*/bin"), default=None)


@contextmanager
def ordinary_postgres(tls=False):
    """Yields the server's URL. With `tls` it refuses any other connection, and the URL verifies its certificate."""
    password, port = secrets.token_hex(12), free_port()
    user = "postgres" if os.geteuid() == 0 else None
    with private_folder() as folder:

        def run(tool, *arguments):
            command = [BINARIES / tool, "-D", folder / "cluster", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        (folder / "password").write_text(password)
        if user:
            shutil.chown(folder, user)
        run(
            "initdb",
            "--username=tailgauge",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--no-sync",
            "--encoding=UTF8",
        )
        options, query = f"--options=-h 127.0.0.1 -p {port} -k '' -N 300", ""
        if tls:
            certify = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=127.0.0.1"]
            certify += ["-keyout", "server.key", "-out", "server.crt"]
            subprocess.run(certify, user=user, cwd=folder / "cluster", check=True, capture_output=True)
            (folder / "cluster/pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 scram-sha-256\n")
            options, query = f"{options} -l", f"?sslmode=verify-full&sslrootcert={folder}/cluster/server.crt"
        run("pg_ctl", "start", "--log=log", options)
        try:
            yield f"postgresql://tailgauge:{password}@127.0.0.1:{port}/postgres{query}"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


if __name__ == "__main__":
    if BINARIES is None:
        sys.exit("There is no PostgreSQL under /usr/lib/postgresql.")
    with ordinary_postgres() as url:
        sys.exit(subprocess.call(sys.argv[1:], env=os.environ | {"TEST_DATABASE_URL": url}))
