"""Tells where a book's first derivatives do not describe its losses."""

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
        for losses in (-book.exposures @ moves, book.losses(moves))
    )
    apart = abs(full - first_order) > max(_MATERIAL_CURVATURE * abs(full), _ROUNDING)
    return (first_order, full) if apart else None
