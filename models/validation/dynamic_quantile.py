"""Engle and Manganelli's (2004) test that exceptions cannot be foreseen."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.validation.null_distribution import MOST_SIMULATED, ranked_p_values, simulate_under_null, upper_p_value
from models.validation.series import ForecastSeries

LAGS = 4
"""Past exceptions among the regressors, as in the paper."""
_LEAST_DAYS = 20
"""Fewer leave the six regressors too few rows."""
_COLLINEAR = 1e-6
"""VaR adds nothing to the other regressors when they leave less than this share of its variance."""


def dynamic_quantile(forecasts: ForecastSeries, seed: int) -> TestResult:
    """DQ = y'X (X'X)^-1 X'y / (p c), with y = 1{L > VaR} - p, and in X a constant, four lags of y and the day's VaR.

    The p-value is that of independent exceptions simulated beside the same VaR series.
    """
    days, rate = forecasts.days, forecasts.rate
    if days < _LEAST_DAYS:
        return not_computed(f"The test needs {_LEAST_DAYS} days.")
    hits, var = forecasts.hits.astype(float), _standardised(forecasts.var[LAGS:])
    design = np.column_stack([np.ones(days - LAGS), *(hits[LAGS - lag : -lag] for lag in range(1, LAGS + 1)), var])
    coefficients, _, rank, _ = np.linalg.lstsq(design, hits[LAGS:] - rate, rcond=1e-9)
    statistic = np.square(design @ coefficients).sum() / (rate * forecasts.confidence)
    if days * rate > MOST_SIMULATED:
        return computed(statistic, chdtrc(rank, statistic))
    return computed(statistic, upper_p_value(statistic, _null(var, forecasts.confidence, seed)))


def null_p_values(forecasts: ForecastSeries, seed: int) -> list[Array]:
    """The p-value of each series simulated beside these forecasts; nothing if they are too few for the test."""
    if forecasts.days < _LEAST_DAYS:
        return []
    return [ranked_p_values(_null(_standardised(forecasts.var[LAGS:]), forecasts.confidence, seed))]


def _standardised(var: Array) -> Array:
    """Mean 0 and length 1; zeros if VaR is constant but for rounding."""
    centred = (var - var.mean()) / (np.abs(var).max() or 1.0)
    return centred / np.linalg.norm(centred) if np.abs(centred).max() > 1e-10 else np.zeros_like(var)


def _null(var: Array, confidence: float, seed: int) -> Array:
    """The part that the constant and the lags explain, plus what VaR adds to it (Frisch-Waugh)."""
    days = len(var) + LAGS
    histories = simulate_under_null(days, confidence, seed)
    inverse, coefficients, explained = _regression_on_lags(days, confidence, seed)
    padded = np.concatenate([np.zeros(LAGS), var, np.zeros(LAGS)])
    products = np.column_stack([histories.total(padded[lag:][histories.day]) for lag in range(LAGS + 1)])
    with_target = products[:, 0].copy()
    products[:, 0] = 0  # now the products of VaR with the constant and the lags
    covariance = with_target - np.einsum("si,si->s", products, coefficients)
    variance = 1 - np.einsum("si,si->s", np.einsum("sij,sj->si", inverse, products), products)
    added = np.where(variance > _COLLINEAR, covariance**2 / np.maximum(variance, _COLLINEAR), 0)
    return (explained + added) / (confidence * (1 - confidence))


@lru_cache(maxsize=32)
def _regression_on_lags(days: int, confidence: float, seed: int) -> tuple[Array, Array, Array]:
    """(X'X)^-1, the coefficients and the explained sum of squares of each simulated series, without VaR in X."""
    histories = simulate_under_null(days, confidence, seed)
    together = np.empty((histories.count, LAGS + 1, LAGS + 1))  # days with exceptions both i and j days before
    for gap in range(LAGS + 1):
        later = histories.pairs(gap)[1] if gap else np.arange(len(histories.day))
        day = histories.day[later]
        for lag in range(LAGS + 1 - gap):
            inside = later[(day >= LAGS - lag) & (day < days - lag)]
            together[:, lag, lag + gap] = together[:, lag + gap, lag] = histories.total(among=inside)
    gram = together.copy()
    gram[:, 0] = gram[:, :, 0] = np.diagonal(together, axis1=1, axis2=2)
    gram[:, 0, 0] = days - LAGS
    moments = together[:, 0] - (1 - confidence) * gram[:, 0]
    inverse = _generalised_inverse(gram)
    coefficients = np.einsum("sij,sj->si", inverse, moments)
    return inverse, coefficients, np.einsum("si,si->s", coefficients, moments)


def _generalised_inverse(gram: Array) -> Array:
    """Of matrices of counts. A lag without exceptions is common and cheap to set aside; other singularity is rare."""
    filled = gram + np.eye(LAGS + 1) * (gram == 0)
    singular = np.linalg.det(filled) < 0.5  # the determinants are whole numbers
    inverse = np.empty_like(gram)
    inverse[~singular] = np.linalg.inv(filled[~singular])
    inverse[singular] = np.linalg.pinv(filled[singular], rcond=1e-10, hermitian=True)
    return inverse
