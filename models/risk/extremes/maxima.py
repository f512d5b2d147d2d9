"""Block maxima, and the daily VaR and ES that they imply."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gamma, gammainc

from models.arrays import Array
from models.errors import InputError
from models.notes import Note, info, warning
from models.numerics.likelihood import Region, ScoredLikelihood, maximise
from models.risk.extremes.series import SeriesTail, TailParameters
from models.risk.loss import Intervals, RiskMeasures
from models.risk.settings import IntervalOptions
from models.specs import BlockMaximaSpec
from models.tails.gev import SHAPES, fit_extreme_value, gev_scores
from models.tails.gpd import growth, shape_notes
from models.tails.inference import GoodnessOfFit, Interval, goodness_of_fit, profile_interval

MIN_BLOCKS = 10
_ADVISED_BLOCKS = 25
_MAX_ES_SHAPE = 0.9999


def check_blocks(observations: int, block_size: int) -> None:
    if observations // block_size < MIN_BLOCKS:
        raise InputError(
            "too_few_blocks",
            f"{observations} values make {observations // block_size} blocks of {block_size}, and a fit needs "
            f"{MIN_BLOCKS}. Lower block_size or widen the sample.",
        )


def extremal_index(losses: Array, block_size: int) -> float:
    """θ = 1/mean(-m ln F(M)) over sliding blocks of m days (Northrop 2015), at most 1.

    F is the empirical distribution of the days outside the block.
    """
    if block_size == 1:
        return 1.0
    n = len(losses)
    maxima = maximum_filter1d(losses, block_size)[block_size // 2 : n - (block_size - 1) // 2]
    above = n - np.searchsorted(np.sort(losses), maxima, "right")
    depth = -block_size * np.log1p(-(above + 0.5) / (n - block_size + 1)).mean()
    return float(min(1.0, 1 / depth))


class BlockMaxima(SeriesTail):
    """VaR = G⁻¹(c^(mθ)), and ES is its mean over (c, 1). The last block is complete; the oldest days are left over."""

    def __init__(self, losses: Array, spec: BlockMaximaSpec) -> None:
        check_blocks(len(losses), spec.block_size)
        self._losses, self._left_over = losses, len(losses) % spec.block_size
        self._maxima = losses[self._left_over :].reshape(-1, spec.block_size).max(axis=1)
        self.law = fit_extreme_value(self._maxima, spec.family == "gumbel")
        self._index = extremal_index(losses, spec.block_size)
        self._days = spec.block_size * self._index

    @property
    def sample(self) -> Array:
        return self._losses

    def _var_growth(self, shape: float, confidence: float) -> float:
        return float(growth(shape, -math.log(-self._days * math.log(confidence))))

    def _es_growth(self, shape: float, confidence: float) -> float:
        """((mθ)^-ξ γ(1 - ξ, -ln c)/(1 - c) - 1)/ξ, with γ the lower incomplete gamma function."""
        if abs(shape) < 1e-5:
            low, high = self._es_growth(-1e-5, confidence), self._es_growth(1e-5, confidence)
            return (low + high) / 2 + (high - low) * shape / 2e-5
        integral = gamma(1 - shape) * gammainc(1 - shape, -math.log(confidence))
        return float((self._days**-shape * integral / (1 - confidence) - 1) / shape)

    def measures(self, confidence: float) -> RiskMeasures:
        law = self.law
        es = law.location + law.scale * self._es_growth(law.shape, confidence) if law.shape < 1 else None
        return RiskMeasures(law.location + law.scale * self._var_growth(law.shape, confidence), es)

    def cdf(self, losses: Array) -> Array:
        return np.exp(self.law.log_cdf(losses) / self._days)

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        assert options.interval is not None
        return [
            Intervals(
                self._interval(self._var_growth, confidence, SHAPES[1], options.interval),
                self._interval(self._es_growth, confidence, _MAX_ES_SHAPE, options.interval)
                if self.law.shape < _MAX_ES_SHAPE
                else (None, None),
            )
            for confidence in confidences
        ]

    def _interval(self, grown: Callable[[float, float], float], level: float, most: float, coverage: float) -> Interval:
        """The profile-likelihood interval of μ + σ grown(ξ), holding θ fixed."""
        law = self.law
        y = (self._maxima - law.location) / law.scale
        estimate = grown(law.shape, level)
        region = Region.box((-math.inf, math.inf), (SHAPES[0], most), held=law.gumbel)
        solved = {estimate: np.array([0.0, law.shape])}

        def profile(value: float) -> float:
            def evaluate(point: Array) -> tuple[float, Array]:
                scale, shape = np.exp(point[0]), float(point[1])
                height, slope = grown(shape, level), (grown(shape + 1e-6, level) - grown(shape - 1e-6, level)) / 2e-6
                total, (by_location, *others) = gev_scores(y, value - scale * height, point[0], shape)
                return total, np.array(others) - scale * np.outer([height, slope], by_location)

            likelihood, nearest = ScoredLikelihood(evaluate), min(solved, key=lambda known: abs(known - value))
            start = solved[nearest].copy()
            if not law.gumbel and estimate > 1 and value > nearest:  # far out, it is the shape that gives way
                shapes = np.linspace(start[1], most, 200)
                heights = np.exp(start[0]) * np.array([grown(shape, level) for shape in shapes])
                start[1] = np.interp(heights[0] + value - nearest, heights, shapes)
            while not np.isfinite(likelihood(start)[0]) and start[0] < 30:
                start[0] += 0.25
            best = maximise(likelihood, start, region)
            solved[value] = best.point
            return best.value

        ends = profile_interval(profile, estimate, (1 + abs(estimate)) / math.sqrt(len(y)), coverage)
        if ends[1] is not None and not law.gumbel and solved[ends[1]][1] > most - 1e-6:
            ends = ends[0], None  # only the bound on the shape stopped it
        low, high = (None if end is None else law.location + law.scale * end for end in ends)
        return low, high

    def notes(self, confidences: Sequence[float]) -> list[Note]:
        blocks, notes = len(self._maxima), shape_notes(self.law.shape, "the distribution of maxima")
        if blocks < _ADVISED_BLOCKS:
            message = (
                f"the fit rests on {blocks} blocks; {_ADVISED_BLOCKS} or more are advised. "
                "Lower block_size or widen the sample."
            )
            notes.append(warning("few_blocks", message))
        if self._left_over:
            message = f"the oldest {self._left_over} values do not fill a block and were left out of the maxima."
            notes.append(info("incomplete_block", message))
        if outside := [f"{level:g}" for level in confidences if level**self._days < max(0.05, 1 / blocks)]:
            message = (
                f"at confidence {', '.join(outside)}, VaR lies below nearly every block's maximum, where the fit says "
                "little. Lower block_size, or use the pot method."
            )
            notes.append(warning("outside_tail", message))
        return notes

    def extreme_quantile(self, probability: float) -> float:
        return float(self.law.quantile(math.log(probability)))

    def parameters(self) -> TailParameters:
        return TailParameters(
            shape=self.law.shape,
            scale=self.law.scale,
            location=self.law.location,
            blocks=len(self._maxima),
            extremal_index=self._index,
            log_likelihood=self.law.log_likelihood(self._maxima),
            standard_errors=self.law.standard_errors(self._maxima),
        )

    def goodness_of_fit(self, seed: int) -> GoodnessOfFit:
        def refitted(uniforms: Array) -> Array:
            maxima = self.law.quantile(np.log(uniforms))
            return np.exp(fit_extreme_value(maxima, self.law.gumbel).log_cdf(maxima))

        return goodness_of_fit(np.exp(self.law.log_cdf(self._maxima)), refitted, seed)

    def fitted_values(self) -> tuple[Array, Array]:
        count = len(self._maxima)
        return np.sort(self._maxima), self.law.quantile(np.log(np.arange(1, count + 1) / (count + 1)))
