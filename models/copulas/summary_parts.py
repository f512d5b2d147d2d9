"""The parts of a summary that every family shares."""

import math
from typing import Any

import numpy as np

from models.arrays import Array
from models.copulas.interface import Copula
from models.copulas.summary import CopulaSummary, IndependenceTests, TailDependence
from models.diagnostics.kendall import genest_favre, kendall_matrix

MOST_DETAILED_ASSETS = 100


def criteria(log_likelihood: float, parameters: int, observations: int) -> dict[str, float]:
    """AIC = 2k − 2ℓ and BIC = k ln n − 2ℓ."""
    return {
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(observations) * parameters - 2 * log_likelihood,
    }


def tail_matrices(lower: Array, upper: Array) -> TailDependence:
    """Tail dependence to six decimals, with 1 on the diagonal. NaN marks a pair without a closed form."""

    def listed(matrix: Array) -> list[list[float | None]]:
        matrix = np.where(np.eye(len(matrix), dtype=bool), 1.0, matrix.round(6))
        return np.where(np.isnan(matrix), np.array(None), matrix).tolist()

    return TailDependence(lower=listed(lower), upper=listed(upper))


def independence_tests(tau: Array, observations: int) -> IndependenceTests | None:
    if len(tau) > MOST_DETAILED_ASSETS:
        return None
    statistic, p_value = genest_favre(tau, observations)
    return IndependenceTests(statistic=statistic.tolist(), p_value=p_value.tolist())


def summarise(copula: Copula, uniforms: Array, **own: Any) -> CopulaSummary:
    """A summary from the fields that are the family's `own`."""
    observations = uniforms.shape[1]
    tau = kendall_matrix(uniforms)
    return CopulaSummary(
        **own | criteria(copula.log_likelihood, copula.parameter_count, observations),
        parameter_count=copula.parameter_count,
        log_likelihood=copula.log_likelihood,
        kendall_tau=tau.tolist(),
        independence_tests=independence_tests(tau, observations),
        candidates=list(copula.candidates) or None,
    )
