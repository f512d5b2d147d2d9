"""What a monitor costs: a day, a firm's evening beside an earlier release, ten times the size, and reading.

python -m benchmarks.monitors [day] [evening] [growth] [reading]
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median

import numpy as np
import psutil

from benchmarks.panels import as_prices, packaged, price_rows
from benchmarks.releases import serving_release, source_of
from benchmarks.serving import Subject, serving
from benchmarks.tables import header, row
from cli.client import Json

WINDOW, PORTFOLIOS = 1000, 10
DAYS = 19
"""All that lie between two refits, by default."""
YEAR, MONTH = 252, 21
READS = 30
FIRM_PORTFOLIOS, FIRM_POSITIONS, PRICE_PARTS = 50, 100, 10


def portfolios(assets: list[str]) -> list[Json]:
    """Long and short amounts of every asset."""
    amounts = np.random.default_rng(0).normal(1e5, 2e5, (PORTFOLIOS, len(assets))).tolist()
    return [{"name": f"p{i}", "amounts": dict(zip(assets, own, strict=True))} for i, own in enumerate(amounts)]


def settle(subject: Subject, name: str) -> None:
    """Wait until the monitor has computed all that it was sent."""
    while (monitor := subject.client.call("GET", f"/v1/monitors/{name}", params={"wait": 30}))["status"] != "ready":
        if monitor["error"]:
            sys.exit(f"The monitor {name} failed: {monitor['error']}")


def seconds(work: Callable[[], object]) -> float:
    """By the clock."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def cpu_seconds(subject: Subject) -> float:
    """What the service's processes and its Postgres have used so far."""
    postgres = psutil.Process(int(next(subject.data_dir.rglob("postmaster.pid")).read_text().split()[0]))
    return sum(sum(each.cpu_times()[:4]) for each in (*subject.children().values(), postgres, *postgres.children()))


def daily_cost(subject: Subject, assets: int) -> None:
    """The two ways take turns, day by day, so that both meet the same load on the machine."""
    prices, call = as_prices(packaged(assets, WINDOW + 1 + DAYS)), subject.client.call
    data = {"dataset_id": subject.upload(price_rows(prices, 0, WINDOW + 1)), "window": WINDOW, "align": "own"}
    risk = {"portfolios": portfolios(list(prices["series"])), "confidence": [0.975, 0.99], "scenarios": 65536}
    model = subject.run("/v1/models", data)["id"]
    call("POST", "/v1/monitors", json={"name": "daily", **data, **risk})
    settle(subject, "daily")

    def bare(day: Json) -> None:
        nonlocal model
        model = call("POST", f"/v1/models/{model}/updates", json=day)["id"]
        call("POST", f"/v1/models/{model}/risk", json=risk)

    def monitored(day: Json) -> None:
        call("POST", "/v1/monitors/daily/prices", json=day)
        settle(subject, "daily")

    ways = {"An update and a risk request": bare, "A monitor's day, sent and read back": monitored}
    times: dict[str, list[float]] = {label: [] for label in ways}
    stored = dict.fromkeys(ways, 0)
    for day in range(WINDOW + 1, WINDOW + 1 + DAYS):
        for label, way in ways.items():
            size = subject.metric("tailgauge_database_bytes")
            times[label].append(seconds(partial(way, price_rows(prices, day, day + 1))))
            stored[label] += subject.metric("tailgauge_database_bytes") - size
    header(f"{DAYS} days of {assets} assets and {PORTFOLIOS} portfolios", "Median ms", "Ratio", "MB a day")
    medians = [median(each) for each in times.values()]
    for label, middle in zip(ways, medians, strict=True):
        row(label, f"{1e3 * middle:.0f}", f"{middle / medians[0]:.2f}", f"{stored[label] / DAYS / 1e6:.3f}")


def evening_costs(subject: Subject, assets: int, evenings: int) -> dict[str, float]:
    """The median CPU seconds of each way to send a day. No day is a refit's, and the first only warms up."""
    prices, call = as_prices(packaged(assets, WINDOW + 2 + 3 * evenings)), subject.client.call
    names, random, path = list(prices["series"]), np.random.default_rng(0), "/v1/monitors/firm"
    held = [random.choice(names, min(FIRM_POSITIONS, assets), replace=False).tolist() for _ in range(FIRM_PORTFOLIOS)]

    def traded() -> list[Json]:
        sizes = random.integers(-500, 2000, np.shape(held)).tolist()
        books = [
            [{"asset": a, "quantity": size} for a, size in zip(*own, strict=True)]
            for own in zip(held, sizes, strict=True)
        ]
        return [{"name": f"p{number}", "positions": book} for number, book in enumerate(books)]

    def evening(day: Json) -> None:
        for portfolio in traded():
            call("PUT", f"{path}/portfolios/{portfolio['name']}", json=portfolio)
        call("POST", f"{path}/prices", json=day)

    def in_parts(day: Json, *, awaited: bool) -> None:
        for part in np.array_split(names, PRICE_PARTS):
            call("POST", f"{path}/prices", json=day | {"series": {name: day["series"][name] for name in part.tolist()}})
            if awaited:
                settle(subject, "firm")

    ways: dict[str, Callable[[Json], None]] = {
        "All portfolios resent, then the prices": evening,
        "The prices in ten parts, sent one after another": partial(in_parts, awaited=False),
        "The prices in ten parts, each computed before the next": partial(in_parts, awaited=True),
    }
    request = {"dataset_id": subject.upload(price_rows(prices, 0, WINDOW + 1)), "portfolios": traded()}
    call("POST", "/v1/monitors", json={"name": "firm", "refit_every": 3 * evenings + 2, **request})
    costs: dict[str, list[float]] = {label: [] for label in ("", *ways)}
    for day, (label, way) in enumerate([("", evening), *list(ways.items()) * evenings], WINDOW + 1):
        settle(subject, "firm")
        before = cpu_seconds(subject)
        way(price_rows(prices, day, day + 1))
        settle(subject, "firm")
        costs[label].append(cpu_seconds(subject) - before)
    return {label: median(costs[label]) for label in ways}


def evening_cost(assets: int, evenings: int, release: str) -> None:
    """The working copy and the release each get a service of their own, one after the other."""
    with serving(workers=2) as subject:
        now = evening_costs(subject, assets, evenings)
    with source_of(release) as source, serving_release(source, workers=2) as subject:
        then = evening_costs(subject, assets, evenings)
    title = f"CPU seconds: {assets} assets, {FIRM_PORTFOLIOS} portfolios of {FIRM_POSITIONS} positions"
    header(title, release, "Now", "Ratio")
    for label in now:
        row(label, f"{then[label]:.1f}", f"{now[label]:.1f}", f"{now[label] / then[label]:.2f}")


def filling_cost(days: int, books: int, monitors: int) -> tuple[float, float]:
    """The CPU seconds to fill in these histories on a new service, and the most megabytes that a process held."""
    prices = as_prices(packaged(4, YEAR + days))
    names = list(prices["series"])
    held = [{"asset": names[book % 4], "quantity": 1 + book, "book": f"b{book}"} for book in range(books)]
    request = {"dataset": prices, "spec": {"method": "historical"}, "window": YEAR - 2}
    request |= {"portfolios": [{"name": "firm", "positions": held}]}
    with serving(workers=2) as subject:

        def fill(labels: Sequence[str], start: str) -> None:
            for label in labels:
                subject.client.call("POST", "/v1/monitors", json=request | {"name": label, "start": start})
            for label in labels:
                settle(subject, label)

        fill(["warm-1", "warm-2"], prices["dates"][-2])
        before = cpu_seconds(subject)
        fill([f"m{number}" for number in range(monitors)], prices["dates"][-days])
        return cpu_seconds(subject) - before, subject.peak_megabytes()


def growth(days: int, books: int) -> None:
    """Historical simulation fills the histories quickly, so the monitor's own work shows."""
    header("Filling in", "CPU seconds", "Ratio", "Peak MB", "Ratio")
    least = None
    for size in ((days, books, 1), (10 * days, books, 1), (days, 10 * books, 1), (days, books, 10)):
        cpu, memory = filling_cost(*size)
        least = least or (cpu, memory)
        label = "{:,} days, {} books, {} monitors".format(*size)
        row(label, f"{cpu:.1f}", f"{cpu / least[0]:.1f}", f"{memory:.0f}", f"{memory / least[1]:.2f}")


def reading_cost(subject: Subject, years: int) -> None:
    """Historical simulation fills the histories quickly, and their rows are like any other."""
    prices, lengths = as_prices(packaged(3, (years + 1) * YEAR)), (1, years)
    request = {"dataset": prices, "spec": {"method": "historical"}, "window": YEAR - 2}
    request |= {"portfolios": portfolios(list(prices["series"]))}
    for length in lengths:
        start = prices["dates"][-length * YEAR]
        subject.client.call("POST", "/v1/monitors", json=request | {"name": f"years-{length}", "start": start})
        settle(subject, f"years-{length}")
    month = f"start={prices['dates'][-2 * MONTH]}&end={prices['dates'][-MONTH - 1]}"
    header("Median ms to read", "1 year of history", f"{years} years", "Ratio")
    for label, path in {"A month of rows": f"/history?{month}", "The last day": "", "The report": "/report"}.items():
        reads = [partial(_read, subject, f"/v1/monitors/years-{length}{path}") for length in lengths]
        short, long = np.median([[seconds(read) for read in reads] for _ in range(READS)], axis=0)
        row(label, f"{1e3 * short:.1f}", f"{1e3 * long:.1f}", f"{long / short:.2f}")


def _read(subject: Subject, path: str) -> None:
    subject.client.get(path).raise_for_status()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["day", "evening", "growth", "reading"], help="by default all")
    parser.add_argument("--assets", type=int, default=100, help="of a day")
    parser.add_argument("--firm-assets", type=int, default=452, help="of an evening")
    parser.add_argument("--evenings", type=int, default=3, help="of each kind")
    parser.add_argument("--release", default="1.1.0", help="to compare an evening with: its number, or its folder")
    parser.add_argument("--days", type=int, default=YEAR, help="of the smallest history that is filled in")
    parser.add_argument("--books", type=int, default=30, help="of that history")
    parser.add_argument(
        "--years", type=int, default=10, choices=range(2, 31), metavar="N", help="of the one that is read"
    )
    arguments = parser.parse_args()
    if "evening" in arguments.parts:
        evening_cost(arguments.firm_assets, arguments.evenings, arguments.release)
    if "growth" in arguments.parts:
        growth(arguments.days, arguments.books)
    if {"day", "reading"} & set(arguments.parts):
        with serving(workers=2) as subject:
            if "day" in arguments.parts:
                daily_cost(subject, arguments.assets)
            if "reading" in arguments.parts:
                reading_cost(subject, arguments.years)


if __name__ == "__main__":
    main()
