"""VaR, ES and contributions from equally likely scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array, Integers
from models.data.changes import ReturnConvention
from models.data.sample import Sample
from models.notes import Note, info, warning
from models.numerics.compiled import kernel
from models.numerics.draws import block_edges
from models.risk.book import Book, LinearBook, as_book
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.settings import Drift

_PILOT = 1024
# Monte Carlo errors, as shares of ES, from which there is a note and from which it is a warning.
_NOISY, _TOO_NOISY = 0.03, 0.05
# The share of ES from which scenarios held back by the tail bounds make a warning.
_BOUNDS_DECIDE = 0.25
# If so many more scenarios passed VaR, as a share of those that do, it would rise by a percent or two.
_BOUNDS_LOWER_VAR = 0.05
_FEW_SIMULATED = 25
_FEW_OBSERVED = 2.5
# VaR's contributions rest on the scenarios within n^0.8 ranks of it, n being the number beyond it. That is the rate
# at which a kernel regression's bias and variance balance.
_BANDWIDTH_POWER, _LEAST_BANDWIDTH = 0.8, 5
_ROUNDING = 1e-12


def var_rank(count: int, confidence: float) -> int:
    """VaR is the loss of this rank, counted from 1 at the smallest."""
    return max(1, math.ceil(count * confidence - 1e-9))


def sample_measures(ordered: Array, confidence: float, count: int | None = None) -> RiskMeasures:
    """Of `count` losses, of which `ordered` holds the largest, ascending; by default it holds all."""
    count = count or len(ordered)
    index = len(ordered) - 1 - (count - var_rank(count, confidence))
    var = float(ordered[index])
    excess = float(ordered[index:].sum()) - var * (len(ordered) - index)
    return RiskMeasures(var, var + max(excess, 0.0) / (count * (1 - confidence)))


@dataclass(frozen=True, eq=False)
class ScenarioForecast(Forecast):
    """A forecast that revalues a book in full in each of its scenarios."""

    returns: Array
    """The moves over the horizon, one row per asset: simple returns, or the differences of a rate or level."""
    simulated: bool
    """Whether the columns are the blocks of `Draws`, as against observed days."""
    bounded: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """The scenarios in which a tail bound held some asset back."""
    notes: tuple[Note, ...] = ()
    drift: Array | None = field(default=None, kw_only=True)
    bounded_assets: NDArray[np.bool_] | None = field(default=None, kw_only=True)
    """Which assets were held back: one row per asset, and one column per entry of `bounded`."""
    closed: NDArray[np.bool_] | None = field(default=None, kw_only=True)
    """Among observed days, those on which each asset was closed: days × assets."""

    def open_share(self, book: Book) -> float:
        """The share of the scenarios in which anything that the book depends on was open."""
        if self.closed is None or not len(book.factors_held):
            return 1.0
        return 1 - float(self.closed[:, book.factors_held].all(axis=1).mean())

    def bounded_for(self, book: Book) -> Integers:
        """The scenarios in which a tail bound held back an asset that the book depends on."""
        if self.bounded_assets is None or not len(self.bounded):
            return self.bounded
        return self.bounded[self.bounded_assets[book.factors_held].any(axis=0)]

    @cached_property
    def mean_moves(self) -> Array:
        """Each factor's mean move over the scenarios."""
        return self.returns.mean(axis=1)

    def with_drift(self, choice: Drift, convention: ReturnConvention) -> Self:
        """Under `zero`, the drift is subtracted from every scenario's log returns."""
        if choice == "fitted" or self.drift is None:
            return self
        return replace(self, returns=convention.compounded(self.returns, -self.drift), drift=None)

    def loss(self, exposures: Array) -> "ScenarioLoss":
        return self.revalue(LinearBook(exposures))

    def revalue(self, book: Book) -> "ScenarioLoss":
        return ScenarioLoss(self, book, book.losses(self.returns))

    def scenarios(self) -> Array:
        return self.returns

    @property
    def nbytes(self) -> int:
        return self.returns.nbytes + self.bounded.nbytes + len(self.bounded) * len(self.returns)


def past_days(sample: Sample) -> ScenarioForecast:
    """Each day of the sample as a scenario."""
    return ScenarioForecast(sample.moves(), False)


class ScenarioLoss(Loss):
    """A book's `losses` in the forecast's scenarios, each equally likely.

    Days on which the whole book was closed do not count, so its tail holds as many days as it would without them.
    """

    def __init__(self, forecast: ScenarioForecast, exposures: Array | Book, losses: Array) -> None:
        self._forecast, self._book, self.losses = forecast, as_book(exposures), losses
        self._open_share = forecast.open_share(self._book)

    def shares_scenarios(self, other: Loss) -> bool:
        """Whether the two books were revalued in the same scenarios. Books with other holidays may not be."""
        return isinstance(other, ScenarioLoss) and self._forecast is other._forecast

    def _level(self, confidence: float) -> float:
        """The level among all scenarios that is this confidence among those that count."""
        return confidence + (1 - confidence) * (1 - self._open_share)

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        count = len(self.losses)
        if not self._forecast.simulated:
            ordered = np.sort(self.losses)
            return [sample_measures(ordered, self._level(confidence)) for confidence in confidences]
        edges = block_edges(count)
        beyond = count - var_rank(count, min(confidences))
        needed = min(beyond + _slope_reach(beyond) + 1, count)
        tail, starts = _worst(self.losses, _pilot_cut(self.losses, needed / count), edges)
        if len(tail) < needed:
            tail, starts = _worst(self.losses, -math.inf, edges)
        ordered = np.sort(tail)
        found = []
        for confidence in confidences:
            var, es, _, _ = sample_measures(ordered, confidence, count)
            beyond = count - var_rank(count, confidence)
            index, reach = len(ordered) - 1 - beyond, _slope_reach(beyond)
            low, high = max(index - reach, 0), min(index + reach, len(ordered) - 1)
            per_scenario = float(ordered[high] - ordered[low]) / (high - low)
            count_error, excess_error = _block_errors(tail, starts, edges, var)
            found.append(RiskMeasures(var, es, per_scenario * count_error, excess_error / (count * (1 - confidence))))
        return found

    def cdf(self, losses: Array) -> Array:
        """Half a scenario from each end, so never 0 or 1."""
        below = np.array([np.count_nonzero(self.losses <= loss) for loss in losses])
        levels, half = np.clip(below, 0.5, len(self.losses) - 0.5) / len(self.losses), self._open_share / 2
        return levels if half == 0.5 else np.interp(levels, [0, half, 1 - half, 1], [0, 0.5, 0.5, 1])

    def mean(self) -> float:
        if isinstance(self._book, LinearBook):
            return float(-self._book.exposures @ self._forecast.mean_moves)
        return float(self.losses.mean())

    def spread(self) -> float:
        return float(self.losses.std()) / math.sqrt(self._open_share)

    def contributions(self, confidence: float) -> tuple[Array, Array]:
        """Euler's allocation: E[Lᵢ | L = VaR] and E[Lᵢ | L among the worst 1 - c] (Tasche 2008)."""
        worst, weights = self.allocation_weights(confidence)
        var, es = self._book.weighted_losses(self._forecast.returns[:, worst], weights).T
        return var, es

    def allocation_weights(self, confidence: float) -> tuple[Integers, Array]:
        """The scenarios in and near the tail, and two columns of weights on them: one for VaR, and one for ES.

        The weighted sums of any part's losses in these scenarios are that part's contributions.
        """
        confidence = self._level(confidence)
        count, rank = len(self.losses), var_rank(len(self.losses), confidence)
        reach = max(round((count - rank) ** _BANDWIDTH_POWER), _LEAST_BANDWIDTH)
        first = max(rank - 1 - reach, 0)
        worst = np.argpartition(self.losses, first)[first:]
        worst, at_var = worst[np.argsort(self.losses[worst], kind="stable")], rank - 1 - first
        weights = [
            _weights_at_var(self.losses[worst], at_var, reach),
            _weights_beyond_var(len(worst), at_var, max(rank - count * confidence, 0.0)),
        ]
        return worst, np.column_stack(weights)

    def bounds_lower_var(self, confidence: float) -> bool:
        """Only scenarios that the bounds keep short of VaR can lower it. Those beyond it lower ES alone."""
        var = self.measures([confidence])[0].var
        held = self.losses[self._forecast.bounded_for(self._book)]
        kept_short = np.count_nonzero((held > var / 2) & (held <= var))
        return bool(kept_short > _BOUNDS_LOWER_VAR * len(self.losses) * (1 - confidence))

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        """At most one note on sparse tails and one on the bounds, however many levels there are."""
        count, simulated = round(len(self.losses) * self._open_share), self._forecast.simulated
        held = self.losses[self._forecast.bounded_for(self._book)]
        thin, noisy, bounded = [], [], []
        for confidence, (var, es, _, es_error) in zip(confidences, measures, strict=True):
            beyond = count * (1 - confidence)
            if beyond + 1e-9 < (_FEW_SIMULATED if simulated else _FEW_OBSERVED):
                thin.append(confidence)
            elif es and es_error > _NOISY * abs(es):
                noisy.append((es_error / abs(es), confidence))
            if len(held) and es and (share := _bounded_share(held[held >= var], var, beyond * abs(es))):
                bounded.append((min(share, 1), confidence))
        notes = [_thin_tail(min(thin), count, simulated)] if thin else []
        if noisy and not thin:
            message = "ES has a Monte Carlo error of {:.0%} at confidence {:g}. Ask for more scenarios."
            note = warning if max(noisy)[0] > _TOO_NOISY else info
            notes.append(note("few_scenarios", message.format(*max(noisy))))
        if bounded:
            message = (
                "scenarios held back by the tail bounds make up {:.0%} of ES at confidence {:g}. The fitted tails "
                "alone would give larger and unsteady figures, so treat these as floors."
            )
            note = warning if max(bounded)[0] > _BOUNDS_DECIDE else info
            notes.append(note("tail_bound", message.format(*max(bounded))))
        return notes


def _weights_at_var(ordered: Array, at_var: int, reach: int) -> Array:
    """Weights whose sum with any quantity estimates its mean given L = VaR, by local linear regression on L.

    The kernel is Epanechnikov's, over `reach` ranks on each side of `ordered[at_var]`, which is VaR. The weighted sum
    of the losses themselves is VaR exactly, so the positions' parts add up.
    """
    near = np.maximum(1 - ((np.arange(len(ordered)) - at_var) / (reach + 1)) ** 2, 0)
    near /= near.sum()
    gaps = ordered - ordered[at_var]
    centred = gaps - near @ gaps
    if (variance := near @ centred**2) <= (_ROUNDING * np.abs(ordered).max()) ** 2:
        return near
    return near * (1 - centred * (near @ gaps) / variance)


def _weights_beyond_var(count: int, at_var: int, boundary: float) -> Array:
    """The weights of ES: equal beyond VaR, and the fraction `boundary` of that on VaR's own scenario."""
    weights = np.where(np.arange(count) > at_var, 1.0, 0.0)
    weights[at_var] = boundary
    return weights / weights.sum()


def _bounded_share(held: Array, var: float, total: float) -> float:
    """The part of the tail's total loss that bounded scenarios make up; 0 unless it matters.

    It does if they add 1% beyond VaR, or if they are a tenth of the tail, as when the bound sets VaR itself.
    """
    return float(held.sum() / total) if (held - var).sum() > 0.01 * total or held.sum() > 0.1 * total else 0.0


def _thin_tail(confidence: float, count: int, simulated: bool) -> Note:
    beyond = count * (1 - confidence)
    if simulated:
        message = (
            f"only {beyond:.3g} of {count} scenarios lie beyond confidence {confidence:g}. Ask for more scenarios."
        )
        return warning("few_scenarios", message)
    message = (
        f"only {beyond:.3g} of {count} past returns lie beyond confidence {confidence:g}, so VaR and ES rest on "
        "the very worst ones and may be far too low. Widen the sample or use a method with fitted tails."
    )
    return warning("beyond_sample", message)


def _slope_reach(beyond: int) -> int:
    """How many ranks on each side of VaR measure the spacing of the losses there."""
    return beyond // 8 + 2


def _pilot_cut(losses: Array, share: float) -> float:
    """A loss that a little more than `share` of the scenarios exceed, judged from the first few."""
    pilot = losses[:_PILOT]
    index = int(len(pilot) * (1 - share) - 3 * math.sqrt(len(pilot) * share) - 2)
    return float(np.partition(pilot, index)[index]) if index > 0 else -math.inf


@kernel
def _worst(losses: Array, cut: float, edges: Integers) -> tuple[Array, Integers]:
    """The losses of at least `cut`, in their order, and where each block's start among them."""
    tail, starts, count = np.empty(len(losses) + 1), np.zeros(len(edges), np.int64), np.uint64(0)
    for block in range(len(edges) - 1):
        for loss in losses[edges[block] : edges[block + 1]]:
            tail[count] = loss
            count += np.uint64(loss >= cut)
        starts[block + 1] = count
    return tail[: starts[-1]], starts


@kernel
def _block_errors(tail: Array, starts: Integers, edges: Integers, var: float) -> tuple[float, float]:
    """Standard errors of the number of losses beyond VaR and of their total excess, from the independent blocks."""
    blocks = len(edges) - 1
    counts = counts_squared = excesses = excesses_squared = 0.0
    for block in range(blocks):
        count = excess = 0.0
        for loss in tail[starts[block] : starts[block + 1]]:
            count += loss > var
            excess += max(loss - var, 0.0)
        to_whole = edges[-1] / (edges[block + 1] - edges[block])
        counts, counts_squared = counts + count * to_whole, counts_squared + (count * to_whole) ** 2
        excesses, excesses_squared = excesses + excess * to_whole, excesses_squared + (excess * to_whole) ** 2
    count_variance = (counts_squared - counts**2 / blocks) / (blocks * (blocks - 1))
    excess_variance = (excesses_squared - excesses**2 / blocks) / (blocks * (blocks - 1))
    return math.sqrt(max(count_variance, 1.0)), math.sqrt(max(excess_variance, 0.0))
