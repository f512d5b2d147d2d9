"""Tests of ES that need only losses, VaR and ES. All are one-sided: they reject an ES that is too low."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincc, gammaln, ndtr, stdtrit

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.validation.null_distribution import (
    MOST_SIMULATED,
    ExceptionHistories,
    draws_for,
    ranked_p_values,
    simulate_under_null,
    upper_p_value,
)
from models.validation.series import ForecastSeries

_DEGREES = 1 / np.linspace(1 / 3, 1 / 1000, 24)
"""The Student laws that may stand in for the forecast distribution, from the heaviest to the all but normal."""


def es_bootstrap(excess: Array, seed: int) -> TestResult:
    """t = mean / (sd / sqrt(x)) of loss - ES on the x exceptions, against resamples of the centred values.

    After McNeil and Frey (2000). Each resample has its own sd, which keeps the size down when exceptions are few.
    """
    count = len(excess)
    if count < 2:
        return not_computed("The test needs two exceptions.")
    excess = excess / (np.abs(excess).max() or 1.0)
    if (spread := excess.std(ddof=1)) < 1e-10:
        return not_computed("Loss - ES is the same on every exception, so there is nothing to resample.")
    statistic = excess.mean() / spread * np.sqrt(count)
    if count > MOST_SIMULATED:
        return computed(statistic, ndtr(-statistic))
    indices = np.random.default_rng([seed, 2]).integers(count, size=(count, draws_for(count)))
    resamples = (excess - excess.mean())[indices]
    null = resamples.mean(axis=0) * np.sqrt(count) / np.maximum(resamples.std(axis=0, ddof=1), 1e-8 * spread)
    return computed(statistic, upper_p_value(statistic, null))


def acerbi_szekely(forecasts: ForecastSeries, seed: int) -> tuple[TestResult, TestResult]:
    """Z1 = 1 - mean(L / ES) over exceptions, and Z2 = 1 - sum(L / ES) / (n p) (Acerbi and Székely 2014).

    Both have mean 0 under right forecasts and fall when ES is too low. Every ES must be positive.
    The paper draws the null from each day's whole forecast, which is not at hand. Here a loss beyond VaR is
    VaR + (ES - VaR) Y, with Y generalised Pareto of mean 1, so each day's VaR and ES are exactly right.
    Only the shape of Y is assumed: see `_pareto_shape`.
    """
    assert forecasts.es is not None
    hits, expected = forecasts.hits, forecasts.days * forecasts.rate
    ratios = forecasts.loss[hits] / forecasts.es[hits]
    excess_share, shape = _excess_shares(forecasts)
    z2 = 1 - ratios.sum() / expected
    if expected > MOST_SIMULATED:
        variance = (forecasts.confidence + np.square(excess_share).mean() / (1 - 2 * shape)) / expected
        p_value = ndtr(z2 / np.sqrt(variance))
    else:
        p_value = upper_p_value(-z2, -_simulated_z2_and_ridge(forecasts, seed)[0])
    return _acerbi_szekely_1(ratios, excess_share[hits], shape, seed), computed(z2, p_value)


def acerbi_szekely_ridge(forecasts: ForecastSeries, seed: int) -> TestResult:
    """Z = mean((ES - VaR - (L - VaR)+ / p) / ES), the minimally biased test (Acerbi and Székely 2019).

    It is negative when ES is too low, and an error in VaR moves it only to second order. Every ES must be positive.
    The null is that of `acerbi_szekely`.
    """
    assert forecasts.es is not None
    excess = np.maximum(forecasts.loss - forecasts.var, 0)
    statistic = float(np.mean((forecasts.es - forecasts.var - excess / forecasts.rate) / forecasts.es))
    if forecasts.days * forecasts.rate <= MOST_SIMULATED:
        return computed(statistic, upper_p_value(-statistic, -_simulated_z2_and_ridge(forecasts, seed)[1]))
    excess_share, shape = _excess_shares(forecasts)
    variance = np.square(excess_share).mean() * ((1 + 1 / (1 - 2 * shape)) / forecasts.rate - 1) / forecasts.days
    return computed(statistic, ndtr(statistic / np.sqrt(variance)) if variance else float(statistic >= 0))


def null_p_values(forecasts: ForecastSeries, seed: int) -> list[Array]:
    """For Z1, Z2 and the ridge test, the p-value of each series simulated beside these forecasts.

    That of Z1, which is given the number of exceptions, is taken for an exponential tail: their sum is then gamma.
    """
    histories = simulate_under_null(forecasts.days, forecasts.confidence, seed)
    count, excesses = histories.total(), histories.total(_unit_pareto(histories.depth, 0))
    z2, ridge = _simulated_z2_and_ridge(forecasts, seed)
    return [gammaincc(np.maximum(count, 1), excesses), ranked_p_values(-z2), ranked_p_values(-ridge)]


def simulate_excesses(forecasts: ForecastSeries, seed: int) -> tuple[ExceptionHistories, Array]:
    """Exceptions under right forecasts, and Y = (L - VaR) / (ES - VaR) on each. Every ES must be positive."""
    return _simulated_excesses(forecasts.days, forecasts.confidence, seed, _excess_shares(forecasts)[1])


@lru_cache(maxsize=1)
def _simulated_excesses(days: int, confidence: float, seed: int, shape: float) -> tuple[ExceptionHistories, Array]:
    """Three tests of one verdict share these."""
    histories = simulate_under_null(days, confidence, seed)
    return histories, _unit_pareto(histories.depth, shape)


def _excess_shares(forecasts: ForecastSeries) -> tuple[Array, float]:
    """Each day's s = 1 - VaR / ES, so that L / ES = 1 + s (Y - 1) on an exception, and the shape of Y."""
    assert forecasts.es is not None
    shares = np.maximum(1 - forecasts.var / forecasts.es, 0)
    return shares, _pareto_shape(1 - float(np.median(shares)), forecasts.confidence)


def _simulated_z2_and_ridge(forecasts: ForecastSeries, seed: int) -> tuple[Array, Array]:
    shares, shape = _excess_shares(forecasts)
    histories, unit_excess = _simulated_excesses(forecasts.days, forecasts.confidence, seed, shape)
    own, expected = shares[histories.day], forecasts.days * forecasts.rate
    beyond_var = histories.total(own * unit_excess) / expected
    return 1 - histories.total(1 - own) / expected - beyond_var, shares.mean() - beyond_var


def _acerbi_szekely_1(ratios: Array, excess_share: Array, shape: float, seed: int) -> TestResult:
    """Z1, given the days on which the exceptions fell."""
    count = len(ratios)
    if not count:
        return not_computed("The test needs an exception.")
    statistic = 1 - ratios.mean()
    if count > MOST_SIMULATED:
        spread = np.sqrt(np.square(excess_share).sum() / (1 - 2 * shape)) / count
        return computed(statistic, ndtr(statistic / max(spread, 1e-12)))
    uniforms = np.random.default_rng([seed, 3]).random((draws_for(count), count))
    return computed(statistic, upper_p_value(-statistic, (_unit_pareto(uniforms, shape) - 1) @ excess_share / count))


def _unit_pareto(uniforms: Array, shape: float) -> Array:
    """Quantiles of the generalised Pareto law of mean 1; its variance is 1 / (1 - 2 shape)."""
    exponentials = -np.log1p(-uniforms)
    return np.expm1(shape * exponentials) * ((1 - shape) / shape) if shape else exponentials


def _pareto_shape(var_over_es: float, confidence: float) -> float:
    """The shape whose excesses vary as much, for their mean, as those of the Student law with this VaR / ES."""
    return float(np.interp(var_over_es, *_student_tails(confidence)))


@lru_cache(maxsize=64)
def _student_tails(confidence: float) -> tuple[Array, Array]:
    """VaR / ES and the matching shape for each of `_DEGREES`.

    With v degrees of freedom, quantile q and density f: ES = f(q) (v + q²) / ((v - 1) p), and
    E[L² | L > q] = ((v - 1) q ES + v) / (v - 2).
    """
    df = _DEGREES
    var = stdtrit(df, confidence)
    density = np.exp(gammaln((df + 1) / 2) - gammaln(df / 2) - (df + 1) / 2 * np.log1p(var**2 / df))
    es = density / np.sqrt(np.pi * df) * (df + var**2) / ((df - 1) * (1 - confidence))
    variance = ((df - 1) * var * es + df) / (df - 2) - es**2
    return var / es, (1 - (es - var) ** 2 / variance) / 2
