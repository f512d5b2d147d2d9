"""Out-of-sample scores of several specs against the default: python -m benchmarks.forecast_quality [PRICES.csv ...]

Each panel has four books, up to 2,500 days, a window of 1,000 and a refit every 25 days. `PRICES.csv:12` takes a
file's first twelve assets. Without files it runs on the prices that `arch` ships.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.panels import packaged, read_prices
from benchmarks.tables import header, row
from models.backtest.engine import run_chunk
from models.backtest.plan import Plan
from models.backtest.request import BacktestOptions
from models.data.sample import Sample
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.validation.coverage import kupiec
from models.validation.scores import fz0_losses

DAYS, WINDOW, REFIT_EVERY = 2500, 1000, 25
LEVELS = [0.975, 0.99]
MATERIAL_LOSS = 0.02
SPECS: dict[str, dict[str, Any]] = {
    "Default": {},
    "Ensemble": {"method": "ensemble"},
    "DCC": {"copula": {"dynamics": "dcc"}},
    "Skewed": {"filter": {"innovations": "skew_student"}},
    "Vine": {"copula": {"family": "vine"}},
    "Historical": {"method": "historical"},
    "EWMA": {"method": "normal", "covariance": "ewma", "mean": "zero"},
}


class Scores(NamedTuple):
    """By spec, book and level."""

    periods: int
    gains: np.ndarray
    """The default's mean FZ0 score less the spec's, so that higher is better."""
    rejected: np.ndarray
    """Whether Kupiec's test rejects the rate of exceptions."""


def books(sample: Sample) -> list[PortfolioSpec]:
    """Equal weights, the odd assets against 70% of the even ones, the first against the second, least variance."""
    long, short = sample.assets[::2], sample.assets[1::2]
    weights = dict.fromkeys(long, 1 / len(long)) | {asset: -0.7 / len(short) for asset in short}
    return [
        EQUAL,
        PortfolioSpec(name="long-short", weights=weights),
        PortfolioSpec(name="pair", weights={long[0]: 1, short[0]: -1}),
        PortfolioSpec(name="minimum variance", rule="min_variance"),
    ]


def score(sample: Sample, specs: Sequence[str], horizon: int) -> Scores:
    fields = {"confidence": LEVELS, "window": WINDOW, "refit_every": REFIT_EVERY, "horizon": horizon}
    fields |= {"specs": {name: SPECS[name] for name in specs}, "days": min(DAYS, len(sample) - WINDOW)}
    plan = Plan(sample, books(sample), BacktestOptions.model_validate(fields))
    series, shape = run_chunk(plan, range(plan.periods)), (len(specs), len(plan.portfolios), len(LEVELS))
    scores, rejected = np.empty(shape), np.empty(shape, np.bool_)
    for spec, book, level in np.ndindex(shape):
        forecasts = series.forecasts(spec, book, level, np.ones(plan.periods, np.bool_))
        scores[spec, book, level] = fz0_losses(forecasts).mean()
        rejected[spec, book, level] = kupiec(int(forecasts.hits.sum()), plan.periods, LEVELS[level]).rejected
    return Scores(plan.periods, scores[0] - scores, rejected)


def show(results: dict[str, Scores], specs: Sequence[str], horizon: int, level: int) -> None:
    header(f"{horizon}-day at {100 * LEVELS[level]:g}%", "Periods", *specs)
    for name, found in results.items():
        row(name, f"{found.periods:,}", *(f"{gain:+z.3f}" for gain in found.gains[..., level].mean(axis=1)))
    gains = np.hstack([found.gains[..., level] for found in results.values()])
    rejected = np.hstack([found.rejected[..., level] for found in results.values()])
    row("Mean gain", "", *(f"{gain:+z.3f}" for gain in gains.mean(axis=1)))
    row("Worst book", "", *(f"{gain:+z.3f}" for gain in gains.min(axis=1)))
    row(f"Books of {gains.shape[1]} worse by {MATERIAL_LOSS}", "", *map(str, (gains < -MATERIAL_LOSS).sum(axis=1)))
    row("Books that Kupiec's test rejects", "", *map(str, rejected.sum(axis=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--specs", nargs="+", choices=list(SPECS)[1:], default=list(SPECS)[1:])
    parser.add_argument("--horizons", nargs="+", type=int, default=[1, 10])
    arguments = parser.parse_args()
    panels = {} if arguments.files else {"packaged": packaged(3, DAYS + WINDOW)}
    for path, _, assets in (file.partition(":") for file in arguments.files):
        panels[Path(path).stem] = read_prices(Path(path), int(assets) if assets else None)
    specs = ["Default", *arguments.specs]
    for horizon in arguments.horizons:
        results = {name: score(sample, specs, horizon) for name, sample in panels.items()}
        for level in range(len(LEVELS)):
            show(results, specs, horizon, level)


if __name__ == "__main__":
    main()
