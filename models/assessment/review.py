"""The notes on each portfolio's figures, for risk answers, backtests and monitors alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from models.arrays import Array
from models.assessment.passing_time import frozen_time_notes
from models.data.sample import Sample
from models.diagnostics.ewma import ewma_variances
from models.methods.histories import shared_days
from models.methods.interface import FittedModel
from models.methods.shared.filtered import FilteredModel
from models.notes import Note, name_some, warning
from models.risk.book import FEW_HELD, Book
from models.risk.curvature import PROBE_SCENARIOS, curvature_notes, is_curved
from models.risk.figure_notes import TAIL_LEVEL, drift_notes, expected_gain, spell_amount
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.scenarios import sample_measures
from models.risk.settings import ForecastSettings, Time

_DRIFT_SCENARIOS = 4096

# A hedge's volatility, as a share of what independent legs would give. For two equal legs, a close hedge has a
# correlation above 0.75 and a tight one above 0.98.
_CLOSE, _TIGHT = 0.5, 0.15
# The ratio between the two values of ES that is too large. The legs of a looser hedge hold real news about its risk.
_FAR_APART, _FAR_APART_IF_TIGHT = 2.0, 1.6
# The history is too short to check levels beyond these.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.9, 0.99
# On own calendars, the history is that of the days on which every leg has a one-day change.
_FEWEST_SHARED_DAYS = 100
_DECAY = 0.94
# The share of today's excess variance that is left a day later.
_PERSISTENCE = 0.98
# A position with less than this share of the largest one's volatility is not named as a leg.
_LEG = 0.1
_ROUNDING = 1e-9


def review_figures(
    model: FittedModel,
    forecast: Forecast,
    outlook: ForecastSettings,
    book: Book,
    loss: Loss,
    confidences: Sequence[float],
    measures: Sequence[RiskMeasures],
    time: Time = "frozen",
    replayed: bool = False,
) -> list[Note]:
    """What qualifies one portfolio's `measures` at the `confidences`. Each note is written to follow its name.

    `book` is `at_horizon` for this `time`. If the forecast has `replayed` a past period, the model is not in question.
    """
    sample = model.sample
    own = [
        note
        for note in loss.notes(confidences, measures)
        if note.code != "loss_not_compounded" or _exposures_are_values(book, sample, outlook.horizon)
    ]
    if time == "frozen":
        own += frozen_time_notes(forecast, book, sample, outlook.horizon, confidences, measures)
    if replayed:
        return own
    drift = drift_notes(expected_gain(forecast, book.exposures), confidences, measures, outlook, sample.period)
    if loss.first_order:
        own += curvature_notes(book, model.forecast(replace(outlook, scenarios=PROBE_SCENARIOS)).scenarios())
    elif drift and is_curved(book, sample, outlook.horizon):
        gain = _revalued_gain(forecast, book, sample, min(level for level in confidences if level >= TAIL_LEVEL))
        drift = drift_notes(gain, confidences, measures, outlook, sample.period)
    hedge = hedge_notes(model, outlook, book, loss, dict(zip(confidences, measures, strict=True)))
    return [*own, *drift, *hedge, *model.book_notes(book)]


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


def hedge_notes(
    model: FittedModel, outlook: ForecastSettings, book: Book, loss: Loss, measured: Mapping[float, RiskMeasures]
) -> list[Note]:
    """A warning if the positions nearly cancel and their ES is far from that of their own filtered history.

    A model with a filter per asset gives each leg its own volatility. Where the legs nearly cancel, a small difference
    between those volatilities can outweigh all the risk that the hedge really has.

    `measured` holds the figures of `loss` already known, by level, and the highest is checked. A stress
    has no history to compare with, and the past losses of a curved book cannot be scaled to today's volatility.
    """
    filtered = next((part for part in model.parts if isinstance(part, FilteredModel)), None)
    if filtered is None or outlook.given or outlook.volatility_date:
        return []
    shared = shared_days(model.sample, book.factors_held)
    if len(shared) < min(_FEWEST_SHARED_DAYS, len(model.sample)):
        return []
    legs = book.exposures * filtered.sample_volatilities
    held = book.factors_held if len(book.factors_held) < FEW_HELD * len(legs) else slice(None)
    history, independent = shared.returns[:, held] @ book.exposures[held], math.sqrt(legs @ legs)
    volatility = math.sqrt(history @ history / len(history))
    if volatility >= _CLOSE * independent or np.ptp(history) <= _ROUNDING * independent:
        return []
    if is_curved(book, model.sample, outlook.horizon):
        return []
    losses = book.losses(shared.moves())
    level = max((each for each in measured if _LOWEST_LEVEL <= each <= _HIGHEST_LEVEL), default=_HIGHEST_LEVEL)
    own = outlook.volatility_scale * _filtered_es(losses, level, outlook.horizon)
    forecast = (measured.get(level) or loss.measures([level])[0]).es or 0.0
    mean = outlook.horizon * float(losses.mean()) if outlook.drift == "fitted" else 0.0
    ratio = _FAR_APART_IF_TIGHT if volatility < _TIGHT * independent else _FAR_APART
    if own / ratio <= forecast - mean <= own * ratio:
        return []
    fault = "overstated" if forecast > mean + own else "understated"
    sizes = np.abs(legs)
    names = [model.sample.assets[leg] for leg in np.argsort(-sizes, kind="stable") if sizes[leg] >= _LEG * sizes.max()]
    message = (
        f"the positions in {name_some(names)} form a close hedge, and this method models each leg alone. Its ES at "
        f"{level:g} is {spell_amount(forecast)}, but the portfolio's own history, scaled to today's volatility, "
        f"gives {spell_amount(mean + own)}, so the risk is probably {fault}. "
        'Model the portfolio as one series, with the spec {"method": "pot", "filter": {}}.'
    )
    return [warning("close_hedge", message, names)]


def _filtered_es(losses: Array, confidence: float, horizon: int) -> float:
    """ES of the centred losses divided by their EWMA volatility, times the volatility over the horizon.

    Hull and White (1998). Day k ahead has the variance s² + pᵏ(σ² - s²), with s² the sample's and σ² today's.
    """
    centred = losses - losses.mean()
    usual = float(centred @ centred) / len(centred)
    variances = np.maximum(ewma_variances(centred[:, None], _DECAY)[:, 0], 1e-4 * usual)
    today = _DECAY * variances[-1] + (1 - _DECAY) * centred[-1] ** 2
    variance = horizon * usual + (today - usual) * (1 - _PERSISTENCE**horizon) / (1 - _PERSISTENCE)
    return (sample_measures(np.sort(centred / np.sqrt(variances)), confidence).es or 0.0) * math.sqrt(variance)
