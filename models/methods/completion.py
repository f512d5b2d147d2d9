"""Whole rows, for the methods that need a change of every asset on every day.

An observed move is never replaced. A closed day gets what the other assets' moves on that day explain, and the
reopening day gets the rest. Only the days that no observed move covers, as before a listing, are drawn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
from scipy.stats import rankdata

from models.arrays import Array, Integers
from models.copulas.incomplete.conditional import Conditional, Gaps, daily_noise
from models.copulas.incomplete.estimation import estimate_dependence, overlap_notes
from models.copulas.interface import clip
from models.data.sample import Sample
from models.methods.histories import (
    borrowed_distributions,
    on_rows,
    one_day_changes,
    own_columns,
    randomised_pit,
    short_assets,
    short_history_notes,
    stepped_assets,
)
from models.notes import Note, info, name_some, warning
from models.numerics.student import student_cdf
from models.risk.book import Book

_FIRST_DATE = np.datetime64("0001-01-01")
_ONE_ASSET_DF = 10.0
"""A single asset has no dependence, so any value gives the same distribution."""
_BALANCING_ROUNDS = 3
_WILDEST = 1.5
"""A move explains others only up to this multiple of the wildest in a second series: beyond, it may be a bad tick."""
_RECENT_DAYS = 20
_MOST_DRAWN = 0.2
"""With this share of its days drawn, a stock's 99% VaR is up to a fifth from what its own days give."""


@dataclass(frozen=True, eq=False)
class Completion:
    """The Student copula of the one-day values, from which the others are inferred."""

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
        """Assets × days, from each asset's own values."""
        rows = np.array([on_rows(sample, index, own) for index, own in enumerate(columns)])
        unknown = np.isnan(rows) & ~sample.calendar.closed.T
        if sample.calendar.closed.any():
            rows = self._shared_out(sample, rows)
        return np.where(unknown, self._drawn(sample, columns), rows) if unknown.any() else rows

    def _shared_out(self, sample: Sample, observed: Array) -> Array:
        """Each closed day gets E[x | the day's other values], by regression, and the reopening day gives up their sum.

        The second pass mends the days on which one market is closed while another reopens.
        """
        calendar = sample.calendar
        scales = _scales(observed, calendar.one_day.T)[:, None]
        scales[2 * (sample.returns != 0).sum(axis=0) < calendar.counts] = 0  # rare steps explain nothing
        scales[list(stepped_assets(sample))] = 0
        per_scale = 1 / np.where(scales > 0, scales, np.inf)
        wildest = np.sort(np.nanmax(np.abs(observed) * per_scale, axis=1))
        limit = _WILDEST * wildest[max(len(wildest) - 2, 0)]

        closed, days = calendar.closed.T, np.flatnonzero(calendar.closed.any(axis=1))
        conditional = Conditional(self.correlation, Gaps(observed[:, days]))
        # The first of the rows that each change covers.
        starts = np.maximum(np.arange(len(sample)) + 1 - np.maximum(calendar.spans.T, 1), 0)
        rows, explained = observed, np.zeros(observed.shape)
        for _ in range(2):
            scores = np.where(calendar.open.T[:, days], np.clip(rows[:, days] * per_scale, -limit, limit), 0)
            explained[:, days] = closed[:, days] * scales * conditional.expect(scores, math.inf).scores
            before = explained.cumsum(axis=1) - explained
            given_up = before - np.take_along_axis(before, starts, axis=1)
            rows = np.where(closed, explained, observed - given_up)
        return rows

    def _drawn(self, sample: Sample, columns: Sequence[Array]) -> Array:
        """The one-day values as they are, and the rest drawn given those of the same day.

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


def book_days(sample: Sample, book: Book) -> Integers:
    """The rows that a book has a day of its own in. Those on which all that it depends on is closed join the next.

    While most of its risk waits for a reopening, the book has no new day, unless the rest moves more than is usual for
    the whole. So a holiday does not pass for a calm spell.
    """
    calendar, held = sample.calendar, book.factors_held
    if not calendar.has_gaps or not len(held):
        return np.arange(len(sample))
    days = np.flatnonzero(~calendar.closed[:, held].all(axis=1))
    changes = sample.returns[:, held]
    risks = np.abs(book.exposures[held]) * np.abs(changes).mean(axis=0)
    waiting = calendar.awaited[:, held][days] @ risks > risks.sum() / 2
    if not waiting.any():
        return days
    sizes = np.abs(changes @ book.exposures[held])[days]
    usual = sizes[~waiting][-_RECENT_DAYS:].mean()
    last = np.flatnonzero(~waiting | (sizes > usual))[-1]
    return days[: last + 1]


def book_moves(whole: Sample, book: Book, days: Integers) -> Array:
    """The moves of a completed sample from each of the `book_days` to the next, for the factors that the book holds."""
    changes, held = np.zeros((len(whole.assets), len(days))), book.factors_held
    changes[held] = np.add.reduceat(whole.returns[: days[-1] + 1, held], np.append(0, days[:-1] + 1)).T
    return whole.convention.to_moves(changes, out=changes)


def _scales(values: Array, one_day: np.ndarray) -> Array:
    """Each asset's mean absolute one-day value, adjusted for how wild the other assets were on the days that it has."""
    sizes, weights = np.where(one_day, np.abs(values), 0), one_day.astype(np.float64)
    scales = sizes.sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
    for _ in range(_BALANCING_ROUNDS):
        moving = scales > 0
        levels = (1 / scales[moving]) @ sizes[moving] / np.maximum(weights[moving].sum(axis=0), 1)
        scales = sizes.sum(axis=1) / np.maximum(weights @ levels, 1e-300)
    return scales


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
    """Say which assets had days filled in, and how."""
    calendar = sample.calendar
    if not calendar.has_gaps:
        return []
    message = "This method needs a change of every asset on every day."
    if closed := int(calendar.closed.sum()):
        message += f" Closed days ({closed:,}) got what the open markets explain, and each reopening day got the rest."
    if drawn := int((~calendar.open).sum()) - closed:
        message += (
            f" Days that no price covers ({drawn:,}) were drawn from a Student copula, with a fixed seed, so a shorter "
            "history has other figures here than it has alone."
        )
    filled = info("rows_completed", message, compress(sample.assets, (~calendar.one_day).sum(axis=0)))
    return [filled, *overlap_notes(one_day_changes(sample, own_columns(sample)), sample.assets)]


def drawn_history_notes(sample: Sample, book: Book) -> list[Note]:
    """Warn if much of a book's replayed history is drawn. Each factor counts by its share of the book's risk."""
    calendar, held = sample.calendar, book.factors_held
    if not calendar.has_gaps:
        return []
    drawn = (~(calendar.open[:, held] | calendar.closed[:, held])).mean(axis=0)
    risks = np.abs(book.exposures[held]) * sample.volatilities[held]
    if drawn @ risks <= _MOST_DRAWN * risks.sum():
        return []
    assets = [sample.assets[held[place]] for place in np.argsort(-drawn * risks) if drawn[place] > _MOST_DRAWN]
    message = (
        f"{drawn @ risks / risks.sum():.0%} of the history that this method replays is drawn from a model, for lack of "
        f"prices of {name_some(assets)}. So the figures can be far from those of the real days. Use the method copula, "
        "or a shorter window."
    )
    return [warning("history_drawn", message, assets)]


def borrowed_tail_notes(sample: Sample) -> list[Note]:
    """Name the assets whose missing days are drawn from a borrowed distribution."""
    consequence = "the missing days are drawn with typical tails, at the asset's own volatility"
    return short_history_notes(sample, short_assets(sample), consequence)
