"""Warnings that a portfolio's figures, though rightly computed, may not mean what its owner expects."""

from collections.abc import Sequence

import numpy as np

from models.arrays import Array
from models.data.period import Period
from models.notes import Note, warning
from models.risk.loss import Forecast, RiskMeasures
from models.risk.settings import ForecastSettings

# The share of a driftless VaR from which drift is material. Over a single day, week or month the mean is mostly
# carry or the echo of the last return, which are well estimated, so more of it is allowed.
_MATERIAL_DRIFT = 0.2
_MATERIAL_SHORT_DRIFT = 0.5
_MONTHS = 12
# Nearer the median, VaR is mostly drift whatever the model.
TAIL_LEVEL = 0.9
_ROUNDING = 1e-12
# From a loss of half the position, x overstates 1 - exp(-x) by more than a quarter.
_LARGE_LOSS = 0.5


def spell_amount(amount: float) -> str:
    """Three significant digits for a fraction, and whole units for a sum of money."""
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"


def expected_gain(forecast: Forecast, exposures: Array) -> float:
    """What the drift adds to a portfolio's value over the horizon, to first order."""
    return 0.0 if forecast.drift is None else float(exposures @ forecast.drift)


def drift_notes(
    gain: float,
    confidences: Sequence[float],
    measures: Sequence[RiskMeasures],
    outlook: ForecastSettings,
    period: Period,
) -> list[Note]:
    """A warning if the expected `gain` is large beside the VaR that there would be without it, at the lowest level."""
    tails = [(level, each.var) for level, each in zip(confidences, measures, strict=True) if level >= TAIL_LEVEL]
    if not tails or (outlook.given and outlook.horizon == 1):
        return []
    confidence, var = min(tails)
    material = _MATERIAL_SHORT_DRIFT if outlook.horizon == 1 and period.per_year >= _MONTHS else _MATERIAL_DRIFT
    if abs(gain) <= max(material * abs(var + gain), _ROUNDING):
        return []
    outcome, effect = ("gain", "lowers") if gain > 0 else ("loss", "raises")
    message = (
        f"the fitted mean return implies a {outcome} of about {spell_amount(abs(gain))} over "
        f"{period.spell(outlook.horizon)}, which {effect} VaR at {confidence:g} to {spell_amount(var)}. "
        'A past mean says little about the future: set drift to "zero" to leave it out.'
    )
    return [warning("drift_matters", message)]


def uncompounded_notes(exposures: Array, measures: Sequence[RiskMeasures], scaled: bool = True) -> list[Note]:
    """For the methods that do not revalue the positions: a warning when the loss is too large for that.

    A tail that is not `scaled` was fitted to true losses, so it is doubted only where it passes the possible.
    """
    worst = max(each.var if each.es is None else each.es for each in measures)
    gross = float(np.abs(exposures).sum())
    if worst > gross > 0 and exposures.min() >= 0:
        fault = "the loss is more than the positions are worth, which cannot happen"
    elif scaled and worst > _LARGE_LOSS * gross > 0:
        fault = "the loss is over half of what the positions are worth"
    else:
        return []
    message = (
        f"{fault}. This method does not compound returns, so it overstates large losses on long positions and "
        "understates them on short ones. Use the copula or filtered_historical method."
    )
    return [warning("loss_not_compounded", message)]
