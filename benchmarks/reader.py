"""Time and memory of reading generated prices into a dataset, quality notes included, at growing sizes.

python -m benchmarks.reader
"""

import io
import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from models.errors import InputError
from service.datasets.files.options import ReadOptions, UploadedFile
from service.datasets.files.reader import read_files
from service.datasets.stored import new_dataset
from service.settings import Settings

ROWS, ASSETS = 2535, 87
CASES = (
    ("wide", ROWS, ASSETS),
    ("wide", 10 * ROWS, ASSETS),
    ("wide", ROWS, 10 * ASSETS),
    ("decimal commas", 10 * ROWS, ASSETS),
    ("long", ROWS, ASSETS),
    ("long", ROWS, 10 * ASSETS),
    ("wide", 5000, 2000),
    ("wide", 5200, 2000),
)


def generate(layout: str, rows: int, assets: int) -> bytes:
    prices = 500 * np.exp(np.cumsum(0.005 * np.random.default_rng(0).standard_normal((rows, assets)), axis=0))
    days, names = (
        np.busday_offset(np.datetime64("1920-01-01"), np.arange(rows)).astype(str),
        [f"S{n}" for n in range(assets)],
    )
    text = io.StringIO()
    text.write("date,ticker,close\n" if layout == "long" else ",".join(["date", *names]) + "\n")
    for day, row in zip(days, prices.round(3), strict=True):
        if layout == "long":
            text.writelines(f"{day},{name},{price}\n" for name, price in zip(names, row.tolist(), strict=True))
        else:
            text.write(",".join([day, *map(str, row.tolist())]) + "\n")
    marks = str.maketrans(",.", ";,") if layout == "decimal commas" else {}
    return text.getvalue().translate(marks).encode()


def write(path: Path, layout: str, rows: int, assets: int) -> None:
    path.write_bytes(generate(layout, rows, assets))


def store(content: bytes) -> str:
    try:
        found = read_files([UploadedFile(None, content)], ReadOptions(), Settings(), None, None)
        new_dataset(Settings(), None, found.panel, found.notes, found.files)
    except InputError as error:
        return error.code
    return "read"


def measure(path: Path) -> str:
    """CPU seconds, and the growth of the process's peak memory."""
    with threadpool_limits(1):
        store(generate("wide", 50, 2))
        before = resource.getrusage(resource.RUSAGE_SELF)
        outcome = store(path.read_bytes())
        after = resource.getrusage(resource.RUSAGE_SELF)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{seconds:6.2f} s {(after.ru_maxrss - before.ru_maxrss) / 1024:6.0f} MB  {outcome}"


def main() -> None:
    fresh = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        path = Path(folder) / "prices.csv"
        for layout, rows, assets in CASES:
            pool.submit(write, path, layout, rows, assets).result()
            size = f"{layout:15} {rows:6} days x {assets:4} assets, {path.stat().st_size / 2**20:5.1f} MB:"
            print(size, pool.submit(measure, path).result(), flush=True)


if __name__ == "__main__":
    main()
