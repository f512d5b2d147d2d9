"""From a scenario's shocks to a move of every factor, and how factors are expected to move given others."""

from datetime import date
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Integers
from models.assessment.stress.request import StressScenario
from models.data.sample import Flags, Sample
from models.deadline import check_deadline
from models.errors import InputError
from models.methods.interface import FittedModel
from models.notes import Note, info, relevant_to
from models.progress import Progress, no_progress
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings, Shock
from models.risk.supported_moves import bound_response, supported_changes

CONDITIONAL_SCENARIOS = 16384
"""The draws behind a conditional mean."""
_ROWS_PER_REGRESSOR = 10
"""With fewer, least squares fits noise, and the slopes are shrunk."""
_LEAST_PENALTY = 1e-4
"""Keeps the correlations invertible when a series is constant or repeats another."""


class MarketMove(NamedTuple):
    """One named scenario."""

    name: str
    moves: Array
    """One per factor: a simple return, or the difference of a rate or level."""
    start: date | None = None
    end: date | None = None
    notes: tuple[Note, ...] = ()
    """Each written to follow the scenario's name."""
    shocked: tuple[int, ...] = ()
    """The factors whose moves were given."""


def shock_outlook(scenario: StressScenario, seed: int = 0) -> ForecastSettings:
    """The one-day forecast in which the scenario's shocks are given."""
    return ForecastSettings(1, CONDITIONAL_SCENARIOS, seed, tuple(sorted((scenario.shocks or {}).items())))


def shock_moves(
    model: FittedModel, scenario: StressScenario, held: Integers, seed: int, progress: Progress
) -> MarketMove:
    """The shocks, and the other factors `held` at rest or at their mean given the shocks."""
    sample, outlook = model.sample, shock_outlook(scenario, seed)
    shocks = outlook.shocks(sample)
    shocked, moves = np.array(list(shocks)), np.zeros(len(sample.assets))
    moves[shocked] = [_move_of(model, factor, shock, seed) for factor, shock in shocks.items()]
    others = np.setdiff1d(held, shocked)
    found = MarketMove(scenario.name, moves, shocked=tuple(shocks))
    if scenario.others == "unchanged" or not len(others):
        return found
    changes = sample.convention.to_changes(moves)
    if (forecast := _conditioned(model, outlook, progress)) is not None:
        changes[others] = sample.convention.to_changes(forecast.scenarios().mean(axis=1))[others]
        notes = forecast.notes
    else:
        intercepts, slopes = regress(sample, others, shocked)
        changes[others] = intercepts + slopes @ changes[shocked]
        message = "The model cannot take these shocks, so the other factors move by regression on its sample."
        notes = (info("others_regressed", message),)
    changes, of_bounds = bound_response(sample, changes, list(shocks))
    moves[others] = sample.convention.to_moves(changes)[others]
    concerned = {sample.assets[factor] for factor in (*held, *shocked)}
    return found._replace(notes=tuple(dict.fromkeys(relevant_to([*notes, *of_bounds], concerned))))


def _conditioned(model: FittedModel, outlook: ForecastSettings, progress: Progress) -> Forecast | None:
    """None if the method has no joint distribution, or its copula cannot be conditioned on these factors."""
    try:
        return model.forecast(outlook, progress)
    except InputError as error:
        if error.code != "stress_unsupported":
            raise
        return None


def _move_of(model: FittedModel, factor: int, shock: Shock, seed: int) -> float:
    """A quantile is exact where the model can hold the factor there, and otherwise that of its scenarios."""
    if shock.move is not None:
        return shock.move
    assert shock.quantile is not None
    held_there = ForecastSettings(1, 16, seed, ((model.sample.assets[factor], shock),))
    forecast = _conditioned(model, held_there, no_progress) or model.forecast(ForecastSettings(seed=seed))
    return float(np.quantile(forecast.scenarios()[factor], shock.quantile, method="inverted_cdf"))


def regress(sample: Sample, targets: Integers, regressors: Integers) -> tuple[Array, Array]:
    """The intercepts α and the slopes β, a row for each target, of E[y | x] = α + β·x in one-day changes.

    On own calendars a target uses the days on which it and all the regressors have a one-day change. If those are
    under half of its days it uses them all, with the regressors' changes as they were realised.
    """
    one_day = sample.calendar.one_day
    paired = one_day[:, regressors].all(axis=1)
    intercepts, slopes = np.zeros(len(targets)), np.zeros((len(targets), len(regressors)))
    for alike in _alike_columns(one_day[:, targets]):
        check_deadline()
        own = one_day[:, targets[alike[0]]]
        rows = sample.returns[own & paired if 2 * (own & paired).sum() >= own.sum() else own]
        if len(rows):
            x, y = rows[:, regressors], rows[:, targets[alike]]
            slopes[alike] = _slopes(x - x.mean(axis=0), y - y.mean(axis=0))
            intercepts[alike] = y.mean(axis=0) - slopes[alike] @ x.mean(axis=0)
    return intercepts, slopes


def completed(sample: Sample, changes: Array, wanted: Integers) -> Array:
    """Periods' changes, a column each, with the NaN of the `wanted` factors replaced by β·x, and other NaN by 0.

    The intercept is left out: a past mean would build up over a long period, and says little about it. β·x is held
    to what history supports.
    """
    missing, found = np.isnan(changes), np.nan_to_num(changes)
    for alike in _alike_columns(missing):
        lacking = missing[:, alike[0]]
        targets, regressors = wanted[lacking[wanted]], np.flatnonzero(~lacking)
        if len(targets) and len(regressors):
            found[np.ix_(targets, alike)] = regress(sample, targets, regressors)[1] @ found[np.ix_(regressors, alike)]
            found[np.ix_(targets, alike)] = supported_changes(sample, found[:, alike], regressors, targets)
    return found


def filled_days(sample: Sample, changes: Array) -> Array:
    """Days' changes, a column each, with each NaN replaced by its regression on the changes that the day has.

    With P the inverse of the sample's correlations, the missing standardised changes are -P_mm⁻¹ P_mo x_o, so one
    inversion serves the thousands of patterns that years of holidays and listings make.
    """
    missing, found = np.isnan(changes), np.nan_to_num(changes)
    if not missing.any():
        return found
    whole = sample.calendar.one_day.all(axis=1)
    rows = sample.returns[whole] if 2 * whole.sum() >= len(sample) else sample.returns
    x, spreads, penalty = _standardised(rows - rows.mean(axis=0))
    precision = np.linalg.inv(x.T @ x + max(penalty, _LEAST_PENALTY) * np.eye(len(spreads)))
    pulls = precision @ (found / spreads[:, None])
    for alike in _alike_columns(missing):
        check_deadline()
        if len(lacking := np.flatnonzero(missing[:, alike[0]])):
            implied = -np.linalg.solve(precision[np.ix_(lacking, lacking)], pulls[np.ix_(lacking, alike)])
            found[np.ix_(lacking, alike)] = spreads[lacking, None] * implied
    return found


def _slopes(x: Array, y: Array) -> Array:
    """(XᵀX + λI)⁻¹Xᵀy on standardised X."""
    x, spreads, penalty = _standardised(x)
    return np.linalg.lstsq(x.T @ x + penalty * np.eye(len(spreads)), x.T @ y)[0].T / spreads


def _standardised(x: Array) -> tuple[Array, Array, float]:
    """Regressors over their spreads, those spreads, and λ: 0, or on a wide sample their number (ridge regression)."""
    spreads = x.std(axis=0)
    spreads[spreads == 0] = 1
    rows, count = x.shape
    return x / spreads, spreads, count if rows < _ROWS_PER_REGRESSOR * count else 0


def _alike_columns(flags: Flags) -> list[Integers]:
    """The numbers of the columns, grouped where the columns are equal."""
    groups: dict[bytes, list[int]] = {}
    for number, column in enumerate(flags.T):
        groups.setdefault(column.tobytes(), []).append(number)
    return [np.array(numbers) for numbers in groups.values()]
