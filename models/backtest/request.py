"""What is asked of a backtest."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from models.risk.settings import Confidences, Drift, ForecastSettings, Horizon, IntervalOptions, Scenarios, Time
from models.schema import Name
from models.specs import CopulaMethodSpec, Spec

Days = Annotated[int, Field(ge=1, le=10_000_000)]


class BacktestOptions(IntervalOptions):
    """A backtest, apart from its data and portfolios."""

    specs: Annotated[dict[Name, Spec], Field(min_length=1, max_length=100)] = Field(
        default={"default": CopulaMethodSpec()}
    )
    """The methods to compare, each under a name."""
    confidence: Confidences = Field(default=[0.95, 0.99])
    """The levels of VaR and ES."""
    days: Days = 250
    """The last so many returns are forecast. At a horizon they are cut into periods that do not overlap."""
    window: Days | None = 1000
    """Returns in each fit. Null means all that came before."""
    refit_every: Days = 1
    """Days between fits of the parameters. In between, filters move forward daily."""
    reselect_every: Days = 250
    """Days between automatic choices: orders, thresholds, families and vine structure. They wait for a refit."""
    horizon: Horizon = 1
    """Rows of the data that each forecast covers: days for daily data."""
    drift: Drift = "fitted"
    time: Time = "frozen"
    scenarios: Scenarios = 16384
    """Simulated paths per forecast, for methods that simulate."""
    bootstrap_samples: Annotated[int, Field(ge=20, le=10_000)] = 100
    """Resamples, where an interval is bootstrapped. Filtered and copula models refit each at every refit."""

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.days < self.horizon:
            raise ValueError(f"days ({self.days}) must cover at least one period of horizon {self.horizon}")
        return self

    @property
    def outlook(self) -> ForecastSettings:
        return ForecastSettings(self.horizon, self.scenarios, self.seed, drift=self.drift)
