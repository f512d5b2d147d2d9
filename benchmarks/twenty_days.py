"""Which spec suits a limit on 99% VaR over 20 days: python -m benchmarks.twenty_days [PRICES.csv ...]

Every tenth day of each panel, each spec is fitted to the last 1,000 days and forecasts seven books. An ensemble's
figures are the weighted means of its members', so the members are run once and mixed afterwards. `PRICES.csv:12` takes
a file's first twelve assets. Without files it runs on the prices that `arch` ships.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from benchmarks.forecast_quality import books
from benchmarks.panels import packaged, read_prices
from benchmarks.tables import header, row
from models.arrays import Array
from models.data.sample import Sample
from models.methods.interface import FitContext, FittedModel
from models.methods.registry import fit
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import ForecastSettings
from models.specs import Spec
from models.validation.scores import fz0_losses
from models.validation.series import ForecastSeries

WINDOW, STEP, CONFIDENCE = 1000, 10, 0.99
OUTLOOK = ForecastSettings(horizon=20, scenarios=8192)
MEMBERS: dict[str, dict[str, Any]] = {
    "default": {},
    "two_scale": {"method": "two_scale"},
    "historical": {"method": "historical"},
    "filtered_historical": {"method": "filtered_historical"},
    "monte_carlo": {"method": "monte_carlo"},
}
MIXES: list[dict[str, float]] = [
    *({name: 1.0} for name in MEMBERS),
    {"default": 0.4, "two_scale": 0.6},
    {"default": 0.5, "historical": 0.5},
    {"two_scale": 0.5, "historical": 0.5},
    {"default": 0.27, "two_scale": 0.4, "historical": 0.33},
    {"default": 0.2, "two_scale": 0.3, "historical": 0.5},
]


class Record(NamedTuple):
    """One book's periods."""

    losses: Array
    figures: Array
    """Members × (VaR, ES) × periods."""

    def mixed(self, mix: dict[str, float]) -> ForecastSeries:
        var, es = sum(weight * self.figures[list(MEMBERS).index(name)] for name, weight in mix.items())  # type: ignore[misc]
        return ForecastSeries(CONFIDENCE, self.losses, var, es)


def records(sample: Sample) -> list[Record]:
    """Of the four books of `forecast_quality`, and of each of the first three assets alone."""
    portfolios = [*books(sample), *(PortfolioSpec(name=asset, weights={asset: 1}) for asset in sample.assets[:3])]
    specs = TypeAdapter(list[Spec]).validate_python(list(MEMBERS.values()))
    origins = range(WINDOW, len(sample) - OUTLOOK.horizon + 1, STEP)
    losses, figures = (
        np.empty((len(portfolios), len(origins))),
        np.empty((len(portfolios), len(specs), 2, len(origins))),
    )
    models: list[FittedModel | None] = [None] * len(specs)
    for period, origin in enumerate(origins):
        window, context = sample.rows(origin - WINDOW, origin), FitContext()
        held = [build_book(each, window, None) for each in portfolios]
        moves = sample.convention.to_moves(sample.returns[origin : origin + OUTLOOK.horizon].sum(axis=0)[:, None])
        losses[:, period] = [book.losses(moves)[0] for book in held]
        for member, spec in enumerate(specs):
            models[member] = model = fit(spec, window, FitContext(models[member], shared=context.shared))
            forecast = model.forecast(OUTLOOK)
            figures[:, member, :, period] = [forecast.revalue(book).measures([CONFIDENCE])[0][:2] for book in held]
    return list(map(Record, losses, figures))


def show(found: list[Record]) -> None:
    print(f"{len(found)} books, {sum(len(each.losses) for each in found):,} periods")
    header("Spec", "Exceptions", "FZ0 gain", "Peak over calm", "Steepest rise", "Mean VaR")
    default = [each.mixed({"default": 1}) for each in found]
    for mix in MIXES:
        series = [each.mixed(mix) for each in found]
        pairs, lag = list(zip(series, default, strict=True)), OUTLOOK.horizon // STEP
        row(
            " + ".join(f"{weight:g} `{name}`".removeprefix("1 ") for name, weight in mix.items()),
            f"{np.concatenate([each.hits for each in series]).mean():.2%}",
            f"{np.mean([(fz0_losses(base) - fz0_losses(own)).mean() for own, base in pairs]):+z.3f}",
            f"{np.median([each.var.max() / np.quantile(each.var, 0.25) for each in series]):.1f}",
            f"{np.median([(each.var[lag:] / each.var[:-lag]).max() for each in series]):.1f}",
            f"{np.mean([own.var.mean() / base.var.mean() for own, base in pairs]):.2f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    named = (file.partition(":") for file in parser.parse_args().files)
    panels = [read_prices(Path(path), int(assets) if assets else None) for path, _, assets in named]
    with threadpool_limits(1):
        show([record for sample in panels or [packaged(3, 5000)] for record in records(sample)])


if __name__ == "__main__":
    main()
