"""Goodness of fit of a distribution whose parameters were estimated."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from models.arrays import Array
from models.diagnostics.residuals import ResidualTestResult
from models.errors import FitError
from models.schema import Output

_REPLICATES = 199


class GoodnessOfFit(Output):
    """A small p-value says that the fitted distribution does not describe the data."""

    kolmogorov_smirnov: ResidualTestResult
    """Tests the largest gap between the fitted and the empirical distribution."""
    anderson_darling: ResidualTestResult
    """Tests the squared gaps, with more weight in the tails."""
    replicates: int
    """The p-values come from this many samples of the fitted distribution, each fitted again."""


def _distances(u: Array) -> tuple[float, float]:
    """D = sup|Fₙ - F| and A² = -n - Σ (2i - 1)(ln uᵢ + ln(1 - uₙ₊₁₋ᵢ))/n."""
    u, n = np.clip(np.sort(u), 1e-12, 1 - 1e-12), len(u)
    rank = np.arange(1, n + 1)
    gap = max((rank / n - u).max(), (u - (rank - 1) / n).max())
    return float(gap), float(-n - (2 * rank - 1) @ (np.log(u) + np.log1p(-u[::-1])) / n)


def goodness_of_fit(probabilities: Array, refitted: Callable[[Array], Array], seed: int) -> GoodnessOfFit:
    """`refitted` turns uniforms into a sample of the fit, fits that, and gives its fitted probabilities."""
    rng, seen, simulated = np.random.default_rng(seed), _distances(probabilities), []
    for _ in range(_REPLICATES):
        with suppress(FitError):
            simulated.append(_distances(refitted(rng.uniform(1e-15, 1, len(probabilities)))))
    p_values = (1 + (np.reshape(simulated, (-1, 2)) >= seen).sum(axis=0)) / (1 + len(simulated))
    return GoodnessOfFit(
        kolmogorov_smirnov=ResidualTestResult(statistic=seen[0], p_value=p_values[0]),
        anderson_darling=ResidualTestResult(statistic=seen[1], p_value=p_values[1]),
        replicates=len(simulated),
    )
