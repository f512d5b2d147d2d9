"""A backtest's result: the verdict on each spec, portfolio and level, and how the specs compare."""

from dataclasses import replace
from datetime import date

import numpy as np

from models.backtest.comparison import Comparison, compare
from models.backtest.plan import Plan
from models.backtest.track import MISSING, STALE, Remark, Track
from models.backtest.verdict import Verdict, judge
from models.errors import FitError
from models.methods.screening import sample_notes
from models.notes import Note, info, name_some
from models.portfolios.exposures import Unit, unit_of
from models.progress import Progress, unwatched
from models.schema import Output

_MOST_REMARKS = 200
_OUTCOMES = {
    "failed_window": "the window failed and the last good parameters stood in",
    "no_forecast": "the window failed with nothing to stand in, so there is no forecast to judge",
}


class _Subject(Output):
    spec: str
    portfolio: str
    unit: Unit
    """Of the losses, VaR and ES."""
    failed_days: int
    """Days whose window failed. They are flagged in the daily series."""


class BacktestVerdict(Verdict, _Subject):
    """The verdict on one spec, portfolio and level. At a horizon, its days are periods."""


class _Portfolio(Output):
    portfolio: str


class BacktestComparison(Comparison, _Portfolio):
    """The specs ranked on one portfolio and level, over the days that all of them forecast."""


class BacktestResult(Output):
    """How each spec fared."""

    assets: list[str]
    start: date | None
    """The first day forecast; null for undated data."""
    end: date | None
    horizon: int
    notes: list[Note]
    results: list[BacktestVerdict]
    comparison: list[BacktestComparison]


def conclude(plan: Plan, track: Track, progress: Progress = unwatched) -> BacktestResult:
    seed, made = plan.options.seed, track.state != MISSING
    notes = _notes(plan, track)
    if not made.any():
        cause = next(remark for remark in track.remarks if remark.code == "no_forecast")
        raise FitError("no_forecast", f"No window could be fitted. For {cause.subject}: {cause.message}")
    results, comparisons = [], []
    for spec, portfolio in np.argwhere(made.any(axis=2)).tolist():
        progress((spec + portfolio / len(track.portfolios)) / len(track.specs))
        about = {"spec": track.specs[spec], "portfolio": track.portfolios[portfolio]}
        failed = int(np.count_nonzero(track.state[spec, portfolio] >= STALE))
        for level in range(len(track.confidence)):
            verdict = judge(track.forecasts(spec, portfolio, level, made[spec, portfolio]), seed)
            unit = unit_of(plan.portfolios[portfolio])
            results.append(BacktestVerdict(**about, unit=unit, failed_days=failed, **dict(verdict)))
    for portfolio, name in enumerate(track.portfolios):
        progress(1.0)
        specs = np.flatnonzero(made[:, portfolio].any(axis=1)).tolist()
        if specs and (days := made[specs, portfolio].all(axis=0)).any():
            for level in range(len(track.confidence)):
                by_spec = {track.specs[spec]: track.forecasts(spec, portfolio, level, days) for spec in specs}
                comparisons.append(BacktestComparison(portfolio=name, **dict(compare(by_spec, seed))))
    dates = plan.sample.dates
    return BacktestResult(
        assets=list(track.assets),
        start=None if dates is None else dates[plan.origin(0)].item(),
        end=plan.sample.as_of,
        horizon=track.horizon,
        notes=notes,
        results=results,
        comparison=comparisons,
    )


def _notes(plan: Plan, track: Track) -> list[Note]:
    options, notes = plan.options, [*plan.sample.notes, *sample_notes(plan.sample)]
    if options.horizon > 1:
        message = (
            f"The last {plan.periods * options.horizon} days make {plan.periods} periods of {options.horizon} days "
            "that do not overlap. Each is dated by its last day, and the verdict's days are these periods."
        )
        notes.append(info("non_overlapping_periods", message))
    subjects: dict[Remark, list[str]] = {}
    for remark in sorted(track.remarks, key=lambda remark: remark.code not in _OUTCOMES):
        subjects.setdefault(replace(remark, subject=""), []).append(remark.subject)
    counted = [_counted_note(remark, names, track) for remark, names in subjects.items()]
    if rest := counted[_MOST_REMARKS:]:
        codes = ", ".join(sorted({note.code for note in rest}))
        counted[_MOST_REMARKS:] = [info("more_notes", f"{len(rest)} more notes are left out: {codes}.")]
    return notes + counted


def _counted_note(remark: Remark, subjects: list[str], track: Track) -> Note:
    periods = track.loss.shape[-1]
    first = f"period {remark.first + 1}" if track.dates is None else str(track.dates[remark.first])
    outcome = f" On those days {_OUTCOMES[remark.code]}." if remark.code in _OUTCOMES else ""
    often = f"on {remark.count} of {periods} days, first on {first}"
    return info(remark.code, f"For {name_some(subjects)}, {often}: {remark.message}{outcome}")
