"""What each asset's own history can support, and the typical values that a short one borrows.

An asset's *own* values run beside `Sample.column`, without its closed days. *Rows* run beside the sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from models.arrays import Array, Integers
from models.data.sample import Sample
from models.filters.fitted import FittedFilter
from models.filters.innovations import log_density
from models.filters.paths import Paths
from models.filters.select import MIN_RETURNS
from models.filters.structure import Structure
from models.notes import Note, info, notes_by_asset
from models.numerics.likelihood import NO_CURVATURE
from models.numerics.student import student_quantile

BORROWED_LEVELS = (np.arange(2000) + 0.5) / 2000
"""The probabilities at which a borrowed distribution is tabulated."""
_MOSTLY = 0.5
"""The share of zero changes above which a factor moves in steps."""
_MOST_CLOSED_DAYS = 50
_ROUNDING = 1e-13
_FIRST_LOOK = 4
"""Most prices move within this many rows, and need no further look."""
_TYPICAL_DF = 5.0
"""The degrees of freedom of typical daily innovations."""
_TYPICAL_WEIGHTS = np.array([0.05, 0.05, 0.90])
"""α, γ and β of typical daily returns."""
_STRUCTURE = Structure((), (), "gjr", 1, 1, "student")


def own_columns(sample: Sample) -> list[Array]:
    """Each asset's own changes."""
    return [sample.column(index) for index in range(len(sample.assets))]


def on_rows(sample: Sample, index: int, own: Array) -> Array:
    """One asset's own values on the sample's rows, with NaN on its closed days."""
    if not sample.calendar.has_gaps:
        return own
    rows = np.full(len(sample), np.nan)
    rows[sample.calendar.open[:, index]] = own
    return rows


def one_day_changes(sample: Sample, columns: Sequence[Array]) -> Array:
    """Own values as assets × days, with NaN wherever a change does not cover exactly that day."""
    rows = np.array([on_rows(sample, index, own) for index, own in enumerate(columns)])
    return np.where(sample.calendar.one_day.T, rows, np.nan) if sample.calendar.has_gaps else rows


def shared_days(sample: Sample, assets: Integers) -> Sample:
    """The rows in which each of these assets has a one-day change. Only its changes are kept, not dates or prices."""
    if not sample.calendar.has_gaps:
        return sample
    rows = sample.calendar.one_day[:, assets].all(axis=1)
    return Sample(sample.assets, sample.returns[rows], factors=sample.factors, checked=True)


def stepped_assets(sample: Sample) -> tuple[int, ...]:
    """The factors that no filter or tail fits: a constant price, or a rate or level that mostly stands still."""
    moved = np.ptp(sample.returns[:_FIRST_LOOK], axis=0) > _ROUNDING
    moved &= sample.calendar.one_day[:_FIRST_LOOK].all(axis=0)
    others = {index for index, factor in enumerate(sample.factors) if factor.type != "price"}
    return tuple(
        index
        for index in sorted({*others, *np.flatnonzero(~moved).tolist()})
        if _stands_still(sample, index, _MOSTLY if index in others else 1.0)
    )


def _stands_still(sample: Sample, index: int, share: float) -> bool:
    """Whether more than this share of its changes are zero, or its one-day changes are all the same."""
    daily = sample.returns[sample.calendar.one_day[:, index], index]
    return not len(daily) or bool(np.mean(sample.column(index) == 0) > share or np.ptp(daily) <= _ROUNDING)


def randomised_pit(uniforms: Array, own: Array, seed: int) -> Array:
    """A stepped factor's uniforms, with those of its still days spread at random over the probability of no change."""
    still = np.abs(own - np.median(own)) <= _ROUNDING
    below = np.mean(~still & (own < np.median(own)))
    return np.where(still, below + still.mean() * np.random.default_rng(seed).random(len(own)), uniforms)


def short_assets(sample: Sample) -> tuple[int, ...]:
    """The assets on their own calendars with too few changes for a filter. Stepped ones need none.

    An asset's closed days count up to a point, so that other markets' days in a window do not make its history short.
    """
    calendar = sample.calendar
    if calendar.align == "common" or calendar.counts.min() >= MIN_RETURNS:
        return ()
    days = calendar.counts + np.minimum(calendar.closed.sum(axis=0), _MOST_CLOSED_DAYS)
    few = np.flatnonzero(days < MIN_RETURNS).tolist()
    return tuple(sorted(set(few) - set(stepped_assets(sample)))) if few else ()


def borrowed_distributions(sample: Sample, columns: Sequence[Array]) -> dict[int, Array]:
    """For each short asset, the quantiles at `BORROWED_LEVELS` of a typical Student with its own root mean square.

    Nothing is taken from the other assets, so that a series that is not held cannot move its risk.
    """
    if not (short := short_assets(sample)):
        return {}
    typical = student_quantile(BORROWED_LEVELS, _TYPICAL_DF) * np.sqrt(1 - 2 / _TYPICAL_DF)
    return {index: typical * np.sqrt(np.mean(columns[index] ** 2)) for index in short}


def typical_filter(returns: Array, weights: Array = _TYPICAL_WEIGHTS) -> FittedFilter:
    """A GJR(1,1) with a mean of zero and typical α, γ and β, run over the returns.

    ω = s²(1 - α - γ/2 - β) makes the returns' own mean square s² the long-run variance (variance targeting), and the
    recursion starts there.
    """
    persistence = float(weights @ (1, 0.5, 1))
    variance = float(np.mean(returns**2))
    parameters = np.array([0.0, variance * (1 - persistence), *weights, _TYPICAL_DF])
    path = Paths(_STRUCTURE, parameters, np.array([[0.0], [0.0], [0.0], [variance]]))
    path.variance.fill(variance)
    shocks, variances = path.observe(returns)
    volatility, days = np.sqrt(variances), len(returns)
    densities = log_density(shocks / volatility, np.array([1 / _TYPICAL_DF]), np.empty(days), np.empty((1, days)))
    return FittedFilter(
        structure=_STRUCTURE,
        parameters=parameters,
        log_likelihood=densities - float(np.log(volatility).sum()),
        shocks=shocks,
        volatility=volatility,
        state=path.state,
        next_mean=0.0,
        next_volatility=math.sqrt(path.variance[0]),
        curvature=NO_CURVATURE,
    )


def short_history_notes(sample: Sample, short: Sequence[int], consequence: str) -> list[Note]:
    """Name the `short` assets, and say what the method does about them."""
    note = info("short_history", f"there are fewer than {MIN_RETURNS} changes, so {consequence}.")
    return notes_by_asset((sample.assets[index], note) for index in short)
