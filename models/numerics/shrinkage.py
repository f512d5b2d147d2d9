"""Non-linear shrinkage of correlation and covariance matrices, for samples with few observations per series."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csgraph, csr_array

from models.arrays import Array

AMPLE_OBSERVATIONS = 5
"""With this many observations per series, a sample correlation is used as it is."""

_FOLDS = 10
_NEGLIGIBLE = 1e-10
"""An eigenvalue of a correlation matrix below this is rounding error."""
_CLOSE = 0.7
"""The absolute correlation from which two series may hedge each other closely."""


def is_wide(series: int, observations: int) -> bool:
    """Whether there are fewer than five observations per series, so that the correlation should be shrunk."""
    return series > 1 and observations < AMPLE_OBSERVATIONS * series


@dataclass(frozen=True, eq=False)
class ShrunkCorrelation:
    """A correlation matrix with shrunk eigenvalues."""

    matrix: Array
    effective_parameters: int
    """n/2 (d − Σ λ/λ̂), for sample eigenvalues λ and shrunk ones λ̂: how far the sample's normal log-likelihood
    exceeds that of new data, which is what AIC charges for."""


def shrunk_covariance(centred: Array) -> Array:
    """The covariance of rows of mean zero, one per series: their own variances (divisor n − 1), correlation shrunk."""
    scale = np.sqrt((centred**2).sum(axis=1) / (centred.shape[1] - 1))
    return shrunk_correlation(centred).matrix * np.outer(scale, scale)


def shrunk_correlation(centred: Array) -> ShrunkCorrelation:
    """The correlation of rows of mean zero, one per series, with cross-validated eigenvalues.

    Shrinkage takes a small eigenvalue for noise, and would loosen a true hedge. So where it lowers a close pair's
    correlation by more than sampling error, one of the two is replaced by its residual on the other, the matrix is
    shrunk again, and the replacement is undone. The pair then has its sample correlation.
    """
    rows = _unit_rows(centred)
    sample, shrunk = rows @ rows.T, _shrink_eigenvalues(rows)
    links = _loosened_pairs(sample, shrunk.matrix, rows)
    if not links:
        return shrunk
    residuals = rows.copy()
    for parent, child in links:
        residuals[child] -= sample[parent, child] * rows[parent]
    lengths = np.linalg.norm(residuals, axis=1)
    shrunk = _shrink_eigenvalues(_unit_rows(residuals))
    matrix = shrunk.matrix
    for parent, child in links:
        overlap = matrix[parent, child]  # a residual has none with its parent, so it is taken out again
        own = lengths[child] / math.sqrt(1 - overlap**2)
        for side in (matrix, matrix.T):
            side[child] = own * side[child] + (sample[parent, child] - own * overlap) * side[parent]
    return ShrunkCorrelation(_scaled(matrix), shrunk.effective_parameters + len(links))


def _unit_rows(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def _scaled(matrix: Array) -> Array:
    scale = 1 / np.sqrt(matrix.diagonal())
    correlation = (matrix + matrix.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _shrink_eigenvalues(rows: Array) -> ShrunkCorrelation:
    """Keep the eigenvectors. The k-th eigenvalue becomes the variance of held-out days along the k-th eigenvector of
    the other days, over ten folds, made to fall with k by isotonic regression.
    """
    size, days = rows.shape
    by_days = size > days  # then the days' inner products have the same eigenvalues, and are the smaller matrix
    products = rows.T @ rows if by_days else rows @ rows.T
    variances = np.zeros(size)
    for fold in range(min(_FOLDS, days)):
        out = np.arange(days) % _FOLDS == fold
        held = rows[:, out]
        values, vectors = _principal(products[np.ix_(~out, ~out)] if by_days else products - held @ held.T)
        along = products[np.ix_(out, ~out)] @ vectors / np.sqrt(values) if by_days else held.T @ vectors
        variances[: len(values)] += (along**2).sum(axis=0)
        if unseen := size - len(values):  # directions in which the other days do not vary share what is left
            variances[len(values) :] += ((held**2).sum() - (along**2).sum()) / unseen
    shrunk = np.maximum(isotonic_regression(variances, increasing=False).x, _NEGLIGIBLE)
    values, vectors = _principal(products)
    if by_days:
        vectors = rows @ (vectors / np.sqrt(values))
    kept = shrunk[: len(values)]
    matrix = (vectors * (kept - shrunk[-1])) @ vectors.T + shrunk[-1] * np.eye(size)
    optimism = days / 2 * (size - (values / kept).sum())
    return ShrunkCorrelation(_scaled(matrix), round(min(max(optimism, size), math.comb(size, 2))))


def _principal(products: Array) -> tuple[Array, Array]:
    """The positive eigenvalues, the largest first, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(products)
    order = np.flatnonzero(values > _NEGLIGIBLE)[::-1]
    return values[order], vectors[:, order]


def _loosened_pairs(sample: Array, shrunk: Array, rows: Array) -> list[tuple[int, int]]:
    """(parent, child), parents first, along the tightest spanning forest of the close pairs that shrinkage loosened.

    Fisher's atanh ρ has the standard error √(κ/3n) in elliptical data of kurtosis κ, and the largest of k pairs'
    errors is about √(2 ln k) times that.
    """
    first, second = np.nonzero(np.triu(np.abs(sample) > _CLOSE, 1))
    before, after = (np.minimum(np.abs(each[first, second]), 1 - _NEGLIGIBLE) for each in (sample, shrunk))
    variance = max(float((rows**4).sum(axis=1).mean()) / 3, 1 / rows.shape[1])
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
    return links
