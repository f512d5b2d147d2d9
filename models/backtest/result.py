"""A backtest's result: the verdict on each spec, portfolio and level, and how the specs compare."""

from datetime import date

import numpy as np

from models.backtest.plan import Plan
from models.backtest.remarks import backtest_notes
from models.backtest.series import MISSING, STALE, BacktestSeries
from models.data.period import PeriodName
from models.errors import FitError
from models.notes import Note
from models.portfolios.exposures import Unit, unit_of
from models.progress import Progress, no_progress
from models.schema import Output
from models.validation.comparison import Comparison, compare
from models.validation.verdict import Verdict, evaluate


class _Subject(Output):
    spec: str
    """The spec's label in the request."""
    portfolio: str
    """The portfolio's name."""
    unit: Unit
    """Of the losses, VaR and ES."""
    failed_days: int
    """Days whose window failed. They are flagged in the daily series."""


class BacktestVerdict(Verdict, _Subject):
    """The verdict on one spec, portfolio and level. At a horizon, its days are periods."""


class _Portfolio(Output):
    portfolio: str
    """The portfolio's name."""


class BacktestComparison(Comparison, _Portfolio):
    """The specs ranked on one portfolio and level, over the days that all of them forecast."""


class BacktestResult(Output):
    """How each spec fared."""

    assets: list[str]
    """The assets that were modelled."""
    start: date | None
    """The first day forecast; null for undated data."""
    end: date | None
    """The last day forecast; null for undated data."""
    horizon: int
    """The periods that each loss spans."""
    period: PeriodName | None = None
    """What one row of the data covers, and so the unit of `horizon`. Undated rows are taken as days."""
    notes: list[Note]
    """What was dropped, repaired or is doubtful."""
    results: list[BacktestVerdict]
    """A verdict for each spec, portfolio and level."""
    comparison: list[BacktestComparison]
    """The ranking of the specs on each portfolio and level."""


def summarise(plan: Plan, track: BacktestSeries, progress: Progress = no_progress) -> BacktestResult:
    seed, made, period = plan.options.seed, track.state != MISSING, plan.sample.period.name
    notes = backtest_notes(plan, track)
    if not made.any():
        cause = next(remark for remark in track.remarks if remark.code == "no_forecast")
        raise FitError("no_forecast", f"No window could be fitted. For {cause.subject}: {cause.message}")
    results, comparisons = [], []
    for spec, portfolio in np.argwhere(made.any(axis=2)).tolist():
        progress((spec + portfolio / len(track.portfolios)) / len(track.specs))
        about = {"spec": track.specs[spec], "portfolio": track.portfolios[portfolio]}
        failed = int(np.count_nonzero(track.state[spec, portfolio] >= STALE))
        for level in range(len(track.confidence)):
            verdict = evaluate(track.forecasts(spec, portfolio, level, made[spec, portfolio]), seed)
            unit = unit_of(plan.portfolios[portfolio])
            results.append(BacktestVerdict(**about, unit=unit, failed_days=failed, **dict(verdict, period=period)))
    for portfolio, name in enumerate(track.portfolios):
        progress(1.0)
        specs = np.flatnonzero(made[:, portfolio].any(axis=1)).tolist()
        if specs and (days := made[specs, portfolio].all(axis=0)).any():
            for level in range(len(track.confidence)):
                by_spec = {track.specs[spec]: track.forecasts(spec, portfolio, level, days) for spec in specs}
                comparisons.append(BacktestComparison(portfolio=name, **dict(compare(by_spec, seed))))
    return BacktestResult(
        assets=list(track.assets),
        start=plan.closes.date_of(plan.origin(0)),
        end=plan.sample.as_of,
        horizon=track.horizon,
        period=period,
        notes=notes,
        results=results,
        comparison=comparisons,
    )
