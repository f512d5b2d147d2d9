"""Out-of-sample FZ0 and coverage of several specs: python -m benchmarks.forecast_quality [PRICES.csv[:ASSETS] ...]

Up to 2,500 days, a window of 1,000, a refit every 20 days. Without files it runs on the prices that `arch` ships.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from arch import arch_model

from benchmarks.panels import packaged, read_prices
from benchmarks.tables import header, row
from models.arrays import Array
from models.backtest.engine import run_chunk
from models.backtest.plan import Plan
from models.backtest.request import BacktestOptions
from models.data.sample import Sample
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.validation.series import ForecastSeries
from models.validation.verdict import Verdict, evaluate

DAYS, WINDOW, REFIT_EVERY = 2500, 1000, 20
LEVELS = [0.975, 0.99]
SPECS: dict[str, dict[str, Any]] = {
    "Default": {},
    "DCC": {"copula": {"dynamics": "dcc"}},
    "Skewed": {"filter": {"innovations": "skew_student"}},
    "Vine": {"copula": {"family": "vine"}},
    "Historical": {"method": "historical"},
    "EWMA": {"method": "normal", "covariance": "ewma", "mean": "zero"},
}


def long_short(sample: Sample) -> PortfolioSpec:
    """100% long the first, third and further odd assets, and 70% short the others."""
    long, short = sample.assets[::2], sample.assets[1::2]
    weights = dict.fromkeys(long, 1 / len(long)) | {asset: -0.7 / len(short) for asset in short}
    return PortfolioSpec(name="long-short", weights=weights)


def arch_forecasts(losses: Array, days: int) -> list[ForecastSeries]:
    """AR(1)-GJR-GARCH with skewed Student innovations on the portfolio's own returns."""
    percent, var, es = -100 * losses, np.empty((len(LEVELS), days)), np.empty((len(LEVELS), days))
    for first in range(0, days, REFIT_EVERY):
        origin, ahead = len(losses) - days + first, min(REFIT_EVERY, days - first)
        scale = percent[origin - WINDOW : origin].std()
        model = arch_model(percent[origin - WINDOW : origin + ahead - 1] / scale, mean="AR", lags=1, o=1, dist="skewt")
        with warnings.catch_warnings(action="ignore"):
            fitted = model.fit(disp="off", last_obs=WINDOW, show_warning=False)
        forecast = fitted.forecast(start=WINDOW - 1)
        mean, spread = forecast.mean.to_numpy()[:, 0], np.sqrt(forecast.variance.to_numpy()[:, 0])
        for index, level in enumerate(LEVELS):
            grid = (np.arange(500) + 0.5) / 500
            z = model.distribution.ppf((1 - level) * np.append(grid**3, 1), fitted.params.to_numpy()[-2:])
            var[index, first : first + ahead] = -(mean + spread * z[-1]) * scale / 100
            es[index, first : first + ahead] = -(mean + spread * np.mean(3 * grid**2 * z[:-1])) * scale / 100
    return [ForecastSeries(level, losses[-days:], var[index], es[index]) for index, level in enumerate(LEVELS)]


def verdicts(sample: Sample) -> dict[str, list[list[Verdict]]]:
    """By portfolio, then level, then spec."""
    days, portfolios = min(DAYS, len(sample) - WINDOW), [EQUAL, long_short(sample)]
    fields = {"specs": SPECS, "confidence": LEVELS, "days": days, "window": WINDOW, "refit_every": REFIT_EVERY}
    track = run_chunk(Plan(sample, portfolios, BacktestOptions.model_validate(fields)), range(days))
    every_day, found = np.ones(days, np.bool_), {}
    for index, portfolio in enumerate(portfolios):
        peer = arch_forecasts(-np.expm1(sample.returns) @ track.exposures_of(0, index)[:, 0], days)
        found[portfolio.name] = [
            [
                *(evaluate(track.forecasts(spec, index, level, every_day)) for spec in range(len(SPECS))),
                evaluate(peer[level]),
            ]
            for level in range(len(LEVELS))
        ]
    return found


def cell(verdict: Verdict, others: list[Verdict]) -> str:
    """FZ0, in bold for the best, and the exception rate, marked where Kupiec's test rejects it."""
    best = verdict.fz0 == min(other.fz0 or np.inf for other in others)
    score = "undefined" if verdict.fz0 is None else f"{verdict.fz0:.3f}"
    rate = f"{100 * verdict.exception_rate:.1f}{'†' if verdict.tests['kupiec'].rejected else ''}"
    return f"**{score}** ({rate})" if best else f"{score} ({rate})"


def main() -> None:
    panels = {} if sys.argv[1:] else {"packaged": packaged(3, DAYS + WINDOW)}
    for argument in sys.argv[1:]:
        path, _, assets = argument.partition(":")
        panels[Path(path).stem] = read_prices(Path(path), int(assets) if assets else None)
    results = {name: verdicts(sample) for name, sample in panels.items()}
    for index, level in enumerate(LEVELS):
        header(f"At {100 * level:g}%", "Book", "Days", *SPECS, "arch")
        for name, by_portfolio in results.items():
            for portfolio, by_level in by_portfolio.items():
                found = by_level[index]
                row(name, portfolio, f"{found[0].days:,}", *(cell(verdict, found) for verdict in found))


if __name__ == "__main__":
    main()
