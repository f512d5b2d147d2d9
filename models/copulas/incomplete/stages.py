"""Histories of unequal length, joined by regression.

Plain EM would crawl for an asset with 20 days in 5,000, and then overfit them. So assets are taken in stages, the
longest histories first. Each stage is fitted on its own days together with the earlier assets, and only its regression
on them is kept. For nested histories that is maximum likelihood (Anderson 1957, Stambaugh 1997).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array, Integers
from models.copulas.correlation import fewest_for_correlation
from models.copulas.interface import shared_days
from models.numerics.shrinkage import shrinkage_weight

FEWEST_SHARED_DAYS = 10
"""Two assets with fewer days in common have no correlation of their own."""
_ALIKE = 0.6
"""An asset joins a stage if it has this share of the days of the stage's longest history."""
_MOST_SWEEPS = 50


@dataclass(frozen=True, eq=False)
class Stage:
    """Assets with histories of like length, and the part of the sample on which they are fitted."""

    earlier: Integers
    """The assets of earlier stages that have values on these days."""
    own: Integers
    days: Integers
    shrunk: bool

    @property
    def assets(self) -> Integers:
        """The earlier assets, then the stage's own."""
        return np.concatenate([self.earlier, self.own])

    def of(self, sample: Array) -> Array:
        """The stage's part of a sample."""
        return sample[np.ix_(self.assets, self.days)]

    def join(self, whole: Array, scatter: Array) -> None:
        """Enter the stage's own assets in `whole`, from the scatter matrix of its part of the sample.

        With their slopes B on the earlier assets e and the residual scatter Ω, Σₒ. = BΣₑ. and Σₒₒ = BΣₑₑBᵀ + Ω.
        """
        split = len(self.earlier)
        slopes = np.linalg.solve(scatter[:split, :split], scatter[:split, split:]).T
        across = slopes @ whole[self.earlier]
        among = across[:, self.earlier] @ slopes.T + scatter[split:, split:] - slopes @ scatter[:split, split:]
        whole[self.own], whole[:, self.own] = across, across.T
        whole[np.ix_(self.own, self.own)] = (among + among.T) / 2


def plan_stages(uniforms: Array, shrinkage: bool) -> list[Stage]:
    """The stages, longest histories first. One that cannot be fitted unshrunk is shrunk even without `shrinkage`."""
    seen = ~np.isnan(uniforms)
    counts, taken = seen.sum(axis=1), np.zeros(len(seen), dtype=bool)
    stages = []
    while not taken.all():
        own = np.flatnonzero(~taken & (counts >= _ALIKE * counts[~taken].max()))
        days = np.flatnonzero(seen[own].any(axis=0))
        earlier = np.flatnonzero(taken & (seen[:, days].sum(axis=1) >= FEWEST_SHARED_DAYS))
        size, fewest = len(earlier) + len(own), int(counts[own].min())
        shrunk = shrinkage_weight(size, fewest) > 0 and (shrinkage or fewest < fewest_for_correlation(size))
        stages.append(Stage(earlier, own, days, shrunk))
        taken[own] = True
    return stages


def unknown_pairs(uniforms: Array) -> NDArray[np.bool_]:
    """Marks the pairs with too few days in common for a correlation of their own."""
    return (shared_days(uniforms) < FEWEST_SHARED_DAYS) & ~np.eye(len(uniforms), dtype=bool)


def unlink(correlation: Array, unknown: NDArray[np.bool_]) -> Array:
    """The matrix with no partial correlation between the pairs marked `unknown`, and its other entries as they are.

    That is the completion with the largest determinant (Dempster 1972). Each step solves for one asset's entries.
    """
    correlation, precision = correlation.copy(), np.linalg.inv(correlation)
    for _ in range(_MOST_SWEEPS):
        before = correlation.copy()
        for asset in np.flatnonzero(unknown.any(axis=1)):
            free = np.flatnonzero(unknown[asset])
            others = precision - np.outer(precision[asset], precision[asset] / precision[asset, asset])
            correlation[asset, free] -= np.linalg.solve(others[np.ix_(free, free)], others[free] @ correlation[asset])
            correlation[free, asset] = correlation[asset, free]
            residual = -others @ correlation[asset]
            residual[asset] = 1.0
            precision = others + np.outer(residual, residual / (residual @ correlation[asset]))
        if np.abs(correlation - before).max() < 1e-4:
            break
    return correlation
