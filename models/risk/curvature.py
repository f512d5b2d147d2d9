"""Tells where a book's first derivatives do not describe its losses, and finds a linear book to stand in for it."""

import math

import numpy as np

from models.arrays import Array
from models.data.sample import Sample
from models.notes import Note, warning
from models.risk.book import Book, LinearBook
from models.risk.figure_notes import spell_amount
from models.risk.scenarios import sample_measures

PROBE_SCENARIOS = 1024
"""Enough to compare two valuations of one book, since both share the scenarios' noise."""
_PROBE_LEVEL = 0.975
_MATERIAL_CURVATURE = 0.1
"""The share of ES by which first derivatives may miss a full revaluation."""
_ROUNDING = 1e-9
_SLIGHT_CURVATURE = 0.05
"""The share of its worst loss by which a book may bend and still be scaled as a linear one."""
_DEEPEST_PROBE, _DEEPEST_FALL = -0.9, -1 + 1e-9


def curvature_notes(book: Book, moves: Array) -> list[Note]:
    """For a method that uses first derivatives: a warning if they miss the book's ES over its scenarios `moves`."""
    if (shortfalls := _shortfalls_apart(book, moves)) is None:
        return []
    first_order, full = map(spell_amount, shortfalls)
    message = (
        f"this method uses only first derivatives, and the positions' curvature matters: ES at {_PROBE_LEVEL:g} is "
        f"about {first_order} to first order and {full} when revalued in full. Use the monte_carlo or copula method."
    )
    return [warning("curvature_ignored", message)]


def is_curved(book: Book, sample: Sample, horizon: int) -> bool:
    """Whether first derivatives miss the book's ES over the sample's latest days, each stretched by √horizon."""
    if isinstance(book, LinearBook):
        return False
    changes = math.sqrt(horizon) * np.ascontiguousarray(sample.returns[-PROBE_SCENARIOS:].T)
    return _shortfalls_apart(book, sample.convention.to_moves(changes)) is not None


def _shortfalls_apart(book: Book, moves: Array) -> tuple[float, float] | None:
    """ES over these scenarios to first order and in full, if the two are materially apart."""
    first_order, full = (
        sample_measures(np.sort(losses), _PROBE_LEVEL).es or 0.0
        for losses in (book.time_losses.sum() - book.exposures @ moves, book.losses(moves))
    )
    apart = abs(full - first_order) > max(_MATERIAL_CURVATURE * abs(full), _ROUNDING)
    return (first_order, full) if apart else None


def stretched(sample: Sample, book: Book, moves: Array, factors: Array | float, floor: float = _DEEPEST_FALL) -> Array:
    """The moves of the book's factors times `factors`, one for all scenarios or one for each. No price passes zero.

    An exchange rate is stretched in its logarithm, so that it does not matter which way up it is quoted.
    """
    found = np.zeros(moves.shape)
    for row in book.factors_held.tolist():
        own = np.expm1(factors * np.log1p(moves[row])) if sample.factor(row).type == "fx" else factors * moves[row]
        found[row] = own if row in sample.convention.differenced else np.maximum(own, floor)
    return found


def linear_stand_in(sample: Sample, book: Book, moves: Array, losses: Array, stretch: float) -> Array | None:
    """Exposures whose losses have the size and timing of a curved book's; None if the book is as good as linear.

    Each factor alone takes its worst fall and its worst rise among the past `moves`, times `stretch`. Its exposure is
    the book's mean response to the two, so a straddle has one too. `losses` are the book's own on those past moves.
    """
    held = book.factors_held
    columns = np.arange(2 * len(held)).reshape(2, -1)  # a row of falls, and one of rises
    probes = np.zeros((len(moves), 2 * len(held) + 1))  # nothing moves in the last
    probes[held, columns] = moves[held].min(axis=1), moves[held].max(axis=1)
    probes = stretched(sample, book, probes, stretch, _DEEPEST_PROBE)
    probed = book.losses(probes)
    sizes = probes[held, columns]
    responses = probed[columns] - probed[-1]
    bends = np.abs(responses + book.exposures[held] * sizes)
    fx = np.array([sample.factor(row).type == "fx" for row in held])  # a book may be linear in the inverse quote
    inverse = np.abs(responses[:, fx] + book.exposures[held[fx]] * sizes[:, fx] / (1 + sizes[:, fx]))
    bends[:, fx] = np.minimum(bends[:, fx], inverse)
    if bends.max(axis=0).sum() <= _SLIGHT_CURVATURE * stretch * np.abs(losses - probed[-1]).max():
        return None
    reach = np.abs(sizes).sum(axis=0)
    signed_responses = np.copysign(np.abs(responses).sum(axis=0), responses[0] - responses[1])
    exposures = np.zeros(len(moves))
    exposures[held] = signed_responses / np.where(reach, reach, 1)
    spread = float(np.std(exposures @ moves))
    return exposures * (losses.std() / spread or 1) if spread else None
