"""`make demo` in a fresh copy with no cached packages, for an earlier release and for the last commit."""

import argparse
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.releases import COMMITS, source_of
from benchmarks.serving import timed
from benchmarks.tables import header, row


def first_demo(source: Path) -> tuple[float, float]:
    """Its seconds, and the megabytes that it installs."""
    with tempfile.TemporaryDirectory() as packages:
        uncached = {"PIP_NO_CACHE_DIR": "1", "UV_NO_CACHE": "1", "CONDA_PKGS_DIRS": packages, "PYTHONPATH": ""}
        make = partial(subprocess.run, cwd=source, env=os.environ | uncached, capture_output=True, check=True)
        seconds, _ = timed(lambda: make(["make", "demo"]))
    return seconds, sum(file.lstat().st_size for file in (source / ".venv").rglob("*")) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default="1.1.0", choices=COMMITS, help="to compare with")
    header("Release", "Seconds", "Of the earlier release's", "MB installed")
    earlier = None
    for release in (parser.parse_args().release, "HEAD"):
        with source_of(release) as source:
            seconds, megabytes = first_demo(source)
        earlier = earlier or seconds
        row(release, f"{seconds:.0f}", f"{seconds / earlier:.2f}", f"{megabytes:,.0f}")


if __name__ == "__main__":
    main()
