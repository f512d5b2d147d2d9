"""How time and memory grow with the job, and what Sobol points save: python -m benchmarks.scale [--vine CSV]

Each size runs in a fresh process on one core. Memory is the peak of what the job allocates, traced in a second run.
"""

import argparse
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.panels import packaged, read_prices
from benchmarks.tables import header, row
from models.arrays import Array
from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.sample import Sample
from models.methods.interface import FittedModel
from models.methods.registry import fit
from models.numerics.draws import Draws
from models.portfolios.spec import EQUAL
from models.risk.settings import ForecastSettings
from models.specs import CopulaMethodSpec, CopulaSpec
from models.warmup import warm_up


@dataclass(frozen=True)
class Size:
    assets: int = 20
    days: int = 2000
    scenarios: int = 65536
    horizon: int = 10


def forecast(sample: Sample, spec: CopulaMethodSpec, options: RiskOptions) -> FittedModel:
    """All that a worker computes for a forecast."""
    model = fit(spec, sample)
    model.summary()
    assess(model, model.forecast(options.outlook), [EQUAL], options)
    return model


def measure(size: Size) -> tuple[float, float]:
    """Seconds and megabytes."""
    warm_up()
    sample, options = packaged(size.assets, size.days), RiskOptions(scenarios=size.scenarios, horizon=size.horizon)
    with threadpool_limits(1):
        start = time.process_time()
        forecast(sample, CopulaMethodSpec(), options)
        seconds = time.process_time() - start
        tracemalloc.start()
        forecast(sample, CopulaMethodSpec(), options)
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6


def growth() -> None:
    header("Default forecast", "Seconds", "Times the base", "Peak MB", "Times the base")
    base = Size()
    sizes = {f"10 × the {name}": replace(base, **{name: 10 * value}) for name, value in vars(base).items()}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        seconds, megabytes = pool.submit(measure, base).result()
        row(
            ", ".join(f"{name} {value:,}" for name, value in vars(base).items()),
            f"{seconds:.2f}",
            "",
            f"{megabytes:.0f}",
            "",
        )
        for label, (longer, larger) in zip(sizes, pool.map(measure, sizes.values()), strict=True):
            row(label, f"{longer:.2f}", f"{longer / seconds:.1f}", f"{larger:.0f}", f"{larger / megabytes:.1f}")


def wide_vine(sample: Sample) -> None:
    header("Vine forecast", "Seconds", "What it notes")
    start = time.process_time()
    model = forecast(sample, CopulaMethodSpec(copula=CopulaSpec(family="vine")), RiskOptions())
    said = " ".join(note.message for note in model.notes if note.code.startswith("vine"))
    row(f"{len(sample.assets)} assets × {len(sample):,} days", f"{time.process_time() - start:.0f}", said)


def plain_uniforms(draws: Draws, dimensions: int) -> Array:
    return np.random.default_rng([draws.seed, draws.blocks.start]).uniform(1e-12, 1, (dimensions, draws.count))


def sampling_error(seeds: int = 200) -> None:
    """Plain sampling's error falls with the square root of the scenarios, which converts it to Sobol's cost."""

    def spread(model: FittedModel, scenarios: int, first: int) -> tuple[Array, float]:
        weights, start = np.full(len(model.sample.assets), 1 / len(model.sample.assets)), time.process_time()
        forecasts = (model.forecast(ForecastSettings(1, scenarios, seed)) for seed in range(first, first + seeds))
        found = np.array([each.loss(weights).measures([0.99])[0][:2] for each in forecasts])
        return found.std(axis=0) / found.mean(axis=0), time.process_time() - start

    header("Assets", "Scenarios", "Error of 99% VaR", "Plain, equal cost", "Error of 99% ES", "Plain, equal cost")
    for assets, scenarios in ((5, 16384), (5, 65536), (50, 16384)):
        model = fit(CopulaMethodSpec(), packaged(assets, 2000))
        sobol, seconds = spread(model, scenarios, 0)
        with patch.object(Draws, "uniforms", plain_uniforms):
            plain, plain_seconds = spread(model, scenarios, seeds)
        plain *= (plain_seconds / seconds) ** 0.5
        row(assets, f"{scenarios:,}", *(f"{error:.2%}" for error in (sobol[0], plain[0], sobol[1], plain[1])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vine", type=Path, help="prices of about 87 assets")
    arguments = parser.parse_args()
    growth()
    warm_up()
    with threadpool_limits(1):
        sampling_error()
        wide_vine(read_prices(arguments.vine) if arguments.vine else packaged(87, 2500))


if __name__ == "__main__":
    main()
