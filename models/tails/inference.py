"""How far a fitted tail can be trusted: its goodness of fit, and profile-likelihood intervals."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from models.arrays import Array
from models.diagnostics.residuals import ResidualTestResult
from models.errors import FitError
from models.schema import Output

_REPLICATES = 199
_DOUBLINGS = 14

Interval = tuple[float | None, float | None]
"""An end is None when the sample cannot give it."""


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


def profile_interval(profile: Callable[[float], float], estimate: float, step: float, coverage: float) -> Interval:
    """The values whose profile log-likelihood is within χ²(1)/2 of the estimate's. `step` is a first stride."""
    floor = profile(estimate) - chdtri(1, 1 - coverage) / 2

    @cache  # a profile that starts from its neighbours' solutions may not answer twice alike
    def height(value: float) -> float:
        return max(profile(value) - floor, -50.0)

    def end(stride: float) -> float | None:
        inside = estimate
        for _ in range(_DOUBLINGS):
            if height(inside + stride) < 0:
                if height(inside) <= 0:
                    return inside
                return float(brentq(height, inside, inside + stride, xtol=1e-5 * step))
            inside, stride = inside + stride, 2 * stride
        return None

    return end(-step), end(step)
