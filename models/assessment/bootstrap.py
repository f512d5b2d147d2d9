"""Intervals by the bootstrap with refits, conditional on today's state (Pascual, Romo and Ruiz 2006)."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.arrays import Array
from models.errors import ModelError
from models.methods.interface import FittedModel
from models.progress import Progress, no_progress
from models.risk.book import Book, as_book
from models.risk.loss import Forecast, Intervals, RiskMeasures, replica_intervals
from models.risk.settings import ForecastSettings, IntervalOptions

_MOST_SCENARIOS = 16384


def replicas(model: FittedModel, options: IntervalOptions, progress: Progress = no_progress) -> Iterator[FittedModel]:
    """One per bootstrap sample, less those that could not be fitted."""
    for index in range(options.bootstrap_samples):
        progress(index / options.bootstrap_samples)
        with suppress(ModelError):
            yield model.replica(np.random.default_rng([options.seed, index]))


def replica_outlook(outlook: ForecastSettings, confidences: Sequence[float]) -> ForecastSettings:
    """Replicas share their random numbers, and need only enough scenarios to fill the tail."""
    enough = max(_MOST_SCENARIOS, int(150 / (1 - max(confidences))))
    return replace(outlook, scenarios=min(outlook.scenarios, enough))


def refit_intervals(
    model: FittedModel,
    others: Iterable[FittedModel],
    outlook: ForecastSettings,
    exposures: Sequence[Array | Book],
    confidences: Sequence[float],
    options: IntervalOptions,
    forecast: Forecast,
) -> list[list[Intervals]]:
    """For each portfolio, held fixed, and each level. `others` are the model's replicas, and `forecast` its own.

    With fewer scenarios the replicas share one Monte Carlo error. The model shows how large it is, and it is taken off.
    """

    def measures(of: Forecast) -> list[list[RiskMeasures]]:
        return [of.revalue(as_book(each)).measures(confidences) for each in exposures]

    fewer, replicates = replica_outlook(outlook, confidences), []
    for other in others:
        with suppress(ModelError):
            replicates.append(measures(other.forecast(fewer)))
    losses = [forecast.revalue(as_book(each)) for each in exposures]
    fine = [loss.measures(confidences) for loss in losses]
    rough = fine if fewer == outlook else measures(model.forecast(fewer))
    found = []
    for index, own in enumerate(rough):
        around = replica_intervals([replicate[index] for replicate in replicates], own, options)
        pairs = zip(around, fine[index], own, strict=True)
        shifted = [ends.shifted(a.var - b.var, (a.es or 0) - (b.es or 0)) for ends, a, b in pairs]
        found.append(losses[index].widened(shifted, confidences, options))
    return found
