"""What a container takes away: writable folders, disk space, and the user's name."""

import os
import shutil
import subprocess
import sys
import tempfile
from glob import glob
from types import SimpleNamespace

import pytest

from service.errors import SetupError
from service.operations import accounts, ballast, scratch
from tests.service.live import ROOT

CACHE_HITS = """
import sys, tempfile
from models.numerics.compiled import kernel

def refuse(*_arguments, **_options):
    raise OSError("Read-only file system")

if "read-only" in sys.argv:
    tempfile.TemporaryFile = refuse  # how Numba tries a folder, since root may write to any

@kernel
def double(x):
    return 2 * x

assert double(2.0) == 4
print(sum(double.stats.cache_hits.values()))
"""


def test_a_kernel_compiled_ahead_is_loaded_from_a_read_only_folder(tmp_path):
    (script := tmp_path / "script.py").write_text(CACHE_HITS)
    options = {"env": os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    hits = [
        int(subprocess.check_output([sys.executable, script, mode], **options)) for mode in ("writable", "read-only")
    ]
    assert hits == [0, 1]


def test_without_a_temporary_folder_shared_memory_serves_or_the_fault_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    monkeypatch.setattr(scratch, "SHARED_MEMORY", str(tmp_path / "shm"))
    scratch.ensure_scratch_folder()
    assert "TMPDIR" in scratch.scratch_fault()
    (tmp_path / "shm").mkdir()
    scratch.ensure_scratch_folder()
    assert (scratch.scratch_fault(), tempfile.gettempdir()) == (None, str(tmp_path / "shm"))


@pytest.mark.skipif(not glob("/usr/lib/*/libnss_wrapper.so"), reason="nss_wrapper is not installed")
def test_a_user_id_without_a_name_is_lent_one(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    with accounts.user_name_variables(tmp_path) as variables:
        name = subprocess.check_output(["id", "-un", "54321"], env=os.environ | variables, text=True)
    assert (name.strip(), list(tmp_path.iterdir())) == ("tailgauge-db", [])


def test_without_nss_wrapper_a_nameless_user_is_told_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    monkeypatch.setattr(accounts, "NSS_WRAPPER", "libnot_installed.so")
    with pytest.raises(SetupError, match="libnss-wrapper"), accounts.user_name_variables(tmp_path):
        pass


def test_the_ballast_is_given_up_on_a_full_disk_and_taken_again_with_ample_room(tmp_path, monkeypatch):
    held = []
    for free_mebibytes in (1000, 100, 0, 100, 1000):
        monkeypatch.setattr(shutil, "disk_usage", lambda _path, free=free_mebibytes << 20: SimpleNamespace(free=free))
        ballast.adjust_ballast(tmp_path)
        held.append(sum(file.stat().st_size >> 20 for file in tmp_path.iterdir()))
    assert held == [64, 64, 0, 0, 64]
