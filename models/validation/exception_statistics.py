"""Counts of exceptions and early warnings, overall and year by year."""

from typing import Any

import numpy as np

from models.arrays import Array
from models.schema import Output
from models.validation.scores import fz0_losses, fz0_obstacle, quantile_losses
from models.validation.series import ForecastSeries


class Bands(Output):
    """Where losses fell around a forecast and its interval (Rosales 2016)."""

    near: int
    """Losses above the lower end, up to the forecast; days without a lower end count none."""
    within: int
    """Losses above the forecast, up to the upper end if there is one."""
    beyond: int
    """Losses above the upper end."""
    open_days: int
    """Days on which an end of the interval is missing."""


class EarlyWarning(Output):
    """Losses that came close to the forecasts, or passed even their intervals."""

    var: Bands | None
    """Around VaR; null if it has no intervals."""
    es: Bands | None
    """Around ES; null if it has no intervals."""


class ExceptionStatistics(Output):
    """Counts and scores of a stretch of days."""

    days: int
    """The number of forecasts that were judged."""
    exceptions: int
    """Days with loss > VaR."""
    expected_exceptions: float
    """`days` × (1 - confidence): the mean count under right forecasts."""
    exception_rate: float
    """`exceptions` over `days`."""
    mean_excess: float | None
    """The mean of loss - VaR on exceptions."""
    es_exceptions: int | None
    """Days with loss > ES. A description, not a test: their expected number depends on the tail's shape."""
    es_mean_excess: float | None
    """The mean of loss - ES on those days."""
    quantile_loss: float
    """The mean score of VaR, in the units of the losses; lower is better."""
    fz0: float | None
    """The mean joint score of VaR and ES; lower is better."""
    early_warning: EarlyWarning | None
    """Where the losses fell around the forecasts' intervals; null without intervals."""
    reasons: dict[str, str]
    """For each null field, why."""


class YearStatistics(ExceptionStatistics):
    """The counts and scores of one calendar year."""

    year: int
    """The calendar year."""


def count_and_score(forecasts: ForecastSeries) -> ExceptionStatistics:
    """The exceptions of VaR and ES, their mean excesses in the units of the losses, and the mean scores."""
    loss, es = forecasts.loss, forecasts.es
    reasons = {}
    excess = (loss - forecasts.var)[forecasts.hits]
    if not len(excess):
        reasons["mean_excess"] = "No loss exceeded VaR."
    es_excess = None if es is None or np.isnan(es).all() else (loss - es)[loss > es]
    if es_excess is None:
        reasons["es_exceptions"] = reasons["es_mean_excess"] = "No day has an ES."
    elif not len(es_excess):
        reasons["es_mean_excess"] = "No loss exceeded ES."
    if obstacle := fz0_obstacle(forecasts):
        reasons["fz0"] = obstacle
    bands = {"var": _bands(loss, forecasts.var, forecasts.var_interval), "es": _bands(loss, es, forecasts.es_interval)}
    if not any(bands.values()):
        reasons["early_warning"] = "The forecasts have no intervals."
    else:
        reasons |= {f"early_warning.{name}": "It has no intervals." for name, found in bands.items() if not found}
    return ExceptionStatistics(
        days=forecasts.days,
        exceptions=len(excess),
        expected_exceptions=round(forecasts.days * forecasts.rate, 9),
        exception_rate=len(excess) / forecasts.days,
        mean_excess=float(excess.mean()) if len(excess) else None,
        es_exceptions=None if es_excess is None else len(es_excess),
        es_mean_excess=float(es_excess.mean()) if es_excess is not None and len(es_excess) else None,
        quantile_loss=float(quantile_losses(forecasts).mean()),
        fz0=None if obstacle else float(fz0_losses(forecasts).mean()),
        early_warning=EarlyWarning(**bands) if any(bands.values()) else None,
        reasons=reasons,
    )


def exception_statistics(forecasts: ForecastSeries) -> dict[str, Any]:
    """The fields of `count_and_score` by name, for programs written against release 1.0.0."""
    return dict(count_and_score(forecasts))


def by_year(forecasts: ForecastSeries) -> list[YearStatistics] | None:
    """The counts and scores of each calendar year, oldest first; None without dates."""
    if forecasts.dates is None:
        return None
    years, starts = np.unique(forecasts.dates.astype("datetime64[Y]").astype(int) + 1970, return_index=True)
    ends = [*starts[1:], forecasts.days]
    return [
        YearStatistics(year=int(year), **dict(count_and_score(forecasts.take(slice(start, end)))))
        for year, start, end in zip(years, starts, ends, strict=True)
    ]


def _bands(loss: Array, forecast: Array | None, interval: Array | None) -> Bands | None:
    if forecast is None or interval is None or np.isnan(interval).all():
        return None
    lower, upper = interval.T
    above = loss > forecast
    beyond = above & (loss > upper)
    return Bands(
        near=int(np.count_nonzero((loss > lower) & (loss <= forecast))),
        within=int(np.count_nonzero(above & ~beyond)),
        beyond=int(np.count_nonzero(beyond)),
        open_days=int(np.isnan(interval).any(axis=1).sum()),
    )
