"""The joint log-likelihood of our ARMA mean with arch's variance process and distribution, and its maximisation."""

import math

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from models.arrays import Array
from models.deadline import check_deadline
from models.filters.arch_adapter import ArchDistribution, ArchProcess
from models.filters.likelihood import is_stable
from models.filters.recursions import arma_shocks
from models.filters.structure import Structure, constraints
from models.numerics.likelihood import NO_CURVATURE, Maximum, orthogonal_to

_TOLERANCE = 1e-9
"""Of the log-likelihood per day."""
_OUTSIDE = 1e3
"""What the optimiser is told outside the model: far worse than any minus log-likelihood per day, yet finite."""
_FEASIBLE = 1e-7
_MOST_ITERATIONS = 300
_STEP, _MEAN_STEP = 1e-5, 1e-2
"""Of the scores' differences. |ε|^δ and the GED have a kink wherever a shock is 0, so the mean's step spans many."""


class ArchLikelihood:
    """Offers what `FilterLikelihood` does, with numerical derivatives. Its arrays hold the last point evaluated."""

    def __init__(self, structure: Structure, returns: Array, break_at: int | None = None) -> None:
        self.structure, self.scale = structure, float(returns.std())
        self.y = returns / self.scale
        self.y_mean = float(self.y.mean())
        self.break_at = break_at if structure.has_break else None
        self._process = ArchProcess(structure.variance, structure.arch, structure.garch)
        self._distribution = ArchDistribution(structure.innovations)
        self.shocks, self.variances = np.empty((2, len(returns)))
        self._shock_slopes = np.empty((structure.variance_at.start, len(returns)))

    def _log_densities(self, point: Array) -> Array:
        structure, at = self.structure, self.structure.at
        ar, ma = structure.lags
        if not (is_stable(ar, point[at["ar"]], 1.0) and is_stable(ma, point[at["ma"]], -1.0)):
            return np.full(len(self.y), np.nan)
        arma_shocks(self.y, self.y_mean, point, ar, ma, self.break_at or len(self.y), self.shocks, self._shock_slopes)
        with np.errstate(all="ignore"):
            values = structure.parameters(point, 1.0)
            self.variances = self._process.variances(values[structure.variance_at], self.shocks)
            return self._distribution.log_densities(values[structure.variance_at.stop :], self.shocks, self.variances)

    def value(self, point: Array) -> float:
        """The log-likelihood of the scaled series; minus infinity outside the model."""
        with np.errstate(all="ignore"):
            total = float(self._log_densities(np.array(point)).sum())
        return total if math.isfinite(total) else -math.inf

    def __call__(self, point: Array) -> tuple[float, Array]:
        steps = np.where(np.arange(len(point)) < self.structure.variance_at.start, _MEAN_STEP, _STEP)
        with np.errstate(all="ignore"):
            rises = [self._log_densities(point + move) - self._log_densities(point - move) for move in np.diag(steps)]
            self.scores = np.array(rises) / (2 * steps[:, None])
            gradient = self.scores.sum(axis=1)
        return (self.value(point) if np.isfinite(gradient).all() else -math.inf), gradient

    def information(self) -> Array:
        """The outer product of the scores, Σ ssᵀ (the BHHH approximation)."""
        return self.scores @ self.scores.T

    def start(self) -> Array:
        """A constant mean, with arch's starting values for the rest."""
        structure, shocks = self.structure, self.y - self.y_mean
        values = np.zeros(len(structure.names))
        values[structure.at["mu"]] = self.y_mean
        values[structure.variance_at] = own = self._process.start(shocks)
        residuals = shocks / np.sqrt(self._process.variances(own, shocks))
        values[structure.variance_at.stop :] = self._distribution.start(residuals)
        if structure.variance == "igarch":
            values[structure.variance_at][1:] /= structure.persistence(values)
        return structure.point(values, 1.0)

    def maximise(self, start: Array) -> Maximum:
        """By SLSQP, as arch does it, which copes with kinks. A point outside the constraints has not converged."""
        region = constraints(self.structure)[0]
        limits = [LinearConstraint(region.rows, region.floors)]
        if len(held := orthogonal_to(region.moves)):
            limits.append(LinearConstraint(held, held @ start, held @ start))

        def loss(point: Array) -> float:
            check_deadline()
            return min(-self.value(point) / len(self.y), _OUTSIDE)

        options = {"ftol": _TOLERANCE, "maxiter": _MOST_ITERATIONS}
        found = minimize(loss, start, method="SLSQP", bounds=self._bounds(), constraints=limits, options=options)
        value, feasible = self.value(found.x), (region.rows @ found.x - region.floors).min() > -_FEASIBLE
        return Maximum(found.x, value, bool(found.success and feasible and math.isfinite(value)), NO_CURVATURE)

    def _bounds(self) -> list[tuple[float, float]]:
        """The constraints on single parameters. SLSQP keeps to bounds at every step, but to the others only at last."""
        region = constraints(self.structure)[0]
        low, high = np.full((2, len(self.structure.names)), [[-np.inf], [np.inf]])
        for row, floor in zip(region.rows, region.floors, strict=True):
            if len(places := np.flatnonzero(row)) == 1:
                if (weight := row[places[0]]) > 0:
                    low[places] = np.maximum(low[places], floor / weight)
                else:
                    high[places] = np.minimum(high[places], floor / weight)
        return list(zip(low, high, strict=True))
