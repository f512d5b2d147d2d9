"""The notes on each portfolio's figures, for risk answers and backtests alike."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from models.assessment.hedges import hedge_notes
from models.data.sample import Sample
from models.methods.interface import FittedModel
from models.notes import Note, name_some, notes_by_name
from models.risk.book import Book
from models.risk.curvature import PROBE_SCENARIOS, curvature_notes, is_curved
from models.risk.figure_notes import TAIL_LEVEL, drift_notes, expected_gain
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.scenarios import sample_measures
from models.risk.settings import ForecastSettings

_MOST_ALIKE = 3
_DRIFT_SCENARIOS = 4096


def review_figures(
    model: FittedModel,
    forecast: Forecast,
    outlook: ForecastSettings,
    book: Book,
    loss: Loss,
    confidences: Sequence[float],
    measures: Sequence[RiskMeasures],
) -> list[Note]:
    """What qualifies one portfolio's `measures` at the `confidences`. Each note is written to follow its name."""
    sample = model.sample
    own = [
        note
        for note in loss.notes(confidences, measures)
        if note.code != "loss_not_compounded" or _exposures_are_values(book, sample, outlook.horizon)
    ]
    drift = drift_notes(expected_gain(forecast, book.exposures), confidences, measures, outlook, sample.period)
    if loss.first_order:
        own += curvature_notes(book, model.forecast(replace(outlook, scenarios=PROBE_SCENARIOS)).scenarios())
    elif drift and is_curved(book, sample, outlook.horizon):
        gain = _revalued_gain(forecast, book, sample, min(level for level in confidences if level >= TAIL_LEVEL))
        drift = drift_notes(gain, confidences, measures, outlook, sample.period)
    return [*own, *drift, *hedge_notes(model, outlook, book, loss, dict(zip(confidences, measures, strict=True)))]


def _exposures_are_values(book: Book, sample: Sample, horizon: int) -> bool:
    """Whether the exposures say what the positions are worth, as they do not for options, bonds or levels."""
    in_prices = all(sample.factor(factor).type in ("price", "fx") for factor in book.factors_held)
    return in_prices and not is_curved(book, sample, horizon)


def _revalued_gain(forecast: Forecast, book: Book, sample: Sample, confidence: float) -> float:
    """By how much the drift lowers the VaR of a book that first derivatives do not describe."""
    assert forecast.drift is not None
    moves = np.array(forecast.scenarios()[:, :_DRIFT_SCENARIOS])
    fitted, driftless = (
        sample_measures(np.sort(book.losses(each)), confidence).var
        for each in (moves, sample.convention.compounded(moves, -forecast.drift))
    )
    return driftless - fitted


def notes_by_portfolio(notes: Iterable[tuple[str, Note]]) -> list[Note]:
    """Each note led by the portfolios that share it. Of many that differ only in their figures, the first is shown."""
    alike: dict[tuple[str, str], list[tuple[str, Note]]] = {}
    for name, note in notes:
        alike.setdefault((note.code, note.severity), []).append((name, note))
    merged = []
    for group in alike.values():
        named = notes_by_name(group)
        others = list(dict.fromkeys(name for name, note in group if note != group[0][1]))
        if len(named) > _MOST_ALIKE and len(others) > 1:
            message = f"{named[0].message} The same holds for {name_some(others)}, with other figures."
            assets = tuple(dict.fromkeys(asset for note in named for asset in note.assets))
            named = [named[0].model_copy(update={"message": message, "assets": assets})]
        merged += named
    return merged
