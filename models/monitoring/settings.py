"""How a monitor models its data."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

from pydantic import Field

from models.data.sample import Align, Sample
from models.methods.registry import METHODS
from models.portfolios.exposures import allocation_seconds
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import Confidences, ForecastSettings, Scenarios, Time
from models.schema import Input, Seed
from models.specs import CopulaMethodSpec, Spec


class MonitorOptions(Input):
    """The model, its schedule of refits and its forecasts."""

    spec: Spec = CopulaMethodSpec()
    """The method and its options. Every field has a default."""
    align: Align = "own"
    """`own` keeps each asset's own dates. With `common`, a day on which any asset has no value has no rows."""
    window: Annotated[int, Field(ge=1, le=100_000_000)] = 1000
    """The returns that each day's model sees. While there are fewer, it sees them all."""
    refit_every: Annotated[int, Field(ge=1, le=10_000_000)] = 20
    """The days from one fit of the parameters to the next, counted from `start`. Filters move daily."""
    scenarios: Scenarios = 65536
    """Simulated paths, for methods that simulate."""
    seed: Seed = 0
    """The same prices, positions and seed give the same rows."""
    confidence: Confidences = Field(default=[0.975, 0.99])
    """The levels of VaR and ES."""
    time: Time = "frozen"
    start: date | None = None
    """The first day to compute; by default the dataset's last. An earlier one fills in the history."""

    @property
    def outlook(self) -> ForecastSettings:
        """The settings of each day's forecast."""
        return ForecastSettings(scenarios=self.scenarios, seed=self.seed)

    def seconds_a_day(self, window: Sample, portfolios: Sequence[PortfolioSpec]) -> float:
        """Rough seconds on one core for one day of history, with its share of a refit."""
        assets, rows = len(window.assets), len(window)
        cost = METHODS[self.spec.method].cost(self.spec, assets, rows, self.outlook)
        books = sum(cost.portfolio + allocation_seconds(each, assets, rows, self.scenarios) for each in portfolios)
        return cost.selection / self.refit_every + cost.forecast + books
