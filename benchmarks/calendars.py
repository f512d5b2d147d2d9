"""Own calendars against known answers: python -m benchmarks.calendars [--complete CSV...] [--listings CSV...]

Values are hidden in complete panels, and the default spec's VaR is compared with that from all the data. Panels with
real listings show how often a stock exceeds its VaR in its first year.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.panels import packaged, read_panel, read_prices
from benchmarks.tables import header, row
from models.arrays import Array
from models.backtest.engine import run_chunk
from models.backtest.plan import Plan
from models.backtest.request import BacktestOptions
from models.data.panel import Panel
from models.data.sample import FEWEST_CHANGES, Sample
from models.data.sampling import take_sample
from models.errors import ModelError
from models.methods.registry import check_fit, fit
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import ForecastSettings
from models.specs import CopulaMethodSpec

ASSETS, WINDOW, WINDOWS, CONFIDENCE = 5, 1000, 8, 0.99
HOLIDAYS, HISTORY, YEAR = 0.04, 100, 250
LEVELS = (0.95, 0.99)
BOOKS = ("One asset", "Equal weights", "Long-short pair")


def windows(sample: Sample) -> Iterator[Panel]:
    """Evenly spaced stretches of the sample, as prices. The assets take turns to come first."""
    for turn, start in enumerate(np.linspace(0, len(sample) - WINDOW, WINDOWS).astype(int)):
        returns = np.roll(sample.returns[start : start + WINDOW], turn, axis=1)
        prices = np.exp(np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)]))
        yield Panel("prices", "fraction", sample.assets, None, prices)


def holidays(panel: Panel, seed: int) -> Panel:
    """Each asset closed on days of its own, but not on the first or the last."""
    closed = np.random.default_rng(seed).random(panel.values.shape) < HOLIDAYS
    closed[[0, -1]] = False
    return replace(panel, values=np.where(closed, np.nan, panel.values))


def late_listing(panel: Panel, _seed: int) -> Panel:
    """The first asset with only its last returns."""
    values = panel.values.copy()
    values[: -HISTORY - 1, 0] = np.nan
    return replace(panel, values=values)


TREATMENTS: dict[str, Callable[[Panel], Sample]] = {
    "`own`": lambda panel: take_sample(panel, align="own"),
    "Rows dropped": take_sample,
    "Zeros filled in": lambda panel: replace(take_sample(panel, align="own"), spans=None),
}


def values_at_risk(sample: Sample) -> Array:
    """Of each of `BOOKS`; NaN if the sample is refused."""
    try:
        check_fit(CopulaMethodSpec(), sample)
        forecast = fit(CopulaMethodSpec(), sample).forecast(ForecastSettings(1, 32768))
    except ModelError:
        return np.full(len(BOOKS), np.nan)
    unit = np.eye(len(sample.assets))
    books = unit[0], unit.mean(axis=0), unit[0] - unit[1]
    return np.array([forecast.loss(book).measures([CONFIDENCE])[0].var for book in books])


def hidden_values(samples: list[Sample]) -> None:
    """Prints the mean absolute error of VaR, and its mean error."""
    panels = [panel for sample in samples for panel in windows(sample)]
    truths = np.array([values_at_risk(take_sample(panel)) for panel in panels])
    header("Hidden", "Treatment", *BOOKS)
    for hidden, hide in {f"{HOLIDAYS:.0%} of days": holidays, f"All but {HISTORY} days": late_listing}.items():
        for name, treat in TREATMENTS.items():
            errors = (
                np.array([values_at_risk(treat(hide(each, seed))) for seed, each in enumerate(panels)]) / truths - 1
            )
            errors = errors[~np.isnan(errors).any(axis=1)]
            cells = [f"{np.abs(each).mean():.1%} ({each.mean():+.1%})" if len(each) else "refused" for each in errors.T]
            refused = f" ({len(panels) - len(errors)} refused)" if 0 < len(errors) < len(panels) else ""
            row(hidden, name + refused, *cells)


def first_years(panel: Panel) -> Iterator[Array]:
    """For each stock listed late, beside the oldest assets: its exceptions (levels × days) in its first year."""
    assert panel.dates is not None
    firsts = (~np.isnan(panel.values)).argmax(axis=0)
    oldest = [panel.assets[column] for column in np.flatnonzero(firsts == 0)[:ASSETS]]
    options = BacktestOptions(days=YEAR - FEWEST_CHANGES, refit_every=10, confidence=list(LEVELS), scenarios=8192)
    for asset, first in zip(panel.assets, firsts, strict=True):
        if YEAR < first < len(panel) - YEAR:
            sample = take_sample(panel, [asset, *oldest], end=panel.dates[first + YEAR].item(), align="own")
            book = PortfolioSpec(name=asset, weights={asset: 1})
            plan = Plan(sample, [book], options.model_copy(update={"window": min(WINDOW, int(first))}))
            track = run_chunk(plan, range(plan.periods))
            yield (track.loss[0, 0] > track.var[0, 0])[:, ~np.isnan(track.loss[0, 0])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--complete", nargs="*", type=Path, help="prices in which values are hidden")
    parser.add_argument("--listings", nargs="*", type=Path, default=[], help="prices of stocks, some listed late")
    given = parser.parse_args()
    hidden_values([read_prices(path, ASSETS) for path in given.complete or ()] or [packaged(3, 5000)])
    if stocks := [found for path in given.listings for found in first_years(read_panel(path))]:
        exceptions = np.hstack(stocks)
        header("Stocks", "Days", *(f"Exceptions at {level:.0%}" for level in LEVELS))
        row(len(stocks), exceptions.shape[1], *(f"{rate:.1%}" for rate in exceptions.mean(axis=1)))


if __name__ == "__main__":
    main()
