"""The table of methods that an ensemble can have as members: all but itself. A new method is a line here."""

from models.methods.copula import CopulaModel
from models.methods.extremes import BlockMaximaModel, PotModel
from models.methods.filtered_historical import FilteredHistoricalModel
from models.methods.historical import HistoricalModel
from models.methods.interface import FittedModel
from models.methods.monte_carlo import MonteCarloModel
from models.methods.normal import NormalModel
from models.methods.two_scale import TwoScaleModel

SINGLE_METHODS: dict[str, type[FittedModel]] = {
    "copula": CopulaModel,
    "historical": HistoricalModel,
    "normal": NormalModel,
    "monte_carlo": MonteCarloModel,
    "filtered_historical": FilteredHistoricalModel,
    "pot": PotModel,
    "block_maxima": BlockMaximaModel,
    "two_scale": TwoScaleModel,
}
