"""The embedded database: PostgreSQL, run as a child process.

It listens on no port. Its socket trusts whoever reaches it, so the socket's folder is private.
"""

import ctypes
import fcntl
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import psycopg
from psycopg.conninfo import make_conninfo

from service.errors import SetupError
from service.operations.accounts import SYSTEM_USER as SYSTEM_USER
from service.operations.accounts import allow_passage, unprivileged_account, user_name_variables
from service.operations.ballast import adjust_ballast
from service.operations.binaries import MAJOR_VERSION, binaries

log = logging.getLogger(__name__)

START_SECONDS = 120
LONGEST_SOCKET_FOLDER = 80  # a socket's whole path has about 100 bytes


class FolderInUseError(SetupError):
    """Another process runs the folder's database."""


def _url(socket_folder: Path | str) -> str:
    return make_conninfo(host=str(socket_folder), port=5432, user="postgres", dbname="postgres")


def running_url(data_dir: Path) -> str:
    """The address of the database that another process runs in this folder."""
    with suppress(OSError, IndexError):
        if socket_folder := (data_dir / "postgres" / "postmaster.pid").read_text().splitlines()[4]:
            return _url(socket_folder)
    raise SetupError(f"The database in {data_dir} is starting or stopping: try again in a moment.")


class EmbeddedPostgres:
    """One run of the server. Make it with `embedded_postgres`."""

    def __init__(self, data_dir: Path, cleanup: ExitStack) -> None:
        self._cluster = data_dir / "postgres"
        self._log = data_dir / "postgres.log"
        self._binaries = binaries()
        self._account = unprivileged_account() if os.geteuid() == 0 else None
        self._process: subprocess.Popen[bytes] | None = None
        self._sockets = self._cluster
        if len(bytes(self._cluster)) > LONGEST_SOCKET_FOLDER or set(str(self._cluster)) & set(',"'):
            self._sockets = self._own(Path(tempfile.mkdtemp(prefix="tailgauge-", dir="/tmp")))
            cleanup.callback(shutil.rmtree, self._sockets, ignore_errors=True)
        self.url = _url(self._sockets)
        if self._account:
            allow_passage(data_dir, self._account)
            allow_passage(self._binaries, self._account)

    def start(self) -> None:
        if not (self._cluster / "PG_VERSION").exists():
            self._initialise()
        if (found := (self._cluster / "PG_VERSION").read_text().strip()) != MAJOR_VERSION:
            raise SetupError(f"{self._cluster} is of PostgreSQL {found}, not {MAJOR_VERSION}: restore from a backup.")
        adjust_ballast(self._cluster.parent)
        deadline = time.monotonic() + START_SECONDS
        for _try in range(20):  # the backends of a killed server take a moment to let go of the cluster
            self._stop_leftover()
            process = self._launch()
            while process.poll() is None and time.monotonic() < deadline:
                with suppress(psycopg.OperationalError):
                    psycopg.connect(self.url, connect_timeout=5).close()
                    return
                time.sleep(0.03)
            if time.monotonic() > deadline:
                break
            time.sleep(0.25)
        raise SetupError(f"The embedded database did not start. {self._log} ends:\n{self._log.read_text()[-1500:]}")

    def keep_running(self) -> None:
        """Start the server again if it has stopped."""
        if self._process and self._process.poll() is not None:
            log.error("the embedded database stopped; starting it again", extra={"exit": self._process.returncode})
            self.start()

    def stop(self) -> None:
        if self._process and self._process.poll() is None:
            self._process.send_signal(signal.SIGINT)  # Postgres's fast, clean shutdown
            try:
                self._process.wait(20)
            except subprocess.TimeoutExpired:
                self._process.send_signal(signal.SIGQUIT)
                self._process.wait()

    def _own(self, folder: Path) -> Path:
        if self._account:
            os.chown(folder, self._account.pw_uid, self._account.pw_gid)
        return folder

    def _process_options(self) -> dict[str, Any]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("PG", "TAILGAUGE_"))}
        options: dict[str, Any] = {"env": environment | {"LC_ALL": "C"}, "cwd": "/", "stdin": subprocess.DEVNULL}
        if self._account:
            options |= {"user": self._account.pw_uid, "group": self._account.pw_gid, "extra_groups": []}
        return options

    def _initialise(self) -> None:
        """Build the cluster aside, so that an interrupted first start leaves no half of one."""
        command = [
            str(self._binaries / "initdb"),
            "--auth=trust",
            "--encoding=UTF8",
            "--locale=C",
            "--username=postgres",
        ]
        options = self._process_options()
        with user_name_variables(self._cluster.parent) as variables:
            draft = self._own(Path(tempfile.mkdtemp(prefix="postgres-new-", dir=self._cluster.parent)))
            options["env"] |= variables
            done = subprocess.run([*command, "-D", draft], capture_output=True, text=True, **options)
        if done.returncode:
            shutil.rmtree(draft, ignore_errors=True)
            raise SetupError(f"The embedded database could not be created: {done.stderr.strip()}")
        draft.rename(self._cluster)

    def _launch(self) -> subprocess.Popen[bytes]:
        self._cluster.chmod(0o700)
        command = [str(self._binaries / "postgres"), "-D", str(self._cluster), "-h", "", "-p", "5432"]
        command += ["-k", f'"{self._sockets}"', "-c", "max_connections=500", "-c", "jit=off"]
        command += ["-c", "max_wal_size=256MB"]  # keeps the log within the free space that writes must leave
        with self._log.open("ab") as output:
            # In a session of its own, Ctrl-C does not stop it before the workers have handed their jobs back.
            self._process = subprocess.Popen(
                command,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=_stop_with_parent,
                **self._process_options(),
            )
        return self._process

    def _stop_leftover(self) -> None:
        """Stop a server that outlived its `serve`, and clear its locks, whose process id may be another's by now."""
        pid_file = self._cluster / "postmaster.pid"
        with suppress(OSError, ValueError, psutil.Error):
            leftover = psutil.Process(int(pid_file.read_text().partition("\n")[0]))
            if leftover.name() == "postgres" and any(_same_folder(word, self._cluster) for word in leftover.cmdline()):
                leftover.send_signal(signal.SIGINT)
                deadline = time.monotonic() + START_SECONDS
                while leftover.status() != psutil.STATUS_ZOMBIE:
                    if time.monotonic() > deadline:
                        raise SetupError(f"An earlier database, process {leftover.pid}, does not stop: end it.")
                    time.sleep(0.05)
        pid_file.unlink(missing_ok=True)
        (self._sockets / ".s.PGSQL.5432.lock").unlink(missing_ok=True)


@contextmanager
def embedded_postgres(data_dir: Path) -> Iterator[EmbeddedPostgres]:
    """Run the folder's database, creating it if need be. One process at a time may."""
    data_dir = data_dir.expanduser().resolve()
    with ExitStack() as cleanup:
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = cleanup.enter_context((data_dir / "lock").open("a"))
        except OSError as error:
            raise SetupError(f"The data folder {data_dir} cannot be used: {error.strerror}.") from error
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise FolderInUseError(f"{data_dir} is in use by another tailgauge: stop it, or choose another.") from None
        server = EmbeddedPostgres(data_dir, cleanup)
        cleanup.callback(server.stop)
        server.start()
        yield server


def _same_folder(word: str, folder: Path) -> bool:
    return os.path.isdir(word) and folder.samefile(word)


def _stop_with_parent() -> None:
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGINT))
