"""Runs the service in real processes.

Each service gets an embedded database or, when TEST_DATABASE_URL names a server, a new database there.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import httpx
import psutil
import psycopg
from psycopg.conninfo import make_conninfo

from service.operations.embedded import running_url
from service.settings import Settings
from service.storage.database import open_service
from tests.service.client import Client, until

ROOT = Path(__file__).parents[2]
TAILGAUGE = [sys.executable, "-P", "-m", "cli"]
RIGGED = [sys.executable, "-P", str(Path(__file__).with_name("rigged.py"))]


@contextmanager
def private_folder():
    with tempfile.TemporaryDirectory(prefix="tailgauge-test-") as name:
        yield Path(name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    """This process's environment with these settings and no others."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("TAILGAUGE_")}
    return inherited | {f"TAILGAUGE_{name.upper()}": str(value) for name, value in settings.items()}


def tailgauge(*arguments, **settings):
    command = [*TAILGAUGE, *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=600)


@contextmanager
def new_database(server_url):
    name = f"test_{uuid4().hex}"
    with psycopg.connect(server_url, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
    try:
        yield make_conninfo(server_url, dbname=name)
    finally:
        with psycopg.connect(server_url, autocommit=True) as server:
            server.execute(f"DROP DATABASE {name} WITH (FORCE)")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class LiveService(ExitStack):
    """`tailgauge serve`, with the jobs of `rigged.py` unless another command is given."""

    def __init__(self, *, embedded=False, command=RIGGED, **settings):
        super().__init__()
        self.folder = self.enter_context(private_folder())
        self.settings = {"data_dir": self.folder / "data", "port": free_port(), "workers": 2} | settings
        if (server := os.environ.get("TEST_DATABASE_URL")) and not embedded and "database_url" not in settings:
            self.settings["database_url"] = self.enter_context(new_database(server))
        self.command = command
        self.url = f"http://127.0.0.1:{self.settings['port']}"
        self.client = self.enter_context(Client(self.url, settings.get("first_key")))
        self.log_file = self.folder / "service.log"
        self.process = None
        self.callback(self.stop)

    def start(self, **process_options):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "serve"], env=environment(**self.settings), stdout=log, stderr=log, **process_options
            )
        self.await_ready(seconds=400)
        return self

    def await_ready(self, seconds=60):
        def ready():
            assert self.process.poll() is None, self.log_file.read_text()[-3000:]
            with suppress(httpx.TransportError):
                return self.client.get("/readyz").is_success

        until(ready, seconds, "the service is ready")

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.terminate()
            self.process.wait(60)

    def family(self):
        """The supervisor and all that descends from it."""
        supervisor = psutil.Process(self.process.pid)
        return [supervisor, *supervisor.children(recursive=True)]

    def run(self, *arguments):
        """The output of a command that succeeds on this service's database."""
        done = tailgauge(*arguments, **self.settings)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @property
    def database_url(self):
        return self.settings.get("database_url") or running_url(self.settings["data_dir"])

    def service(self):
        """The use cases, for a test to call directly."""
        return open_service(Settings(database_url=self.database_url))

    def sql(self, query, *parameters):
        with psycopg.connect(self.database_url) as connection:
            cursor = connection.execute(query, parameters or None)
            return cursor.fetchall() if cursor.description is not None else None

    def logged(self, message, **fields):
        entries = [json.loads(line) for line in self.log_file.read_text().split("\n")[:-1]]
        return [entry for entry in entries if entry.items() >= {"message": message, **fields}.items()]

    def child(self, name):
        return psutil.Process(self.logged("process started", child=name)[-1]["child_pid"])

    def worker_on(self, job):
        """The process that last began a step of the job, once one has."""
        return psutil.Process(until(lambda: self.logged("step started", job_id=job["id"]))[-1]["pid"])
