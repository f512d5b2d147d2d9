"""Correlation matrices: scaling, repair, factors and distances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from models.arrays import Array
from models.errors import FitError
from models.notes import Note, info, name_some
from models.numerics.compiled import vector_kernel
from models.numerics.shrinkage import is_wide

SMALLEST_EIGENVALUE = 1e-7
"""Keeps a Cholesky factor accurate to about half of a double's digits."""
_LARGEST_FLOOR = 1e-3
"""A repair never raises an eigenvalue above this."""
_FEW_ASSETS = 12  # up to here, plain loops beat BLAS


def fewest_for_correlation(assets: int) -> int:
    """The returns that an unshrunk correlation needs.

    The matrix is singular below one return per asset, and the Student likelihood nearly unbounded just above.
    """
    return assets + max(10, assets // 10)


def unit_diagonal(scatter: Array) -> Array:
    """Rᵢⱼ = Sᵢⱼ / √(Sᵢᵢ Sⱼⱼ)."""
    scale = 1 / np.sqrt(scatter.diagonal())
    correlation = scatter * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


@dataclass(frozen=True, eq=False)
class CorrelationEstimate:
    """A positive definite correlation matrix."""

    matrix: Array
    repaired: tuple[int, ...] = ()
    """The assets that determine one another, if eigenvalues had to be raised."""


def estimate_correlation(scatter: Array) -> CorrelationEstimate:
    """The correlation of a scatter matrix, repaired where it is singular or nearly so.

    An eigenvalue is raised to 1e-7, or to half the scatter's variance in its direction (at most 0.001) if that is
    more: collinear scores of slightly unequal scale lie off the plane that their correlation allows.
    """
    correlation = unit_diagonal(scatter)
    half = scatter * (0.5 / scatter.diagonal().mean())
    if not lapack.dpotrf(correlation - half - SMALLEST_EIGENVALUE / 2 * np.eye(len(scatter)), lower=True)[1]:
        return CorrelationEstimate(correlation)
    values, vectors = np.linalg.eigh(correlation)
    floor = np.clip(np.einsum("ij,ij->j", vectors, half @ vectors), SMALLEST_EIGENVALUE, _LARGEST_FLOOR)
    if (values >= floor).all():
        return CorrelationEstimate(correlation)
    weight = (vectors[:, values < floor] ** 2).sum(axis=1)
    root = vectors * np.sqrt(np.maximum(values, floor))
    return CorrelationEstimate(
        unit_diagonal(root @ root.T), tuple(np.flatnonzero(weight >= 0.01 * weight.max()).tolist())
    )


def correlation_notes(
    estimate: CorrelationEstimate, assets: Sequence[str], observations: int, shrunk: Sequence[int] = ()
) -> tuple[Note, ...]:
    """Say when the matrix was repaired, which assets' correlations were shrunk, or that they needed to be."""
    notes = []
    if estimate.repaired:
        names, smallest = name_some([assets[i] for i in estimate.repaired]), np.linalg.eigvalsh(estimate.matrix)[0]
        message = (
            f"The correlation matrix was singular or nearly so, as {names} determine one another. "
            f"Its smallest eigenvalue was raised to {smallest:.1g}."
        )
        notes.append(info("correlation_repaired", message, (assets[i] for i in estimate.repaired)))
    if shrunk:
        notes.append(shrinkage_note(assets, observations, shrunk))
    elif is_wide(len(assets), observations):
        message = (
            f"{observations} returns are few for the correlations of {len(assets)} assets. A portfolio optimised on "
            "this model will look safer than it is; one chosen without it is not affected."
        )
        notes.append(info("few_observations", message))
    return tuple(notes)


def shrinkage_note(assets: Sequence[str], observations: int, shrunk: Sequence[int] | None = None) -> Note:
    """Say that the correlations of all the assets were shrunk, or those of the assets at the places `shrunk`."""
    if shrunk is None or len(shrunk) == len(assets):
        message = (
            f"{observations} returns are few for {len(assets)} assets. The correlation was shrunk, so that an "
            "optimised portfolio does not look safer than it is. Close pairs keep their correlation, but a hedge "
            "spread over many assets may look riskier than it is: model those assets alone, or set shrinkage to false."
        )
        return info("correlation_shrunk", message)
    names = [assets[place] for place in shrunk]
    message = f"{name_some(names)}: the history is short for this many assets, so the correlations were shrunk."
    return info("correlation_shrunk", message, names)


def distances(correlation: Array, scores: Array) -> tuple[Array, float]:
    """xᵀR⁻¹x for each column x of the scores, and ln |R|."""
    lower, failed = lapack.dpotrf(correlation, lower=True)
    if failed:
        raise FitError("copula_fit_failed", "The correlation matrix is singular: leave out redundant assets.")
    inverse = lapack.dtrtri(lower, lower=True)[0]
    log_determinant = 2 * float(np.log(lower.diagonal()).sum())
    if len(scores) <= _FEW_ASSETS:
        return _squared_lengths(np.ascontiguousarray(inverse), np.ascontiguousarray(scores)), log_determinant
    white = blas.dtrmm(1.0, inverse, scores.T, side=1, lower=True, trans_a=True).T
    return np.einsum("it,it->t", white, white), log_determinant


def weighted_scatter(scores: Array, weights: Array) -> Array:
    """Σ w xxᵀ over the columns x of the scores."""
    if len(scores) <= _FEW_ASSETS:
        return _weighted_products(np.ascontiguousarray(scores), weights)
    weighted = scores * np.sqrt(weights)
    return weighted @ weighted.T


@vector_kernel
def _squared_lengths(lower: Array, scores: Array) -> Array:
    lengths, white = np.zeros(scores.shape[1]), np.empty(scores.shape[1])
    for i in range(len(scores)):
        white.fill(0.0)
        for j in range(i + 1):
            weight, row = lower[i, j], scores[j]
            for t in range(len(white)):
                white[t] += weight * row[t]
        for t in range(len(white)):
            lengths[t] += white[t] * white[t]
    return lengths


@vector_kernel
def _weighted_products(scores: Array, weights: Array) -> Array:
    products = np.empty((len(scores), len(scores)))
    for i in range(len(scores)):
        for j in range(i + 1):
            one, other, total = scores[i], scores[j], 0.0
            for t in range(len(weights)):
                total += weights[t] * one[t] * other[t]
            products[i, j] = products[j, i] = total
    return products


def market_factor(covariance: Array) -> Array:
    """A with AAᵀ = Σ, such that the sum of the rows of Az depends on z₀ alone.

    It is the symmetric root times a Householder reflection. The best-spread Sobol coordinate then drives the
    market as a whole, as with principal components, but A is continuous in Σ: no sign flips, no swaps of order.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    normal = root.sum(axis=1)
    normal[0] += np.linalg.norm(normal) or 1.0
    return np.outer(root @ normal, normal * (2 / (normal @ normal))) - root
