"""An extreme-value analysis of one series of losses."""

import numpy as np
from pydantic import Field

from models import timing
from models.arrays import Array, Dates
from models.filters.select import check_filter, filter_seconds
from models.filters.summary import FilterSummary
from models.methods.registry import METHODS
from models.methods.shared.one_series import OneSeriesModel
from models.notes import Note, warnings_first
from models.risk.extremes.peaks import FilteredPeaks
from models.risk.extremes.series import SeriesTail, TailParameters
from models.risk.loss import Intervals, null_reason
from models.risk.settings import Confidences, ForecastSettings, IntervalOptions
from models.schema import Output
from models.specs import PotSpec, TailSpec
from models.tails.inference import GoodnessOfFit
from models.tails.thresholds import Curve, hill_curve, mean_excess_curve

_RETURN_PERIODS = (20, 50, 100, 250, 500, 1000, 2500, 10_000)
_BAND = 0.95
_MOST_POINTS = 300


class TailOptions(IntervalOptions):
    """A tail analysis, apart from its losses."""

    spec: TailSpec = PotSpec(method="pot")
    """Of method `pot` or `block_maxima`."""
    confidence: Confidences = Field(default=[0.95, 0.99])
    """The levels of VaR and ES."""


class TailFigures(Output):
    """In the units of the losses."""

    confidence: float
    """The level, such as 0.99."""
    var: float
    """Of one loss; with a filter, of the next one."""
    es: float | None
    """Expected Shortfall: the mean loss in the worst 1 - `confidence` of outcomes. Null if undefined; see `reason`."""
    var_interval: list[float | None] | None
    """[low, high], from the uncertainty of the fit; null unless `interval` is asked for."""
    es_interval: list[float | None] | None
    """As `var_interval`, for ES."""
    extreme_quantile: float
    """This quantile of a block's maximum, or of a loss given that it exceeds the threshold: far above VaR."""
    reason: str | None
    """Why a figure that was asked for is null."""


class ReturnLevel(Output):
    """The loss exceeded once in `period` observations on average: VaR at 1 - 1/period."""

    period: int
    """The mean number of observations between two such losses."""
    level: float
    """The loss."""
    interval: list[float | None]
    """At the coverage asked for, else 0.95; with a filter, only if asked for. An end that is missing is null."""


class QuantilePlot(Output):
    """The peaks or maxima against the fit's quantiles; of many, the largest and an even choice of the rest."""

    observed: list[float]
    """The peaks or maxima."""
    fitted: list[float]
    """The fit's quantile at the rank of each."""


class TailAnalysis(TailParameters):
    """With a filter, the parameters and curves are those of the standardised residuals."""

    method: str
    """The method that was fitted."""
    observations: int
    """The number of losses in the sample."""
    filter: FilterSummary | None
    """Fitted to minus the losses."""
    goodness_of_fit: GoodnessOfFit
    """Tests of the fitted distribution against the peaks or maxima."""
    mean_excess: Curve
    """The mean excess over each threshold; linear where a Pareto tail fits."""
    hill: Curve
    """Hill's estimate of the shape at each threshold."""
    quantile_plot: QuantilePlot
    """The points of a quantile plot."""
    return_levels: list[ReturnLevel]
    """The losses that recur at given intervals."""
    results: list[TailFigures]
    """VaR and ES at each level."""
    notes: list[Note]
    """What was dropped, repaired or is doubtful."""


def analysis_seconds(options: TailOptions, observations: int) -> float:
    """Roughly, on one core: the fit, 199 refits of the tail, and the intervals."""
    cost = METHODS[options.spec.method].cost(options.spec, 1, observations, ForecastSettings())
    if isinstance(options.spec, PotSpec) and options.spec.filter:
        cold, _ = filter_seconds(options.spec.filter, observations)
        return (
            cold
            + timing.FILTERED_TAIL_ANALYSIS(observations)
            + bool(options.interval) * cost.interval * options.bootstrap_samples / 100
        )
    return 100 * cost.portfolio + cost.interval * (len(_RETURN_PERIODS) + len(options.confidence))


def analyse_tail(losses: Array, dates: Dates | None, options: TailOptions, notes: list[Note]) -> TailAnalysis:
    """`notes` are those of the data."""
    spec, levels = options.spec, options.confidence
    method = METHODS[spec.method]
    assert issubclass(method, OneSeriesModel)
    check_filter(spec.filter if isinstance(spec, PotSpec) else None, len(losses), dates)
    tail = method.tail(spec, losses, dates)
    rare = [1 - 1 / period for period in _RETURN_PERIODS]
    bands = [Intervals((None, None), (None, None))] * (len(rare) + len(levels))
    if options.interval or not isinstance(tail, FilteredPeaks):
        bands = tail.intervals([*rare, *levels], options.model_copy(update={"interval": options.interval or _BAND}))
    results = []
    for confidence, band in zip(levels, bands[len(rare) :], strict=True):
        measures, intervals = tail.measures(confidence), band if options.interval else None
        results.append(
            TailFigures(
                confidence=confidence,
                var=measures.var,
                es=measures.es,
                var_interval=list(intervals.var) if intervals else None,
                es_interval=list(intervals.es) if intervals else None,
                extreme_quantile=tail.extreme_quantile(confidence),
                reason=null_reason(measures, intervals),
            )
        )
    descending = np.sort(tail.sample)[::-1]
    return TailAnalysis(
        **dict(tail.parameters()),
        method=spec.method,
        observations=len(losses),
        filter=tail.describe_filter() if isinstance(tail, FilteredPeaks) else None,
        goodness_of_fit=tail.goodness_of_fit(options.seed),
        mean_excess=mean_excess_curve(descending),
        hill=hill_curve(descending),
        quantile_plot=_quantile_plot(tail),
        return_levels=[
            ReturnLevel(period=period, level=tail.measures(confidence).var, interval=list(band.var))
            for period, confidence, band in zip(_RETURN_PERIODS, rare, bands, strict=False)
        ],
        results=results,
        notes=warnings_first([*notes, *(note.as_sentence() for note in tail.notes(levels) + tail.interval_notes())]),
    )


def _quantile_plot(tail: SeriesTail) -> QuantilePlot:
    observed, fitted = tail.fitted_values()
    count = len(observed)
    shown = np.union1d(np.linspace(0, count - 1, _MOST_POINTS // 2).astype(int), np.arange(count)[-_MOST_POINTS // 2 :])
    return QuantilePlot(observed=observed[shown].tolist(), fitted=fitted[shown].tolist())
