"""What a monitor's day costs beside a bare update and risk request, and how reading grows with its history.

python -m benchmarks.monitors
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

from benchmarks.panels import as_prices, packaged, price_rows
from benchmarks.serving import Subject, serving
from benchmarks.tables import header, row
from cli.client import Json

WINDOW, PORTFOLIOS = 1000, 10
DAYS = 19
"""All that lie between two refits, by default."""
YEAR, MONTH = 252, 21
READS = 30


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
    parser.add_argument("--assets", type=int, default=100)
    parser.add_argument("--years", type=int, default=10, choices=range(2, 31), metavar="N", help="of the long history")
    arguments = parser.parse_args()
    with serving(workers=2) as subject:
        daily_cost(subject, arguments.assets)
        reading_cost(subject, arguments.years)


if __name__ == "__main__":
    main()
