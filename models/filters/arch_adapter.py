"""The adapter to arch's variance processes and distributions. arch is slow to import, so it loads on first use."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from models.arrays import Array
from models.specs import AnyVariance, Innovations

_PROCESSES: dict[AnyVariance, Callable[[ModuleType, int, int], Any]] = {
    "garch": lambda arch, p, q: arch.GARCH(p, 0, q),
    "igarch": lambda arch, p, q: arch.GARCH(p, 0, q),
    "gjr": lambda arch, p, q: arch.GARCH(p, p, q),
    "egarch": lambda arch, p, q: arch.EGARCH(p, p, q),
    "aparch": lambda arch, p, q: arch.APARCH(p, p, q),
    "figarch": lambda arch, p, q: arch.FIGARCH(p, q),
}
"""From the lags of shocks and of variances. The first four have kernels of ours, and come here only with `ged`.

Another needs a line here and its name in `AnyVariance`, if a power of its volatility is linear in that power of past
shocks, as in TARCH, HARCH and MIDAS. Of its parameters, only `omega` may have units.
"""
_DISTRIBUTIONS: dict[Innovations, str] = {
    "normal": "Normal",
    "student": "StudentsT",
    "skew_student": "SkewStudent",
    "ged": "GeneralizedError",
}
_UNIT_SHOCKS = np.array([1.0, -1.0])


class Limits(NamedTuple):
    """The parameters allowed: within `bounds`, and with `rows @ parameters >= floors`."""

    bounds: list[tuple[float, float]]
    rows: Array
    floors: Array


def _arch() -> ModuleType:
    from arch import univariate

    return univariate


class ArchProcess:
    """One of arch's variance recursions, in the units of the shocks that it is given. Not to be shared by threads."""

    def __init__(self, variance: AnyVariance, shock_lags: int, variance_lags: int) -> None:
        self._process = _PROCESSES[variance](_arch(), shock_lags, variance_lags)
        self.names = [name.replace("[", "").replace("]", "") for name in self._process.parameter_names()]

    def power(self, parameters: Array) -> float:
        """The δ for which the recursion is in σ^δ."""
        return float(parameters[self.names.index("delta")] if "delta" in self.names else self._process.power)

    def limits(self) -> Limits:
        """For shocks of variance 1."""
        return Limits(self._process.bounds(_UNIT_SHOCKS), *self._process.constraints())

    def start(self, shocks: Array) -> Array:
        """The best of arch's grid of starting values."""
        return np.array(self._process.starting_values(shocks))

    def variances(self, parameters: Array, shocks: Array, first_shocks: Array | None = None) -> Array:
        """σ² of each day. The days before the first are backcast from `first_shocks`, by default the shocks."""
        backcast = self._process.backcast(shocks if first_shocks is None else first_shocks)
        unbounded = np.tile([np.finfo(float).tiny, np.inf], (len(shocks), 1))
        return self._process.compute_variance(np.array(parameters), shocks, np.empty(len(shocks)), backcast, unbounded)


class ArchDistribution:
    """One of arch's distributions of unit variance."""

    def __init__(self, innovations: Innovations) -> None:
        self._distribution = getattr(_arch(), _DISTRIBUTIONS[innovations])()
        self.bounds: list[tuple[float, float]] = self._distribution.bounds(_UNIT_SHOCKS)

    def start(self, residuals: Array) -> Array:
        """arch's starting values for these standardised residuals."""
        return np.array(self._distribution.starting_values(residuals))

    def log_densities(self, shape: Array, shocks: Array, variances: Array) -> Array:
        """ln f(ε/σ) − ln σ of each day. A shape beyond arch's bounds counts as on them."""
        shape = np.clip(shape, *np.reshape(self.bounds, (-1, 2)).T)
        return self._distribution.loglikelihood(shape, shocks, variances, individual=True)
