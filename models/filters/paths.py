"""A filter run forward from a known state: over observed returns, or along simulated paths."""

import math
from functools import lru_cache

import numpy as np

from models.arrays import Array, Integers
from models.filters.recursions import MEAN_ABSOLUTE_NORMAL
from models.filters.structure import Structure
from models.numerics.compiled import kernel

RETURN, SHOCK, NEWS, VARIANCE = range(4)
"""The rows of a state. NEWS is the shock as the variance sees it; a stress sets it apart from the mean's."""


class Paths:
    """Paths that start from one state (4 x memory, newest first), and their mean and variance on the coming day."""

    def __init__(
        self, structure: Structure, parameters: Array, state: Array, count: int = 1, ceiling: float = math.inf
    ) -> None:
        """`ceiling` caps the variance of every day after the first."""
        self._terms = _terms(np.array(parameters), *_layout(structure))
        self._state = np.repeat(state[:, :, None], count, axis=2)
        self._ceiling = ceiling
        self.mean, self.variance = np.empty(count), np.empty(count)
        self.capped = np.zeros(count, np.bool_)
        _predict(self._state, self._terms, self.mean, self.variance)

    @property
    def state(self) -> Array:
        """The first path's."""
        return self._state[:, :, 0].copy()

    def simulate(self, innovations: Array) -> Array:
        """The returns (days x paths) that follow from standardised innovations."""
        return self._run(innovations, False)[0]

    def observe(self, returns: Array) -> tuple[Array, Array]:
        """The shocks and variances of one path's observed returns."""
        shocks, variances = self._run(np.array(returns)[:, None], True)
        return shocks[:, 0], variances[:, 0]

    def _run(self, inputs: Array, observed: bool) -> tuple[Array, Array]:
        outputs, variances = np.empty(inputs.shape), np.empty(inputs.shape)
        now = (self.mean, self.variance, self.capped)
        _run(self._state, self._terms, now, self._ceiling, np.ascontiguousarray(inputs), observed, outputs, variances)
        return outputs, variances


def observe(
    structure: Structure, parameters: Array, state: Array, returns: Array
) -> tuple[Array, Array, Array, float, float]:
    """The shocks and volatilities of observed returns, then the state after them and the coming mean and volatility.

    It is `Paths.observe` in one compiled call, since a backtest does this for every asset on every day.
    """
    return _observed(parameters.copy(), *_layout(structure), state.copy(), returns.copy())


@lru_cache(maxsize=1024)
def _layout(structure: Structure) -> tuple[Integers, Integers, Integers, bool]:
    """The mean's lags, where each group of parameters starts, and whether the variance is exponential."""
    groups = ("ar", "ma", "break", "omega", "alpha", "gamma", "beta")
    starts = np.array([*(structure.at[group].start for group in groups), structure.at["beta"].stop])
    return *structure.lags, starts, structure.variance == "egarch"


@kernel
def _terms(parameters: Array, ar: Integers, ma: Integers, starts: Integers, exponential: bool) -> tuple:
    """The parameters by group, as `_predict` takes them."""
    phi, theta, shift, omega, alpha, gamma, beta, end = starts
    mean = parameters[0] + parameters[shift:omega].sum(), ar, ma, parameters[phi:theta], parameters[theta:shift]
    variance = parameters[alpha:gamma], parameters[gamma:beta], parameters[beta:end], parameters[omega], exponential
    return (*mean, *variance)


@kernel
def _observed(
    parameters: Array, ar: Integers, ma: Integers, starts: Integers, exponential: bool, state: Array, returns: Array
) -> tuple[Array, Array, Array, float, float]:
    """It overwrites `state`."""
    terms, path = _terms(parameters, ar, ma, starts, exponential), state.reshape((*state.shape, 1))
    mean, variance, shocks, variances = np.empty(1), np.empty(1), np.empty(len(returns)), np.empty(len(returns))
    _predict(path, terms, mean, variance)
    now = mean, variance, np.zeros(1, np.bool_)
    _run(path, terms, now, math.inf, returns.reshape(-1, 1), True, shocks.reshape(-1, 1), variances.reshape(-1, 1))
    return shocks, np.sqrt(variances), state, mean[0], math.sqrt(variance[0])


@kernel
def _predict(state: Array, terms: tuple, mean: Array, variance: Array) -> None:
    constant, ar, ma, phi, theta, alpha, gamma, beta, omega, exponential = terms
    paths = len(mean)
    mean.fill(constant)
    variance.fill(omega)
    for i in range(len(ar)):
        for p in range(paths):
            mean[p] += phi[i] * state[RETURN, ar[i] - 1, p]
    for i in range(len(ma)):
        for p in range(paths):
            mean[p] += theta[i] * state[SHOCK, ma[i] - 1, p]
    for i in range(len(alpha)):
        news, size, sign = state[NEWS, i], alpha[i], gamma[i] if len(gamma) else 0.0
        if exponential:
            for p in range(paths):
                z = news[p] / math.sqrt(state[VARIANCE, i, p])
                variance[p] += size * (abs(z) - MEAN_ABSOLUTE_NORMAL) + sign * z
        else:
            for p in range(paths):
                variance[p] += (size + (sign if news[p] < 0 else 0.0)) * news[p] * news[p]
    for j in range(len(beta)):
        past, weight = state[VARIANCE, j], beta[j]
        for p in range(paths):
            variance[p] += weight * (math.log(past[p]) if exponential else past[p])
    if exponential:
        for p in range(paths):
            variance[p] = math.exp(max(-200.0, min(variance[p], 200.0)))


@kernel
def _run(
    state: Array, terms: tuple, now: tuple, ceiling: float, inputs: Array, observed: bool, outputs: Array, used: Array
) -> None:
    mean, variance, capped = now
    paths = len(mean)
    for day in range(len(inputs)):
        for row in range(4):
            for lag in range(state.shape[1] - 1, 0, -1):
                for p in range(paths):
                    state[row, lag, p] = state[row, lag - 1, p]
        for p in range(paths):
            shock = inputs[day, p] - mean[p] if observed else inputs[day, p] * math.sqrt(variance[p])
            state[RETURN, 0, p] = mean[p] + shock
            state[SHOCK, 0, p] = state[NEWS, 0, p] = shock
            state[VARIANCE, 0, p] = used[day, p] = variance[p]
            outputs[day, p] = shock if observed else mean[p] + shock
        _predict(state, terms, mean, variance)
        for p in range(paths):
            if variance[p] > ceiling:
                variance[p], capped[p] = ceiling, True
