"""The table of methods. A new method is a spec, a file beside this one, and a line here."""

from dataclasses import replace

from models.data.sample import Sample
from models.data.screening import blaming_short_assets, check_sample
from models.methods.block_maxima import BlockMaximaModel
from models.methods.copula import CopulaModel
from models.methods.ensemble import EnsembleModel
from models.methods.filtered_historical import FilteredHistoricalModel
from models.methods.historical import HistoricalModel
from models.methods.interface import FitContext, FittedModel
from models.methods.monte_carlo import MonteCarloModel
from models.methods.normal import NormalModel
from models.methods.pot import PotModel
from models.methods.two_scale import TwoScaleModel
from models.specs import Spec

METHODS: dict[str, type[FittedModel]] = {
    "copula": CopulaModel,
    "historical": HistoricalModel,
    "normal": NormalModel,
    "monte_carlo": MonteCarloModel,
    "filtered_historical": FilteredHistoricalModel,
    "pot": PotModel,
    "block_maxima": BlockMaximaModel,
    "two_scale": TwoScaleModel,
    "ensemble": EnsembleModel,
}
EnsembleModel.methods = METHODS


def check_fit(spec: Spec, sample: Sample, rolling: bool = False) -> None:
    """Refuse, without fitting anything slow, what cannot be fitted."""
    with blaming_short_assets(sample):
        check_sample(sample)
        METHODS[spec.method].check(spec, sample, rolling)


def fit(spec: Spec, sample: Sample, fitting: FitContext | None = None) -> FittedModel:
    """The spec fitted to a sample that has passed `check_fit`, or to a later window of it."""
    sample, fitting = sample.usable(), fitting or FitContext()
    check_sample(sample)
    if fitting.previous and fitting.previous.sample.assets != sample.assets:
        fitting = replace(fitting, previous=None)
    return METHODS[spec.method].fit(spec, sample, fitting)
