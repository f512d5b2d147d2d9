"""The moves of a scenario of given shocks."""

import numpy as np

from models.arrays import Array, Integers
from models.assessment.stress.moves import MarketMove
from models.assessment.stress.regression import regress
from models.assessment.stress.request import StressScenario
from models.errors import InputError
from models.methods.interface import FittedModel
from models.notes import info
from models.progress import Progress, no_progress
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings, Shock

CONDITIONAL_SCENARIOS = 16384
"""The draws behind a conditional mean."""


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
    if (forecast := _conditioned(model, outlook, progress)) is not None:
        moves[others] = forecast.scenarios().mean(axis=1)[others]
        return found._replace(notes=forecast.notes)
    moves[others] = _regressed(model, moves, shocked, others)
    message = "The model cannot be conditioned on these shocks, so the other factors move by regression on its sample."
    return found._replace(notes=(info("others_regressed", message),))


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


def _regressed(model: FittedModel, moves: Array, shocked: Integers, others: Integers) -> Array:
    """The moves of the `others` at α + β·x, where x holds the changes of the `shocked`."""
    convention = model.sample.convention
    changes = convention.to_changes(moves)
    intercepts, slopes = regress(model.sample, others, shocked)
    changes[others] = intercepts + slopes @ changes[shocked]
    return convention.to_moves(changes)[others]
