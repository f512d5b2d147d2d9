"""The operating system's user that the embedded database runs as."""

import ctypes
import logging
import os
import pwd
import stat
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from service.errors import SetupError

log = logging.getLogger(__name__)

SYSTEM_USER = "tailgauge-db"
NSS_WRAPPER = "libnss_wrapper.so"


def unprivileged_account() -> pwd.struct_passwd:
    """Postgres refuses to run as root."""
    add = ["useradd", "--system", "--no-create-home", "--shell", "/usr/sbin/nologin", SYSTEM_USER]
    for _try in range(3):
        with suppress(KeyError):
            return pwd.getpwnam(SYSTEM_USER)
        with suppress(OSError):
            subprocess.run(add, capture_output=True, env={"PATH": "/usr/sbin:/sbin:/usr/bin:/bin"})
    raise SetupError(f"The database cannot run as root, and the user {SYSTEM_USER} could not be added: add it.")


def allow_passage(folder: Path, account: pwd.struct_passwd) -> None:
    """Let the database's user pass through the folder and its parents, without letting anyone list them."""
    for parent in (folder, *folder.parents):
        status = parent.stat()
        if status.st_uid != account.pw_uid and not status.st_mode & stat.S_IXOTH:
            parent.chmod(status.st_mode | stat.S_IXOTH)
            log.info("made a folder passable (o+x) for the database's user", extra={"folder": str(parent)})


@contextmanager
def user_name_variables(folder: Path) -> Iterator[dict[str, str]]:
    """Environment variables under which this process's user has a name, which initdb insists on.

    A container may run as any id. For one that /etc/passwd lacks, nss_wrapper reads a name from a file in `folder`.
    """
    user, group = os.geteuid(), os.getegid()
    if _has_name(user):
        yield {}
        return
    try:
        ctypes.CDLL(NSS_WRAPPER)
    except OSError:
        raise SetupError(
            f"The embedded database cannot be created by user id {user}, which has no name. "
            "Install nss_wrapper (Debian's libnss-wrapper), add the user, or set TAILGAUGE_DATABASE_URL."
        ) from None
    with tempfile.NamedTemporaryFile("w", prefix="passwd-", dir=folder) as users:
        print(f"{SYSTEM_USER}:x:{user}:{group}::/:/bin/false", file=users, flush=True)
        yield {"LD_PRELOAD": NSS_WRAPPER, "NSS_WRAPPER_PASSWD": users.name, "NSS_WRAPPER_GROUP": "/etc/group"}


def _has_name(user: int) -> bool:
    try:
        pwd.getpwuid(user)
    except KeyError:
        return False
    return True
