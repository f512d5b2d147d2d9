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
"""With this many observations per series, a sample correlation is used as it is."""

_FOLDS = 10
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
    """Whether there are fewer than five observations per series, so that the correlation should be shrunk."""
    return series > 1 and observations < AMPLE_OBSERVATIONS * series


@dataclass(frozen=True, eq=False)
class ShrunkCorrelation:
    """A correlation matrix with shrunk eigenvalues."""

    matrix: Array
    effective_parameters: int
    """n/2 (d − Σ λ/λ̂), for sample eigenvalues λ and shrunk ones λ̂: how far the sample's normal log-likelihood
    exceeds that of new data, which is what AIC charges for."""
    links: Links = ()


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
    if len(rows) >= MANY_SERIES:
        return _keeping(provisional_correlation(rows).links, rows, _cross_validated)
    return _keeping_loosened(rows, _cross_validated)


def provisional_correlation(centred: Array, links: Links | None = None) -> ShrunkCorrelation:
    """Nearly `shrunk_correlation`, for the steps of an iteration. With many series it takes a tenth of the time.

    The `links` of an earlier step save looking for them again.
    """
    if len(centred) < MANY_SERIES:
        return shrunk_correlation(centred)
    rows = _unit_rows(centred)
    return _keeping_loosened(rows, _by_formula) if links is None else _keeping(links, rows, _by_formula)


def _keeping_loosened(rows: Array, shrink: Callable[[Array], ShrunkCorrelation]) -> ShrunkCorrelation:
    """The shrunk correlation of unit rows, in which the close pairs that `shrink` would loosen keep their own."""
    shrunk = shrink(rows)
    links = _loosened_pairs(rows @ rows.T, shrunk.matrix, rows)
    return _keeping(links, rows, shrink) if links else shrunk


def _keeping(links: Links, rows: Array, shrink: Callable[[Array], ShrunkCorrelation]) -> ShrunkCorrelation:
    """The shrunk correlation of unit rows, in which the linked pairs keep their own."""
    residuals, slopes = rows.copy(), [rows[parent] @ rows[child] for parent, child in links]
    for (parent, child), slope in zip(links, slopes, strict=True):
        residuals[child] -= slope * rows[parent]
    lengths = np.linalg.norm(residuals, axis=1)
    shrunk = shrink(_unit_rows(residuals))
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


def _cross_validated(rows: Array) -> ShrunkCorrelation:
    """Keep the eigenvectors. The k-th eigenvalue becomes the variance of held-out days along the k-th eigenvector of
    the other days, over ten folds, made to fall with k by isotonic regression.
    """
    size, days = rows.shape
    by_days = size > days  # then the days' inner products have the same eigenvalues, and are the smaller matrix
    products = rows.T @ rows if by_days else rows @ rows.T

    def held_out_variances(fold: int) -> Array:
        out = np.arange(days) % _FOLDS == fold
        held = rows[:, out]
        values, vectors = _principal(products[np.ix_(~out, ~out)] if by_days else products - held @ held.T)
        along = products[np.ix_(out, ~out)] @ vectors / np.sqrt(values) if by_days else held.T @ vectors
        unseen = size - len(values)  # directions in which the other days do not vary share what is left
        return np.append((along**2).sum(axis=0), np.full(unseen, ((held**2).sum() - (along**2).sum()) / (unseen or 1)))

    variances = sum(parallel_map(held_out_variances, range(min(_FOLDS, days)), size), np.zeros(size))
    return _with_eigenvalues(variances, *_components(rows, products), days)


def _by_formula(rows: Array) -> ShrunkCorrelation:
    """Quadratic-inverse shrinkage (Ledoit and Wolf 2022), which has the same limit as `_cross_validated`.

    With c series per day, 1/λ̂ = |1 − c + c θ|²/λ, where θ(λ) is the mean over j of 1/(1 − λⱼ/λ − ih) and h is a
    bandwidth. With c > 1 it is |θ|²/λ, and (c − 1) mean(1/λ) in the directions that the days do not span.
    """
    size, days = len(rows), rows.shape[1] - 1
    if min(size, days) > _NEARLY_SQUARE * max(size, days):
        return _cross_validated(rows)
    centred = rows - rows.mean(axis=1, keepdims=True)
    values, vectors = _components(centred, centred.T @ centred if size > rows.shape[1] else centred @ centred.T)
    if len(values) < min(size, days):  # the formula does not hold for series that determine one another
        return _cross_validated(rows)
    c = size / days
    bandwidth = (min(c, 1 / c) ** 2 / size) ** _BANDWIDTH_POWER
    theta = (1 / (1 - values / values[:, None] - 1j * bandwidth)).mean(axis=1)
    variances = values / np.abs(theta if c > 1 else 1 - c + c * theta) ** 2
    if c > 1:
        variances = np.append(variances, np.full(size - days, 1 / ((c - 1) * np.mean(1 / values))))
    return _with_eigenvalues(variances, values, vectors, days)


def _components(rows: Array, products: Array) -> tuple[Array, Array]:
    """`_principal` of the rows' inner products, from those or, if it is the smaller matrix, from the days'."""
    values, vectors = _principal(products)
    return values, rows @ (vectors / np.sqrt(values)) if len(products) < len(rows) else vectors


def _with_eigenvalues(variances: Array, values: Array, vectors: Array, days: int) -> ShrunkCorrelation:
    """The correlation with these eigenvectors, their sample eigenvalues replaced by `variances` made to fall."""
    size, shrunk = len(vectors), np.maximum(isotonic_regression(variances, increasing=False).x, _NEGLIGIBLE)
    kept = shrunk[: len(values)]
    root = vectors * np.sqrt(kept - shrunk[-1])
    matrix = root @ root.T + shrunk[-1] * np.eye(size)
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
