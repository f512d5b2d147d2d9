"""How many trees a vine keeps, and what dropping the others costs."""

import math

import numpy as np

from models.arrays import Array
from models.copulas.correlation import estimate_correlation
from models.copulas.vines.edge import Tree
from models.errors import InputError
from models.notes import Note, info, warning
from models.numerics.student import student_quantile
from models.specs import CopulaSpec

MOST_ASSETS_UNTRUNCATED = 20
_MOST_AUTOMATIC_EDGES = 5_000
_MOST_EDGES = 20_000
_TOLERANCE = 0.01
"""The share of the common volatility that automatic truncation may lose."""


def is_automatic(spec: CopulaSpec, assets: int) -> bool:
    """Whether the fit chooses the number of trees: on request, and by default above 20 assets."""
    return spec.truncation == "auto" or (spec.truncation is None and assets > MOST_ASSETS_UNTRUNCATED)


def edge_count(assets: int, trees: int) -> int:
    """The pair copulas in the first trees of a vine, where tree k has d − k."""
    return trees * assets - trees * (trees + 1) // 2


def most_trees(spec: CopulaSpec, assets: int, observations: int) -> int:
    """The trees asked for, or the most that automatic truncation may keep. Refuses a vine too large to fit."""
    automatic = is_automatic(spec, assets)
    budget = _MOST_AUTOMATIC_EDGES if automatic else _MOST_EDGES
    affordable = max((trees for trees in range(1, assets) if edge_count(assets, trees) <= budget), default=1)
    supported = observations - 10
    if automatic:
        return min(affordable, observations // 5)
    trees = min(spec.truncation, assets - 1) if isinstance(spec.truncation, int) else assets - 1
    if trees > min(affordable, supported):
        raise InputError(
            "vine_too_large",
            f"A vine of {assets} assets on {observations} returns can have at most {min(affordable, supported)} trees "
            f"(at most {_MOST_EDGES} pair copulas, and 10 more returns than trees), not {trees}: lower the truncation "
            'or set it to "auto".',
        )
    return trees


class KeptVolatility:
    """The share of the assets' common volatility that the first trees of a vine reproduce.

    Dropped trees hold many small partial correlations of one sign, so a truncated vine understates the risk of a
    broad portfolio. The measure is the standard deviation of the normal scores' first principal component under a
    Gaussian vine with these trees and the sample's partial correlations (0 on independent edges), over that in the
    sample.
    """

    def __init__(self, uniforms: Array) -> None:
        scores = student_quantile(uniforms, math.inf)
        self._correlation = estimate_correlation(scores @ scores.T).matrix
        values, vectors = np.linalg.eigh(self._correlation)
        self._component = vectors[:, -1] / math.sqrt(values[-1])
        self._implied, self._precision = np.eye(len(uniforms)), np.eye(len(uniforms))

    def add(self, tree: Tree) -> None:
        """An edge fixes one more correlation, and joins its pair's two residuals in the precision matrix."""
        for edge in tree:
            first, second = edge.pair
            block = np.ix_(*[[first, second, *edge.given]] * 2)
            partial = 0.0
            if edge.copula.family != "independence":
                sample = _regression(self._correlation[block])[1]
                partial = sample[0, 1] / math.sqrt(sample[0, 0] * sample[1, 1])
            slopes, left = _regression(self._implied[block])
            spread = np.sqrt(np.maximum(left.diagonal(), 1e-12))
            self._implied[first, second] += partial * spread.prod() - left[0, 1]
            self._implied[second, first] = self._implied[first, second]
            residuals = np.hstack([np.eye(2), -slopes.T]) / spread[:, None]
            gain = np.array([[partial**2, -partial], [-partial, partial**2]]) / (1 - partial**2)
            self._precision[block] += residuals.T @ gain @ residuals

    @property
    def share(self) -> float:
        """The common volatility under the trees added so far, over that in the sample."""
        return math.sqrt(self._component @ np.linalg.solve(self._precision, self._component))

    @property
    def enough(self) -> bool:
        """Whether the share is within 1% of the whole."""
        return abs(self.share - 1) <= _TOLERANCE

    def notes(self, trees: int, automatic: bool) -> tuple[Note, ...]:
        """Truncation is always noted; so is a loss of more than 2% through edges taken as independent."""
        share, every = self.share, len(self._precision) - 1
        loss = f" The risk of a broad portfolio is understated by about {1 - share:.0%}" * (share < 1 - 2 * _TOLERANCE)
        if trees < every:
            message = (
                f"The vine is truncated{' automatically' if automatic else ''} after {trees} of {every} trees; later "
                f"pairs are taken as independent. Those trees carry about {share:.0%} of the volatility of the assets' "
                f"common movement.{loss and loss + ': keep more trees, or use the student family.'}"
            )
            return ((warning if loss else info)("vine_truncated", message),)
        message = (
            f"The vine takes many weakly dependent pairs as independent.{loss}: leave independence out of families."
        )
        return (warning("vine_too_sparse", message),) if loss else ()


def _regression(correlation: Array) -> tuple[Array, Array]:
    """The slopes of the first two variables on the others, and the covariance of their residuals."""
    slopes = np.asarray(np.linalg.solve(correlation[2:, 2:], correlation[2:, :2]), dtype=np.float64)
    return slopes, correlation[:2, :2] - correlation[:2, 2:] @ slopes
