"""What is asked of a fitted model."""

from typing import Annotated

from pydantic import AfterValidator, Field

from models.risk.settings import (
    Confidences,
    Drift,
    ForecastSettings,
    Horizon,
    IntervalOptions,
    Scenarios,
    Stress,
    StressedHistory,
    Time,
)
from models.schema import Name

GroupBy = Annotated[list[Name], Field(max_length=20), AfterValidator(lambda names: list(dict.fromkeys(names)))]


class RiskOptions(IntervalOptions):
    """A risk request, apart from its portfolios."""

    confidence: Confidences = Field(default=[0.95, 0.99])
    """The levels of VaR and ES."""
    horizon: Horizon = 1
    """How long the positions are held, in rows of the data: days for daily data, months for monthly."""
    drift: Drift = "fitted"
    scenarios: Scenarios = 65536
    """Simulated paths, for methods that simulate. A power of two spreads them best."""
    contributions: bool = False
    """Whether to split VaR and ES among the assets or positions."""
    stress: Stress | None = None
    """Conditions under which to forecast."""
    time: Time = "frozen"
    group_by: GroupBy = Field(default_factory=list)
    """Splits VaR and ES by each of these: a tag of the positions, `currency` or `risk_class`."""

    @property
    def history(self) -> StressedHistory | None:
        """The past days on which a stressed VaR is asked for."""
        return self.stress.history if self.stress else None

    @property
    def outlook(self) -> ForecastSettings:
        """The settings of the forecast that answers the request."""
        if (stress := self.stress) is None:
            return self.unstressed_outlook
        given = tuple(sorted(stress.given.items()))
        return ForecastSettings(
            self.horizon, self.scenarios, self.seed, given, stress.volatility_scale, stress.volatility_date, self.drift
        )

    @property
    def unstressed_outlook(self) -> ForecastSettings:
        """Those of the forecast that a conditional stress is shown beside."""
        return ForecastSettings(self.horizon, self.scenarios, self.seed, drift=self.drift)
