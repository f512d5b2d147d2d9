"""The weights that a rule may choose, and the solver that chooses among them."""

from dataclasses import dataclass, replace

import clarabel
import numpy as np
from scipy import sparse

from models.arrays import Array
from models.data.sample import Sample
from models.errors import FitError, InputError
from models.portfolios.spec import PortfolioSpec

MOST_WEIGHT = 1000.0
"""An open bound stands here, so that every program has an optimum; a solution that reaches it is refused."""
_ATTEMPTS = ((1e-11, 0.99), (1e-9, 0.99), (1e-8, 0.9), (1e-7, 0.6))
"""Tolerances and step fractions, tried in turn. A linear program starts at the second."""


@dataclass(frozen=True, eq=False)
class WeightConstraints:
    """Σw = 1, lowest ≤ w ≤ highest, Σ|w| ≤ leverage, and means · w ≥ floor."""

    name: str
    lowest: Array
    highest: Array
    leverage: float | None
    means: Array | None = None
    floor: float = 0.0

    @classmethod
    def of(cls, spec: PortfolioSpec, sample: Sample) -> "WeightConstraints":
        """Without the target return. Refuses limits that no weights meet."""
        lowest = np.full(len(sample.assets), -MOST_WEIGHT if spec.allow_short else 0.0)
        highest = np.full(len(sample.assets), MOST_WEIGHT)
        bounds = dict.fromkeys(sample.assets, spec.bounds) if isinstance(spec.bounds, list) else spec.bounds or {}
        for asset, (low, high) in bounds.items():
            at = sample.position(asset)
            lowest[at], highest[at] = lowest[at] if low is None else low, highest[at] if high is None else high
            if lowest[at] < 0 and not spec.allow_short:
                raise _infeasible(spec.name, f"the bounds of {asset} allow a short position; set allow_short")
            if lowest[at] > highest[at]:
                raise _infeasible(spec.name, f"{asset} must be at least {lowest[at]:g} and at most {highest[at]:g}")
        if lowest.sum() > 1 + 1e-9 or highest.sum() < 1 - 1e-9:
            edge = f"at least {lowest.sum():g}" if lowest.sum() > 1 else f"at most {highest.sum():g}"
            raise _infeasible(spec.name, f"weights must sum to 1, and within the bounds they sum to {edge}")
        nearest = np.clip(0, lowest, highest)
        least = float(np.abs(nearest).sum() + abs(1 - nearest.sum()))
        if spec.max_leverage is not None and least > spec.max_leverage + 1e-9:
            raise _infeasible(spec.name, f"the bounds need a leverage of {least:g}, above max_leverage")
        return cls(spec.name, lowest, highest, spec.max_leverage if spec.allow_short else None)

    @property
    def is_long_only(self) -> bool:
        """Whether no weight may be negative."""
        return bool(self.lowest.min() >= 0)

    def admits(self, weights: Array) -> bool:
        """Whether long weights that sum to 1 lie within the bounds and reach the target."""
        on_target = self.means is None or self.means @ weights >= self.floor
        return bool(on_target and (self.lowest <= weights).all() and (weights <= self.highest).all())

    def with_target(self, means: Array, floor: float) -> "WeightConstraints":
        scale = float(np.abs(means).max()) or 1.0
        return replace(self, means=means / scale, floor=floor / scale)

    def solve(self, quadratic: Array | None, linear: Array, rows: sparse.csc_array | None = None) -> Array:
        """Minimise xᵀ·quadratic·x/2 + linear·x with rows·x ≤ 0, where x is the weights and then any others.

        `quadratic` covers the weights alone. Returns x.
        """
        assets, given = len(self.lowest), len(linear)
        size = given + (assets if self.leverage else 0)  # bounds on |w| come last
        weights = np.eye(assets, size)
        capped = self.highest < 1 - (self.lowest.sum() - self.lowest)  # else the others' floors already cap it
        limits = [(weights.sum(axis=0), [1.0]), (weights[capped], self.highest[capped]), (-weights, -self.lowest)]
        if self.means is not None:
            limits.append((-self.means @ weights, [-self.floor]))
        if self.leverage:
            gross, zero = np.eye(assets, size, given), np.zeros(assets)
            limits += [(weights - gross, zero), (-weights - gross, zero), (gross.sum(axis=0), [self.leverage])]
        ceilings = np.concatenate([right for _, right in limits])
        sizes = np.maximum(np.abs(ceilings), 1)  # far limits, left unscaled, stall the solver
        matrix, ceilings = sparse.csc_array(np.vstack([left for left, _ in limits]) / sizes[:, None]), ceilings / sizes
        if rows is not None:
            rows.resize(rows.shape[0], size)
            matrix, ceilings = sparse.vstack([matrix, rows], "csc"), np.append(ceilings, np.zeros(rows.shape[0]))
        curvature = sparse.csc_array(np.zeros((1, 1)) if quadratic is None else np.triu(quadratic))
        curvature.resize(size, size)
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(ceilings) - 1)]
        costs = np.append(linear, np.zeros(size - given))
        for tolerance, step in _ATTEMPTS[quadratic is None :]:
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads, settings.max_step_fraction = False, 1, step
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
            settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 100 * tolerance
            solution = clarabel.DefaultSolver(curvature, costs, matrix, ceilings, cones, settings).solve()
            if solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                return np.array(solution.x[:given])
        raise FitError("solver_failed", f"Portfolio {self.name}: the solver stopped with {solution.status}.")

    def tidied(self, weights: Array) -> Array:
        """Weights within the solver's tolerance of 0 or of a bound are put on it."""
        if np.abs(weights).max() > 0.999 * MOST_WEIGHT:
            raise InputError(
                "unbounded_portfolio",
                f"Portfolio {self.name}: the best weights grow without limit. Give bounds or max_leverage.",
            )
        for edge in (np.zeros(len(weights)), self.lowest, self.highest):
            weights = np.where(np.abs(weights - edge) < 2e-8, edge, weights)
        weights = np.clip(weights, self.lowest, self.highest)
        weights[np.argmax(np.minimum(weights - self.lowest, self.highest - weights))] += 1 - weights.sum()
        return weights


def _infeasible(name: str, cause: str) -> InputError:
    return InputError("infeasible_portfolio", f"Portfolio {name}: {cause}.")
