"""Non-linear shrinkage of correlation and covariance matrices, for samples with few observations per series."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csgraph, csr_array

from models.arrays import Array
from models.numerics.parallel import parallel_map

AMPLE_OBSERVATIONS = 5
"""With fewer observations per series, a sample is wide."""
_FREE_SERIES, _RAMP = 5, (0.04, 0.07)
"""Shrinkage sets in between these numbers of series per observation, not counting the first few series."""

_FOLDS = 10
_HIDDEN_SHARE = 2 / 3
"""Folds have fewer days than the sample, and overstate what it hides. This share was set by simulation."""
_BANDWIDTH_POWER = 0.35
"""The rate at which the smoothing of the eigenvalues narrows as series are added."""
_NEARLY_SQUARE = 0.8
"""With series and days closer than this ratio, the formula leaves the smallest eigenvalues too small."""
_NEGLIGIBLE = 1e-10
"""An eigenvalue of a correlation matrix below this is rounding error."""
_CLOSE = 0.7
"""The absolute correlation from which two series may hedge each other closely."""
MANY_SERIES = 100
"""From this many series, cross-validation is slow and its large-sample formula is close to it."""

Links = tuple[tuple[int, int], ...]
"""Close pairs that keep their sample correlation, as (parent, child), parents first."""


def is_wide(series: int, observations: int) -> bool:
    """Whether there are fewer than five observations per series, so that the sample correlation is of little use."""
    return series > 1 and observations < AMPLE_OBSERVATIONS * series


def shrinkage_weight(series: int, observations: int) -> float:
    """The weight of the shrunk correlation against the sample's, which rises from 0 to 1 as a sample widens.

    Under the sample's, the least risky mix seems to have 1 - series/observations of its true volatility.
    """
    if is_wide(series, observations):
        return 1.0
    return float(np.interp((series - _FREE_SERIES) / observations, _RAMP, (0, 1)))


@dataclass(frozen=True, eq=False)
class ShrunkCorrelation:
    """A correlation matrix with shrunk eigenvalues."""

    matrix: Array
    effective_parameters: int
    """n/2 (d − Σ λ/λ̂), for sample eigenvalues λ and shrunk ones λ̂: how far the sample's normal log-likelihood
    exceeds that of new data, which is what AIC charges for."""
    links: Links = ()


_Shrink = Callable[[Array, Array], ShrunkCorrelation]
"""From unit rows, and the money that a unit of each one's volatility takes (the budget; zeros if it is unknown)."""


def shrunk_covariance(centred: Array) -> Array:
    """The covariance of rows of mean zero, one per series: their own variances (divisor n − 1), correlation shrunk."""
    scale = np.sqrt((centred**2).sum(axis=1) / (centred.shape[1] - 1))
    return shrunk_correlation(centred, scale).matrix * np.outer(scale, scale)


def shrunk_correlation(centred: Array, volatilities: Array | None = None) -> ShrunkCorrelation:
    """The correlation of rows of mean zero, one per series, with cross-validated eigenvalues.

    Shrinkage takes a small eigenvalue for noise, and would loosen a true hedge. So where it lowers a close pair's
    correlation by more than sampling error, one of the two is replaced by its residual on the other, the matrix is
    shrunk again, and the replacement is undone. The pair then has its sample correlation.

    Given the series' `volatilities`, it also restores the risk that hides from an optimiser: see `_cross_validated`.
    """
    rows = _unit_rows(centred)
    # What a unit of each row costs, as a share of a portfolio's value.
    budget = np.zeros(len(rows)) if volatilities is None else 1 / np.where(volatilities > 0, volatilities, np.inf)
    links = provisional_correlation(rows).links if len(rows) >= MANY_SERIES else None
    return _shrunk(rows, budget, _cross_validated, links)


def provisional_correlation(centred: Array, links: Links | None = None) -> ShrunkCorrelation:
    """Nearly `shrunk_correlation`, for the steps of an iteration. With many series it takes a tenth of the time.

    The `links` of an earlier step save looking for them again.
    """
    if len(centred) < MANY_SERIES:
        return shrunk_correlation(centred)
    return _shrunk(_unit_rows(centred), np.zeros(len(centred)), _by_formula, links)


def _shrunk(rows: Array, budget: Array, shrink: _Shrink, links: Links | None) -> ShrunkCorrelation:
    """The correlation of unit rows, shrunk by its weight. Without `links`, it finds the pairs that need them."""
    shrunk = _keeping(links or (), rows, budget, shrink)
    if links is None and (links := _loosened_pairs(rows @ rows.T, shrunk.matrix, rows)):
        shrunk = _keeping(links, rows, budget, shrink)
    if (weight := shrinkage_weight(*rows.shape)) == 1:
        return shrunk
    matrix = weight * shrunk.matrix + (1 - weight) * rows @ rows.T
    np.fill_diagonal(matrix, 1.0)
    parameters = weight * shrunk.effective_parameters + (1 - weight) * math.comb(len(rows), 2)
    return ShrunkCorrelation(matrix, round(parameters), shrunk.links)


def _keeping(links: Links, rows: Array, budget: Array, shrink: _Shrink) -> ShrunkCorrelation:
    """The shrunk correlation of unit rows, in which the linked pairs keep their own."""
    residuals, costs, slopes = rows.copy(), budget.copy(), [rows[parent] @ rows[child] for parent, child in links]
    for (parent, child), slope in zip(links, slopes, strict=True):
        residuals[child] -= slope * rows[parent]
        costs[child] -= slope * budget[parent]
    lengths = np.linalg.norm(residuals, axis=1)
    shrunk = shrink(_unit_rows(residuals), costs / np.where(lengths > math.sqrt(_NEGLIGIBLE), lengths, np.inf))
    matrix = shrunk.matrix
    for (parent, child), slope in zip(links, slopes, strict=True):
        overlap = matrix[parent, child]  # a residual has none with its parent, so it is taken out again
        own = lengths[child] / math.sqrt(1 - overlap**2)
        for side in (matrix, matrix.T):
            side[child] = own * side[child] + (slope - own * overlap) * side[parent]
    return ShrunkCorrelation(_scaled(matrix), shrunk.effective_parameters + len(links), links)


def _unit_rows(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def _scaled(matrix: Array) -> Array:
    scale = 1 / np.sqrt(matrix.diagonal())
    correlation = (matrix + matrix.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _cross_validated(rows: Array, budget: Array) -> ShrunkCorrelation:
    """Keep the eigenvectors. The k-th eigenvalue becomes the variance of held-out days along the k-th eigenvector of
    the other days, over ten folds, made to fall with k by isotonic regression.

    The sample's eigenvectors miss a part of the market, so the fully invested mix of least variance still has more
    variance on held-out days than it should. That excess is added to every covariance. It changes neither that mix
    nor the risk of any hedge that costs nothing.
    """
    size, days = rows.shape
    by_days = size > days  # then the days' inner products have the same eigenvalues, and are the smaller matrix
    products = rows.T @ rows if by_days else rows @ rows.T

    def fold(number: int) -> _Fold:
        out = np.arange(days) % _FOLDS == number
        held = rows[:, out]
        values, vectors = _principal(products[np.ix_(~out, ~out)] if by_days else products - held @ held.T)
        if by_days:
            vectors /= np.sqrt(values)
            return _Fold(held, products[np.ix_(out, ~out)] @ vectors, budget @ rows[:, ~out] @ vectors)
        return _Fold(held, held.T @ vectors, budget @ vectors)

    folds = list(parallel_map(fold, range(min(_FOLDS, days)), size))
    variances = _falling(sum((each.variances() for each in folds), np.zeros(size)))
    hidden = max(sum(each.hidden_variance(variances, budget, days) for each in folds), 0.0) if budget.any() else 0.0
    return _with_eigenvalues(variances, *_components(rows, products), days, math.sqrt(_HIDDEN_SHARE * hidden) * budget)


@dataclass(frozen=True, eq=False)
class _Fold:
    """Some held-out days, seen along the eigenvectors of the other days."""

    held: Array
    """Series × days."""
    along: Array
    """Days × eigenvectors."""
    costs: Array
    """The budget of each eigenvector."""

    def variances(self) -> Array:
        """The days' sum of squares along each. Directions in which the other days do not vary share what is left."""
        seen, unseen = (self.along**2).sum(axis=0), len(self.held) - len(self.costs)
        return np.append(seen, np.full(unseen, ((self.held**2).sum() - seen.sum()) / (unseen or 1)))

    def hidden_variance(self, variances: Array, budget: Array, days: int) -> float:
        """The least-variance mix's sum of squares on these days, less what the eigenvalues `variances` promise."""
        precisions, rest = 1 / variances[: len(self.costs)], 1 / variances[-1]
        weights = (precisions - rest) * self.costs
        total = weights @ self.costs + rest * (budget @ budget)
        mix = (self.along @ weights + rest * (budget @ self.held)) / total
        return float(mix @ mix - len(mix) / days / total)


def _by_formula(rows: Array, budget: Array) -> ShrunkCorrelation:
    """Quadratic-inverse shrinkage (Ledoit and Wolf 2022), which has the same limit as `_cross_validated`.

    With c series per day, 1/λ̂ = |1 − c + c θ|²/λ, where θ(λ) is the mean over j of 1/(1 − λⱼ/λ − ih) and h is a
    bandwidth. With c > 1 it is |θ|²/λ, and (c − 1) mean(1/λ) in the directions that the days do not span.
    """
    size, days = len(rows), rows.shape[1] - 1
    if min(size, days) > _NEARLY_SQUARE * max(size, days):
        return _cross_validated(rows, budget)
    centred = rows - rows.mean(axis=1, keepdims=True)
    values, vectors = _components(centred, centred.T @ centred if size > rows.shape[1] else centred @ centred.T)
    if len(values) < min(size, days):  # the formula does not hold for series that determine one another
        return _cross_validated(rows, budget)
    c = size / days
    bandwidth = (min(c, 1 / c) ** 2 / size) ** _BANDWIDTH_POWER
    theta = (1 / (1 - values / values[:, None] - 1j * bandwidth)).mean(axis=1)
    variances = values / np.abs(theta if c > 1 else 1 - c + c * theta) ** 2
    if c > 1:
        variances = np.append(variances, np.full(size - days, 1 / ((c - 1) * np.mean(1 / values))))
    return _with_eigenvalues(_falling(variances), values, vectors, days, np.zeros(size))


def _components(rows: Array, products: Array) -> tuple[Array, Array]:
    """`_principal` of the rows' inner products, from those or, if it is the smaller matrix, from the days'."""
    values, vectors = _principal(products)
    return values, rows @ (vectors / np.sqrt(values)) if len(products) < len(rows) else vectors


def _falling(variances: Array) -> Array:
    return np.maximum(isotonic_regression(variances, increasing=False).x, _NEGLIGIBLE)


def _with_eigenvalues(shrunk: Array, values: Array, vectors: Array, days: int, common: Array) -> ShrunkCorrelation:
    """The correlation with these eigenvectors, their sample eigenvalues replaced, and one more factor, `common`."""
    size = len(vectors)
    kept = shrunk[: len(values)]
    root = vectors * np.sqrt(kept - shrunk[-1])
    matrix = root @ root.T + shrunk[-1] * np.eye(size) + np.outer(common, common)
    optimism = days / 2 * (size - (values / kept).sum())
    return ShrunkCorrelation(_scaled(matrix), round(min(max(optimism, size), math.comb(size, 2))))


def _principal(products: Array) -> tuple[Array, Array]:
    """The positive eigenvalues, the largest first, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(products)
    order = np.flatnonzero(values > _NEGLIGIBLE)[::-1]
    return values[order], vectors[:, order]


def _loosened_pairs(sample: Array, shrunk: Array, rows: Array) -> Links:
    """(parent, child), parents first, along the tightest spanning forest of the close pairs that shrinkage loosened.

    Fisher's atanh ρ has the standard error √(κ/3n) in elliptical data of kurtosis κ, and the largest of k pairs'
    errors is about √(2 ln k) times that.
    """
    first, second = np.nonzero(np.triu(np.abs(sample) > _CLOSE, 1))
    before, after = (np.minimum(np.abs(each[first, second]), 1 - _NEGLIGIBLE) for each in (sample, shrunk))
    variance = max(float(np.square(rows * rows).sum(axis=1).mean()) / 3, 1 / rows.shape[1])
    loosened = np.arctanh(before) - np.arctanh(after) > math.sqrt(
        2 * math.log(math.comb(len(sample), 2) + 1) * variance
    )
    gaps = csr_array((1 - before[loosened], (first[loosened], second[loosened])), shape=sample.shape)
    forest = csgraph.minimum_spanning_tree(gaps)
    links: list[tuple[int, int]] = []
    reached: set[int] = set()
    for root in np.unique(first[loosened]).tolist():
        if root not in reached:
            order, parents = csgraph.breadth_first_order(forest, root, directed=False)
            links += [(int(parents[child]), child) for child in order[1:].tolist()]
            reached.update(order.tolist())
    return tuple(links)
