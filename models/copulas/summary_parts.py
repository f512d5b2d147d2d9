"""The parts of a summary that every family shares."""

import math
from typing import Any

import numpy as np

from models.arrays import Array, Integers
from models.copulas.interface import Copula, shared_days
from models.copulas.summary import CopulaParameters, CopulaSummary, IndependenceTests, TailDependence
from models.diagnostics.kendall import genest_favre, kendall_matrix
from models.numerics.shrinkage import is_wide

MOST_DETAILED_ASSETS = 100
"""Above this, a summary leaves out the matrices that follow from its others."""
_MOST_UNROUNDED_ASSETS = 500
_DECIMALS = 4
"""Of the correlations and τ of a wide sample of more assets than that. All digits would triple the summary's size."""


def criteria(log_likelihood: float, parameters: int, observations: int) -> dict[str, float]:
    """AIC = 2k − 2ℓ and BIC = k ln n − 2ℓ."""
    return {
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(observations) * parameters - 2 * log_likelihood,
    }


def _rounded_lists(matrix: Array, decimals: int) -> list[list[Any]]:
    """Nested lists of values from -1 to 1, or None for NaN. Equal entries share one object, which saves memory."""
    steps = np.rint(np.nan_to_num(matrix, nan=2.0) * 10**decimals).astype(np.int64)  # 2 stands for NaN
    span = int(np.ptp(steps)) + 1
    if steps.size < span:
        values, places = np.unique(steps, return_inverse=True)
    else:  # listing every possible value is then quicker than sorting the entries
        values, places = steps.min() + np.arange(span), steps - steps.min()
    return np.where(values > 10**decimals, np.array(None), values / 10**decimals)[places].tolist()


def tail_matrices(lower: Array, upper: Array) -> TailDependence:
    """Tail dependence to six decimals, with 1 on the diagonal. NaN marks a pair without a closed form."""

    def listed(matrix: Array) -> list[list[float | None]]:
        return _rounded_lists(np.where(np.eye(len(matrix), dtype=bool), 1.0, matrix), 6)

    falls = listed(lower)
    return TailDependence.model_construct(lower=falls, upper=falls if upper is lower else listed(upper))


def independence_tests(tau: Array, observations: int | Integers) -> IndependenceTests | None:
    """The Genest-Favre test of each pair, from one count of days or one per pair. None above 100 assets."""
    if len(tau) > MOST_DETAILED_ASSETS:
        return None
    days, (statistic, p_value) = np.broadcast_to(observations, tau.shape), np.empty((2, *tau.shape))
    for count in np.unique(days).tolist():
        statistic[days == count], p_value[days == count] = genest_favre(tau[days == count], count)
    return IndependenceTests(statistic=statistic.tolist(), p_value=p_value.tolist())


def pairwise_tau(uniforms: Array) -> Array:
    """Kendall's τ-b of each pair on the days that it shares; 0 if there are none.

    Putting the gaps above all values and then below them cancels every comparison with a gap. With gaps, a series'
    share of tied days is taken from all its days, not from those of each pair.
    """
    if not np.isnan(uniforms).any():
        return kendall_matrix(uniforms)
    size, shared = len(uniforms), shared_days(uniforms)
    both = np.vstack([np.nan_to_num(uniforms, nan=2.0), np.nan_to_num(uniforms, nan=-1.0)])
    scale = np.sqrt([_untied_pairs(row) for row in both])
    score = (kendall_matrix(both) * np.outer(scale, scale)).reshape(2, size, 2, size).mean(axis=(0, 2))
    pairs = np.maximum(shared * (shared - 1) / 2, 1)
    untied = np.sqrt([_untied_pairs(row[~np.isnan(row)]) for row in uniforms] / pairs.diagonal())
    tau = np.clip(score / (pairs * np.outer(untied, untied)), -1, 1)
    np.fill_diagonal(tau, 1.0)
    return np.triu(tau) + np.triu(tau, 1).T


def _untied_pairs(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return max(float(len(values) ** 2 - counts @ counts) / 2, 1.0)


def _rounded(parameters: CopulaParameters) -> CopulaParameters:
    matrices = {"correlation": parameters.correlation, "next_correlation": parameters.next_correlation}
    rounded = {name: _rounded_lists(np.array(matrix), _DECIMALS) for name, matrix in matrices.items() if matrix}
    return parameters.model_copy(update=rounded)


def summarise(copula: Copula, uniforms: Array, **own: Any) -> CopulaSummary:
    """A summary from the fields that are the family's `own`."""
    observations = uniforms.shape[1]
    tau = pairwise_tau(uniforms)
    if large := len(tau) > _MOST_UNROUNDED_ASSETS and is_wide(len(tau), observations):
        own["parameters"] = _rounded(own["parameters"])
    return CopulaSummary(
        **own | criteria(copula.log_likelihood, copula.parameter_count, observations),
        parameter_count=copula.parameter_count,
        log_likelihood=copula.log_likelihood,
        kendall_tau=_rounded_lists(tau, _DECIMALS) if large else tau.tolist(),
        independence_tests=independence_tests(tau, shared_days(uniforms)),
        candidates=list(copula.candidates) or None,
    )
