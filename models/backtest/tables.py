"""A backtest's series and verdicts as flat tables."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from models.backtest.result import BacktestResult
from models.backtest.series import STATES, BacktestSeries
from models.schema import Output


class SummaryRow(Output):
    """The main figures of one verdict."""

    spec: str
    """The spec's label in the request."""
    portfolio: str
    """The portfolio's name."""
    confidence: float
    """The level, such as 0.99."""
    rank: int | None
    """Among the specs on this portfolio and level; 1 is the best."""
    days: int
    """The forecasts that were judged."""
    failed_days: int
    """Days whose window failed."""
    exceptions: int
    """Days with loss > VaR."""
    exception_rate: float
    """`exceptions` over `days`."""
    zone: str | None
    """The Basel traffic light: green, yellow or red."""
    multiplier: float | None
    """The Basel multiplier of the capital charge."""
    mean_excess: float | None
    """The mean of loss - VaR on exceptions."""
    quantile_loss: float
    """The mean score of VaR, in the units of the losses; lower is better."""
    fz0: float | None
    """The mean joint score of VaR and ES; lower is better."""
    p_values: dict[str, float | None]
    """By test, and of the `overall` judgement. In CSV each is a column."""


class BacktestSummary(Output):
    """One row per spec, portfolio and level. The result itself says why a figure is null."""

    rows: list[SummaryRow]
    """One for each spec, portfolio and level."""

    def columns(self) -> list[tuple[str, list[object]]]:
        flat = [
            row.model_dump(exclude={"p_values"}) | {f"{t}_p": p for t, p in row.p_values.items()} for row in self.rows
        ]
        return [(name, [row[name] for row in flat]) for name in flat[0]]


def summary_table(result: BacktestResult) -> BacktestSummary:
    ranks = {
        (standing.spec, comparison.portfolio, comparison.confidence): standing.rank
        for comparison in result.comparison
        for standing in comparison.ranking
    }
    rows = [
        SummaryRow(
            **{name: value for name, value in verdict if name in SummaryRow.model_fields},
            rank=ranks.get((verdict.spec, verdict.portfolio, verdict.confidence)),
            zone=verdict.traffic_light.zone,
            multiplier=verdict.traffic_light.multiplier,
            p_values={name: t.p_value for name, t in dict(verdict.tests, overall=verdict.overall).items() if t},
        )
        for verdict in result.results
    ]
    return BacktestSummary(rows=rows)


def daily_columns(track: BacktestSeries, spec: int, portfolio: int, level: int) -> dict[str, np.ndarray]:
    """NaN where there is no figure."""
    columns = {
        "loss": track.loss[spec, portfolio],
        "var": track.var[spec, portfolio, level],
        "es": track.es[spec, portfolio, level],
        "pit": track.pit[spec, portfolio],
        "state": np.array(STATES)[track.state[spec, portfolio].astype(int)],
    }
    if track.intervals is not None:
        ends = ("var_low", "var_high", "es_low", "es_high")
        columns |= dict(zip(ends, track.intervals[spec, portfolio, level], strict=True))
    return columns


def long_columns(
    track: BacktestSeries, specs: Sequence[int], portfolios: Sequence[int], levels: Sequence[int]
) -> dict[str, np.ndarray]:
    """The daily columns of these specs, portfolios and levels, stacked in that order, with a label on every row.

    `exception` is 1 or 0, and None where there was no forecast. `date` is None for undated data.
    """
    series, periods = list(product(specs, portfolios, levels)), track.loss.shape[-1]
    daily = [daily_columns(track, *each) for each in series]
    stacked = {name: np.concatenate([columns[name] for columns in daily]) for name in daily[0]}
    spec, portfolio, level = np.repeat(series, periods, axis=0).T
    loss, var, es = (stacked.pop(name) for name in ("loss", "var", "es"))
    exception = (loss > var).astype(int).astype(object)
    exception[np.isnan(var)] = None
    return {
        "spec": np.array(track.specs, object)[spec],
        "portfolio": np.array(track.portfolios, object)[portfolio],
        "confidence": np.array(track.confidence)[level],
        "date": np.full(len(loss), None) if track.dates is None else np.tile(track.dates, len(series)),
        "step": np.tile(np.arange(1, periods + 1), len(series)),
        "loss": loss,
        "var": var,
        "es": es,
        "exception": exception,
        **stacked,
    }
