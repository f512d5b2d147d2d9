"""The loss of any book under a method that knows only linear ones."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from models.arrays import Array
from models.notes import Note, warning
from models.risk.book import Book, LinearBook
from models.risk.figure_notes import spell_amount
from models.risk.loss import Loss, RiskMeasures
from models.risk.scenarios import sample_measures

PROBE_SCENARIOS = 1024
"""Enough to compare two valuations of one book, since both share the scenarios' noise."""
_PROBE_LEVEL = 0.975
_MATERIAL_CURVATURE = 0.1
"""The share of ES by which first derivatives may miss a full revaluation."""
_ROUNDING = 1e-9


class FirstOrderLoss(Loss):
    """L = -a·r, where a holds the book's first derivatives. `probe` gives some scenarios of the factors' moves."""

    def __init__(self, book: Book, probe: Callable[[], Array]) -> None:
        self._book, self._probe = book, probe

    @abstractmethod
    def marginals(self, confidence: float) -> tuple[Array, Array]:
        """The derivatives of VaR and of ES by the exposure to each factor."""

    def contributions(self, confidence: float) -> tuple[Array, Array]:
        """Euler's allocation: each position's exposures times the marginals (Tasche 2008)."""
        var, es = self.marginals(confidence)
        return self._book.exposures * var, self._book.exposures * es

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        """A warning if the book's curvature changes its ES materially."""
        if isinstance(self._book, LinearBook) or not (shortfalls := missed_by_first_order(self._book, self._probe())):
            return []
        first_order, full = map(spell_amount, shortfalls)
        message = (
            f"this method uses only first derivatives, and the positions' curvature matters: ES at {_PROBE_LEVEL:g} is "
            f"about {first_order} to first order and {full} when revalued in full. "
            "Use the monte_carlo or copula method."
        )
        return [warning("curvature_ignored", message)]


def missed_by_first_order(book: Book, moves: Array) -> tuple[float, float] | None:
    """ES over these scenarios to first order and in full, if the two are materially apart."""
    first_order, full = (
        sample_measures(np.sort(losses), _PROBE_LEVEL).es or 0.0
        for losses in (-book.exposures @ moves, book.losses(moves))
    )
    apart = abs(full - first_order) > max(_MATERIAL_CURVATURE * abs(full), _ROUNDING)
    return (first_order, full) if apart else None
