"""Whole rows, for the methods that need a change of every asset on every day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
from scipy.stats import rankdata

from models.arrays import Array
from models.copulas.incomplete.conditional import Conditional, Gaps, daily_noise
from models.copulas.incomplete.estimation import estimate_dependence, overlap_notes
from models.copulas.interface import clip
from models.data.sample import Sample
from models.methods.histories import (
    borrowed_distributions,
    one_day_changes,
    own_columns,
    randomised_pit,
    short_assets,
    short_history_notes,
    stepped_assets,
)
from models.notes import Note, info
from models.numerics.student import student_cdf

_FIRST_DATE = np.datetime64("0001-01-01")
_ONE_ASSET_DF = 10.0
"""A single asset has no dependence, so any value gives the same distribution."""


@dataclass(frozen=True, eq=False)
class Completion:
    """The Student copula of the one-day values, from which the others are drawn."""

    correlation: Array
    df: float

    @classmethod
    def fit(cls, sample: Sample, columns: Sequence[Array] | None = None) -> Self | None:
        """To each asset's own values, by default its changes. None on common dates."""
        if sample.calendar.align == "common":
            return None
        if len(sample.assets) == 1:
            return cls(np.ones((1, 1)), _ONE_ASSET_DF)
        columns = columns or own_columns(sample)
        fitted = estimate_dependence(_uniforms(sample, columns, borrowed_distributions(sample, columns)), student=True)
        return cls(fitted.correlation.matrix, fitted.df)

    def rows(self, sample: Sample, columns: Sequence[Array]) -> Array:
        """Assets × days: the one-day values as they are, and the rest drawn given those of the same day.

        A draw is a quantile of the asset's own values, or of those that it borrows. A day's random numbers follow from
        its date, so they stay the same as a window moves.
        """
        rows, borrowed = one_day_changes(sample, columns), borrowed_distributions(sample, columns)
        gaps = Gaps(uniforms := _uniforms(sample, columns, borrowed))
        days = np.arange(len(sample)) if sample.dates is None else (sample.dates - _FIRST_DATE).astype(np.int64)
        noise = daily_noise(len(rows), int(days[-1] - days[0]) + 1, 0, int(days[0]))[:, days - days[0]]
        scores = Conditional(self.correlation, gaps).expect(gaps.scores(uniforms, self.df), self.df, noise).scores
        for index, missing in enumerate(gaps.missing):
            if missing.any():
                ordered = np.sort(borrowed.get(index, columns[index]))
                places = student_cdf(scores[index, missing], self.df) * len(ordered)
                rows[index, missing] = ordered[np.minimum(places.astype(np.int64), len(ordered) - 1)]
        return rows


def complete_sample(sample: Sample, completion: Completion | None = None) -> Sample:
    """The sample with a one-day change of every asset in every row. Without a `completion`, one is fitted."""
    if not sample.calendar.has_gaps or not (completion := completion or Completion.fit(sample)):
        return sample
    return replace(sample, returns=completion.rows(sample, own_columns(sample)).T, spans=None)


def _uniforms(sample: Sample, columns: Sequence[Array], borrowed: dict[int, Array]) -> Array:
    """rank/(n + 1) of each one-day value, among the asset's own or those that it borrows."""
    uniforms = [
        (np.searchsorted(borrowed[index], own) + 0.5) / (len(borrowed[index]) + 1)
        if index in borrowed
        else rankdata(own) / (len(own) + 1)
        for index, own in enumerate(columns)
    ]
    for index in stepped_assets(sample):
        uniforms[index] = randomised_pit(uniforms[index], columns[index], index)
    return clip(one_day_changes(sample, uniforms))


def completion_notes(sample: Sample) -> list[Note]:
    """Say what was drawn, and for which assets."""
    if not sample.calendar.has_gaps:
        return []
    missing = ~sample.calendar.one_day
    message = (
        f"This method needs a change of every asset on every day. The {missing.sum():,} that are missing or follow a "
        f"closure ({missing.mean():.1%}) were drawn, with a fixed seed, from a Student copula fitted to the rest."
    )
    drawn = info("rows_completed", message, compress(sample.assets, missing.any(axis=0)))
    return [drawn, *overlap_notes(one_day_changes(sample, own_columns(sample)), sample.assets)]


def borrowed_tail_notes(sample: Sample) -> list[Note]:
    """Name the assets whose missing days are drawn from a borrowed distribution."""
    consequence = "the missing days take their tails from the other assets of that type, or else typical ones"
    return short_history_notes(sample, short_assets(sample), consequence)
