"""Forecast over true VaR as assets per day grow from 0.03 to 2: python -m benchmarks.wide_panels [SAMPLES]

Returns are normal with four factors, so a book's true VaR follows from its weights.
"""

import sys

import numpy as np
from scipy.special import ndtri

from benchmarks.tables import header, row
from models.arrays import Array
from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.copulas.correlation import fewest_for_correlation
from models.data.sample import Sample
from models.methods.registry import fit
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.specs import CopulaMethodSpec, CopulaSpec, Spec

DAYS, CONFIDENCE = 500, 0.99
WIDTHS = (15, 25, 35, 50, 100, 250, 500, 1000)
MOST_ASSETS = 1000
"""Summed over the samples of one width."""
OPTIONS = RiskOptions(confidence=[CONFIDENCE], scenarios=16384)
BOOKS = (
    PortfolioSpec(name="long-short", rule="min_variance", allow_short=True),
    PortfolioSpec(name="long only", rule="min_variance"),
    EQUAL,
)


def factor_market(assets: int, seed: int) -> tuple[Sample, Array]:
    """A sample of a market factor, three weaker ones and each asset's own noise, and its true covariance."""
    rng = np.random.default_rng([assets, seed])
    loadings = 0.01 * rng.normal(0.6, 0.4, (4, assets)) * np.array([[1], [0.4], [0.3], [0.2]])
    own = rng.uniform(0.008, 0.02, assets)
    returns = rng.normal(size=(DAYS, 4)) @ loadings + rng.normal(size=(DAYS, assets)) * own
    return Sample(tuple(f"A{index}" for index in range(assets)), returns), loadings.T @ loadings + np.diag(own**2)


def ratios(spec: Spec, sample: Sample, covariance: Array) -> list[float]:
    """Each book's forecast VaR over its true one."""
    model = fit(spec, sample)
    answer = assess(model, model.forecast(OPTIONS.outlook), BOOKS, OPTIONS)
    weights = (np.array([book.exposures[asset] for asset in sample.assets]) for book in answer.portfolios)
    truths = (ndtri(CONFIDENCE) * np.sqrt(each @ covariance @ each) for each in weights)
    return [figures.var / truth for figures, truth in zip(answer.results, truths, strict=True)]


def main() -> None:
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    specs = {
        "Default": CopulaMethodSpec(),
        "DCC": CopulaMethodSpec(copula=CopulaSpec(dynamics="dcc")),
        "Unshrunk": CopulaMethodSpec(copula=CopulaSpec(shrinkage=False)),
    }
    header("Assets per day", *(f"{name}: {book.name}" for name in specs for book in BOOKS))
    for assets in WIDTHS:
        markets, cells = [factor_market(assets, seed) for seed in range(min(samples, MOST_ASSETS // assets))], []
        for spec in specs.values():
            if not spec.copula.shrinkage and fewest_for_correlation(assets) > DAYS:
                cells += ["refused"] * len(BOOKS)
                continue
            means = np.mean([ratios(spec, *market) for market in markets], axis=0)
            cells += [f"{mean:.2f}" for mean in means]
        row(f"{assets / DAYS:g}", *cells)


if __name__ == "__main__":
    main()
