"""The filter of an asset whose history is too short for a fit of its own."""

import math
from collections.abc import Sequence

import numpy as np

from models.arrays import Array
from models.filters.fitted import FittedFilter
from models.filters.innovations import log_density
from models.filters.paths import Paths
from models.filters.structure import Structure
from models.numerics.likelihood import NO_CURVATURE

TYPICAL_DF = 5.0
"""The degrees of freedom of daily innovations, where no other asset tells them."""
_TYPICAL_WEIGHTS = (0.05, 0.05, 0.90)
"""α, γ and β of daily returns, likewise."""
_MOST_PERSISTENCE = 0.99
"""Below 1, so that the asset's own level still draws its volatility."""
_STRUCTURE = Structure((), (), "gjr", 1, 1, "student")


def borrow_filter(returns: Array, lenders: Sequence[FittedFilter]) -> FittedFilter:
    """A GJR(1,1) with a mean of zero and the lenders' average α, γ and β, run over the returns.

    ω = s²(1 - α - γ/2 - β) makes the returns' own mean square s² the long-run variance (variance targeting), and the
    recursion starts there. EGARCH, APARCH and FIGARCH have weights on other scales, and lend none.
    """
    lent = [
        [each.parameters[each.structure.at[group]].sum() for group in ("alpha", "gamma", "beta")]
        for each in lenders
        if each.structure.is_quadratic
    ]
    weights = np.mean(lent or [list(_TYPICAL_WEIGHTS)], axis=0)
    persistence = float(weights @ (1, 0.5, 1))
    if persistence > _MOST_PERSISTENCE:
        weights, persistence = weights * _MOST_PERSISTENCE / persistence, _MOST_PERSISTENCE
    variance = float(np.mean(returns**2))
    parameters = np.array([0.0, variance * (1 - persistence), *weights, TYPICAL_DF])
    path = Paths(_STRUCTURE, parameters, np.array([[0.0], [0.0], [0.0], [variance]]))
    path.variance.fill(variance)
    shocks, variances = path.observe(returns)
    volatility, days = np.sqrt(variances), len(returns)
    densities = log_density(shocks / volatility, np.array([1 / TYPICAL_DF]), np.empty(days), np.empty((1, days)))
    return FittedFilter(
        structure=_STRUCTURE,
        parameters=parameters,
        log_likelihood=densities - float(np.log(volatility).sum()),
        shocks=shocks,
        volatility=volatility,
        state=path.state,
        next_mean=0.0,
        next_volatility=math.sqrt(path.variance[0]),
        curvature=NO_CURVATURE,
    )
