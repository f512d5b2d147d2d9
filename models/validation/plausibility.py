"""Catches forecasts that follow another convention of sign or unit, before they are scored as if they were bad."""

import numpy as np
from scipy.special import ndtri

from models.arrays import Array
from models.errors import InputError
from models.notes import Note, warning
from models.validation.series import Flags, ForecastSeries

_SUSPECT_FACTOR = 15
"""Percent against fractions is a factor of 100; a merely poor model is seldom out by more than 5."""
_ENOUGH_DAYS = 20
"""With fewer, neither the rate of exceptions nor a rank correlation is evidence of a convention."""
_LEAST_CONFIDENCE = 0.8
"""At lower levels VaR may be near zero whatever the unit, so units are not checked."""
_REVERSED_CORRELATION = -0.6
"""A rank correlation of pit with the loss below this shows the wrong tail; right forecasts give nearly 1."""


def check_forecasts(forecasts: ForecastSeries) -> list[Note]:
    """Refuse what cannot be meant, and note what is doubtful."""
    notes = _check_signs(forecasts)
    _check_order(forecasts)
    return [*notes, *_check_units(forecasts), *_check_pit(forecasts)]


def _where(forecasts: ForecastSeries, faulty: Flags) -> str:
    row = int(faulty.argmax())
    day = "" if forecasts.dates is None else f" ({forecasts.dates[row]})"
    return f"on {faulty.sum()} of the {forecasts.days} days, first in row {row + 1}{day}"


def _mostly_negative(values: Array) -> bool:
    return bool((values < 0).sum() > (values > 0).sum())


def _check_signs(forecasts: ForecastSeries) -> list[Note]:
    """A book that all but always gains has a negative VaR. Its exceptions tell it from a wrong sign."""
    hits, rate = forecasts.hits, forecasts.rate
    gaining = (
        forecasts.days >= _ENOUGH_DAYS and _mostly_negative(forecasts.var) and hits.mean() <= min(rate + 0.1, 3 * rate)
    )
    for name, values in (("var", forecasts.var), ("es", forecasts.es)):
        if values is not None and _mostly_negative(values) and not gaining:
            raise InputError(
                "wrong_sign",
                f"{name} seems to have the wrong sign: it is negative {_where(forecasts, values < 0)}. "
                f"VaR and ES are positive when money is lost, also beside pnl. Send {name} multiplied by -1.",
            )
    if not (negative := forecasts.var < 0).any():
        return []
    message = (
        f"var is negative {_where(forecasts, negative)}. That forecasts a gain; check the sign if it was not meant."
    )
    return [warning("negative_var", message)]


def _check_order(forecasts: ForecastSeries) -> None:
    """ES must be at least VaR, and an interval must be ordered and hold its forecast on most days."""
    var, es = forecasts.var, forecasts.es
    if es is not None and (below := es < var - 1e-9 * np.abs(var)).any():
        raise InputError(
            "es_below_var",
            f"es is below var {_where(forecasts, below)}. ES is the mean loss beyond VaR: "
            "check that the two are not swapped, and that they share a unit and a confidence level.",
        )
    for name, values, interval in (("var", var, forecasts.var_interval), ("es", es, forecasts.es_interval)):
        if values is None or interval is None:
            continue
        low, high = interval.T
        if (swapped := low > high).any():
            detail = f"{name}_interval has its ends in the wrong order {_where(forecasts, swapped)}. Send [low, high]."
            raise InputError("invalid_interval", detail)
        outside = (values < low) | (values > high)
        if 2 * outside.sum() > (~np.isnan(interval).all(axis=1)).sum():
            detail = f"{name}_interval does not contain {name} {_where(forecasts, outside)}. Check its sign and unit."
            raise InputError("invalid_interval", detail)


def _check_units(forecasts: ForecastSeries) -> list[Note]:
    """Compares VaR with the VaR of a normal law as wide as the losses, and ES with VaR."""
    if forecasts.confidence < _LEAST_CONFIDENCE:
        return []
    loss, typical = forecasts.loss, float(np.median(np.abs(forecasts.var)))
    spread = float(np.sqrt(np.square(loss).mean()))
    implied = spread * float(ndtri(forecasts.confidence))
    too_large = forecasts.days >= 3 and typical > _SUSPECT_FACTOR * implied > 0
    too_small = float(np.median(np.abs(loss))) > typical * _SUSPECT_FACTOR / 5 > 0
    advice = "Check that both are in one unit, not percent against fractions or money against thousands."
    messages = []
    if too_large or too_small:
        messages.append(f"var is typically {typical:.3g}, but the losses have a size of about {spread:.3g}. {advice}")
    if forecasts.es is not None and (usable := forecasts.positive_es).any():
        es = float(np.median(forecasts.es[usable]))
        if es > _SUSPECT_FACTOR * typical > 0:
            messages.append(f"es is typically {es:.3g}, but var only {typical:.3g}. {advice}")
    return [warning("unit_mismatch", message) for message in messages]


def _check_pit(forecasts: ForecastSeries) -> list[Note]:
    """pit must rise with the loss, and pass the confidence level where the loss passes VaR."""
    pit, hits, rate = forecasts.pit, forecasts.hits, forecasts.rate
    if pit is None:
        return []

    def contradicts(values: Array) -> Flags:
        return np.where(hits, values < forecasts.confidence - rate / 2, values > forecasts.confidence + rate / 2)

    faulty = contradicts(pit)
    reversed_on_hits = hits.any() and faulty[hits].all() and not contradicts(1 - pit).any()
    if reversed_on_hits or (
        forecasts.days >= _ENOUGH_DAYS and _rank_correlation(pit, forecasts.loss) < _REVERSED_CORRELATION
    ):
        raise InputError(
            "reversed_pit",
            "pit falls as the loss rises. It must be the distribution function of the loss, near 1 on a bad day. "
            "If it is that of the return or profit, send 1 - pit; otherwise check that loss and pnl are not confused.",
        )
    if not faulty.any():
        return []
    message = (
        f"pit and var disagree on whether there was an exception {_where(forecasts, faulty)}. Check that they come "
        "from one model, for the same days and confidence; the Du-Escanciano and Berkowitz tests rest on pit alone."
    )
    return [warning("pit_disagrees", message)]


def _rank_correlation(first: Array, second: Array) -> float:
    """Spearman's, with ties at their mean rank; 0 if either is constant."""
    centred = []
    for values in (first, second):
        ordered = np.sort(values)
        centred.append(ordered.searchsorted(values) + ordered.searchsorted(values, "right") - float(len(values)))
    return float(centred[0] @ centred[1] / (np.linalg.norm(centred[0]) * np.linalg.norm(centred[1]) or 1.0))
