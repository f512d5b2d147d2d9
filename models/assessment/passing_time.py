"""Time that passes over the horizon, and the warning where holding it still matters."""

import math
from collections.abc import Sequence

import numpy as np

from models.data.sample import Sample
from models.errors import ModelError
from models.notes import Note, warning
from models.portfolios.market import date_after
from models.risk.book import Book
from models.risk.figure_notes import spell_amount
from models.risk.loss import Forecast, RiskMeasures
from models.risk.settings import Time

_MATERIAL = 0.2
"""The share of VaR by which time must move it to be warned of."""
_PROBED_DAYS, _EXTREME_DAYS = 250, 4
_STRETCHES = (0.5, 1.0, 2.5)


def at_horizon(book: Book, sample: Sample, horizon: int, time: Time) -> Book:
    """The book as the scenarios value it: `horizon` of the sample's periods older if time passes."""
    return book.at(date_after(sample, horizon)) if time == "passes" and book.paths else book


def frozen_time_notes(
    forecast: Forecast,
    book: Book,
    sample: Sample,
    horizon: int,
    levels: Sequence[float],
    measures: Sequence[RiskMeasures],
) -> list[Note]:
    """For a book's `measures` with time frozen: a warning if time would move VaR by more than a fifth at any level."""
    aged = at_horizon(book, sample, horizon, "passes")
    slight = _MATERIAL / 2 * min(abs(each.var) for each in measures)
    if aged is book or _largest_effect(book, aged, sample, horizon) <= slight:
        return []
    try:
        passed = forecast.revalue(aged).measures(levels)
    except ModelError:
        return []
    for level, frozen, later in sorted(zip(levels, measures, passed, strict=True), key=lambda each: -each[0]):
        if abs(later.var - frozen.var) > _MATERIAL * abs(frozen.var):
            message = (
                f"time is frozen, so the figures leave out time decay, carry and expiries. VaR at {level:g} over "
                f"{sample.period.spell(horizon)} is {spell_amount(frozen.var)}, and would be {spell_amount(later.var)} "
                'with them. Set time to "passes".'
            )
            return [warning("time_matters", message)]
    return []


def _largest_effect(book: Book, aged: Book, sample: Sample, horizon: int) -> float:
    """Of time on the loss, if nothing moves and on the best and worst recent days, stretched over the horizon.

    It costs a few scenarios, and spares most books a second valuation in all of them.
    """
    recent = sample.returns[-_PROBED_DAYS:]
    order = np.argsort(recent @ book.exposures)
    extreme = math.sqrt(horizon) * recent[np.append(order[:_EXTREME_DAYS], order[-_EXTREME_DAYS:])].T
    changes = np.column_stack([np.zeros(len(extreme)), *(stretch * extreme for stretch in _STRETCHES)])
    moves = sample.convention.to_moves(np.ascontiguousarray(changes))
    ageing = np.flatnonzero(aged.time_losses)  # by position, so that these scenarios stay out of the cache of losses
    effects = aged.position_losses(moves, ageing) - book.position_losses(moves, ageing)
    return float(np.abs(effects.sum(axis=0)).max())
