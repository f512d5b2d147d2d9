"""The distribution of a day's missing scores given its observed ones. An infinite `df` stands for the normal.

With K the inverse of the scatter matrix, the missing scores m have the centre −Kₘₘ⁻¹Kₘₒxₒ and the scatter Kₘₘ⁻¹. So a
day costs one inverse of the size of its gaps, which days with the same gaps share.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaincinv, gammaln, ndtri

from models.arrays import Array, Integers
from models.copulas.interface import clip
from models.errors import FitError
from models.numerics.student import student_cdf, student_log_density, student_quantile

_FEW_GAPS = 8
"""Up to this many gaps, inverting each day's matrix is quicker than sorting days by their gaps."""
_BATCH_VALUES = 1_000_000
"""Bounds the entries of the matrices that are inverted together."""


class Gaps:
    """Where a sample has no value, arranged in batches of equal shape."""

    def __init__(self, sample: Array) -> None:
        self.missing = np.isnan(sample)
        per_day = self.missing.sum(axis=0)
        self.observed: Integers = len(sample) - per_day
        """The number of values on each day."""
        self.batches: list[tuple[Integers, Integers]] = []
        """The missing assets (patterns × gaps), and the days that have each pattern (patterns × days)."""
        for count in np.unique(per_day[per_day > 0]).tolist():
            for days in self._alike(np.flatnonzero(per_day == count), count):
                step = max(1, _BATCH_VALUES // count**2)
                for part in np.split(days, range(step, len(days), step)):
                    self.batches.append((np.nonzero(self.missing[:, part[:, 0]].T)[1].reshape(-1, count), part))

    def _alike(self, days: Integers, count: int) -> list[Integers]:
        """Tables whose rows each hold days with the same gaps."""
        if count <= _FEW_GAPS:
            return [days[:, None]]
        patterns: dict[bytes, list[int]] = {}
        for day in days.tolist():
            patterns.setdefault(self.missing[:, day].tobytes(), []).append(day)
        lengths = sorted({len(each) for each in patterns.values()})
        return [np.array([each for each in patterns.values() if len(each) == length]) for length in lengths]

    def scores(self, uniforms: Array, df: float) -> Array:
        """The Student quantiles of the uniforms, with 0 in the gaps."""
        return student_quantile(np.where(self.missing, 0.5, uniforms), df)


@dataclass(frozen=True, eq=False)
class Expectation:
    """What a scatter matrix implies about each day, given its observed scores."""

    scores: Array
    """With the conditional centres in the gaps, or with draws."""
    distance: Array
    """xᵀΣ⁻¹x of the observed scores."""
    weights: Array
    """The expected inverse of the Student mixing variable, (df + k)/(df + distance) for k observed scores."""
    uncertainty: Array
    """The conditional scatter of the gaps, summed over the days."""
    log_likelihood: float
    """Of the observed scores."""


class Conditional:
    """A normal or Student distribution, to be conditioned on the observed part of each day."""

    def __init__(self, scatter: Array, gaps: Gaps) -> None:
        lower, failed = lapack.dpotrf(scatter, lower=True)
        if failed:
            raise FitError("copula_fit_failed", "The correlation matrix is singular: leave out redundant assets.")
        half = lapack.dpotri(lower, lower=True)[0]
        self._precision = half + np.tril(half, -1).T
        self._log_determinant = 2 * float(np.log(lower.diagonal()).sum())
        self._gaps = gaps

    def expect(self, scores: Array, df: float, noise: Array | None = None) -> Expectation:
        """The E-step, for scores with 0 in the gaps. With `noise` from `daily_noise`, the gaps are drawn instead.

        Given k scores at the distance δ, the rest are Student with df + k degrees of freedom and their scatter times
        (df + δ)/(df + k) (Ding 2016).
        """
        size, observed = len(scores), self._gaps.observed
        pulls = self._precision @ scores
        distance = np.einsum("it,it->t", scores, pulls)
        filled, uncertainty = scores.copy(), np.zeros(size * size)
        log_determinant = self._log_determinant * scores.shape[1]
        for assets, days, block in self._blocks():
            cells = assets[:, :, None], days[:, None, :]
            scatter = np.linalg.inv(block)
            centre = -scatter @ pulls[cells]
            distance[days] = np.maximum(distance[days] + (centre * pulls[cells]).sum(axis=1), 0)
            log_determinant += days.shape[1] * np.linalg.slogdet(block)[1].sum()
            places = assets[:, :, None] * size + assets[:, None, :]
            np.add.at(uncertainty, places.ravel(), days.shape[1] * scatter.ravel())
            if noise is not None:
                stretch = _stretch(noise[-1, days], distance[days], observed[days], df)
                centre += scatter @ (np.linalg.cholesky(block) @ ndtri(noise[cells])) * stretch[:, None, :]
            filled[cells] = centre
        weights = np.ones(len(distance)) if df == math.inf else (df + observed) / (df + distance)
        log_likelihood = _log_kernel(distance, observed, df) - log_determinant / 2
        return Expectation(filled, distance, weights, uncertainty.reshape(size, size), float(log_likelihood))

    def copula_log_likelihood(self, uniforms: Array, df: float) -> float:
        """Σ ln c of each day's observed uniforms, the scatter being a correlation matrix."""
        scores = self._gaps.scores(uniforms, df)
        seen = scores[~self._gaps.missing]
        margins = -(seen**2 + math.log(2 * math.pi)) / 2 if df == math.inf else student_log_density(seen, df)
        return self.expect(scores, df).log_likelihood - float(margins.sum())

    def _blocks(self) -> Iterator[tuple[Integers, Integers, Array]]:
        for assets, days in self._gaps.batches:
            yield assets, days, self._precision[assets[:, :, None], assets[:, None, :]]


def draw_gaps(uniforms: Array, correlation: Array, df: float, seed: int = 0, first_day: int = 0) -> Array:
    """The uniforms with each NaN drawn from a Gaussian or Student copula, given the rest of its day."""
    gaps = Gaps(uniforms)
    if not gaps.batches:
        return uniforms
    noise = daily_noise(len(uniforms), uniforms.shape[1], seed, first_day)
    drawn = Conditional(correlation, gaps).expect(gaps.scores(clip(uniforms), df), df, noise).scores
    return np.where(gaps.missing, clip(student_cdf(drawn, df)), uniforms)


def daily_noise(assets: int, days: int, seed: int, first_day: int = 0) -> Array:
    """Independent uniforms, a row per asset and one more. A day's depend only on the seed and the day's number."""
    stream = np.random.PCG64(seed).advance(first_day * (assets + 1))
    return clip(np.random.Generator(stream).random((days, assets + 1)).T)


def _stretch(noise: Array, distance: Array, observed: Integers, df: float) -> Array:
    """√((df + δ)/χ²(df + k)), by inversion of uniform noise."""
    if df == math.inf:
        return np.ones(noise.shape)
    return np.sqrt((df + distance) / (2 * gammaincinv((df + observed) / 2, noise)))


def _log_kernel(distance: Array, observed: Integers, df: float) -> float:
    """The summed log density of days with `observed` scores each, but for the determinants."""
    if df == math.inf:
        return -float((distance + observed * math.log(2 * math.pi)).sum()) / 2
    constant = gammaln((df + observed) / 2) - gammaln(df / 2) - observed / 2 * math.log(df * math.pi)
    return float((constant - (df + observed) / 2 * np.log1p(distance / df)).sum())
