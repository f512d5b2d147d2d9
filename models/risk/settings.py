"""The settings of a forecast, of a stress and of intervals."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from models.data.sample import Sample
from models.errors import InputError
from models.schema import Confidence, Coverage, Input, Name, Seed

MAX_HORIZON = 250
_MOST_RETURN = 100

Confidences = Annotated[
    list[Confidence], Field(min_length=1, max_length=50), AfterValidator(lambda levels: list(dict.fromkeys(levels)))
]
Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Scenarios = Annotated[int, Field(ge=16, le=2**26)]
Drift = Annotated[
    Literal["fitted", "zero"],
    Field(description="`zero` takes each asset's expected log return out of the forecast; `fitted` leaves it in."),
]
Time = Annotated[
    Literal["frozen", "passes"],
    Field(description="`passes` ages the positions over the horizon, and counts their payments; `frozen` does not."),
]


class Shock(Input):
    """Where one asset is held on the first day: exactly one of the three."""

    model_config = ConfigDict(serialize_by_alias=True)

    simple_return: Annotated[float, Field(gt=-1, le=_MOST_RETURN)] | None = Field(None, alias="return")
    """A simple return, such as -0.06. Not for a rate or a level."""
    change: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    """The change in the quote, in its own units: -0.5 takes a yield in percent down by 50 basis points."""
    quantile: Annotated[float, Field(ge=1e-9, le=1 - 1e-9)] | None = None
    """A quantile of the asset's own forecast return; 0.01 is a fall."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if sum(part is not None for part in (self.simple_return, self.change, self.quantile)) != 1:
            raise ValueError("give exactly one of return, change and quantile")
        return self

    @property
    def move(self) -> float | None:
        """Of a shock that `for_factor` has returned: the simple return or the difference. None for a quantile."""
        return self.simple_return

    def for_factor(self, sample: Sample, factor: int) -> "Shock":
        """The shock with its `move` set: a change Δ is Δ itself for a rate or level, and Δ/P for a price P."""
        asset = sample.assets[factor]
        if factor in sample.convention.differenced:
            if self.simple_return is not None:
                raise InputError(
                    "return_of_level",
                    f"{asset} is a rate or a level, so it has no return. Give its change, in its quoted units.",
                )
            return self.model_copy(update={"simple_return": self.change, "change": None})
        if self.change is None:
            return self
        if sample.prices is None:
            raise InputError(
                "needs_prices", f"The data of {asset} is returns, so it has no quote to change. Give return."
            )
        price = float(sample.prices[-1, factor])
        if not -1 < self.change / price <= _MOST_RETURN:
            raise InputError(
                "impossible_shock",
                f"A change of {self.change:g} would take {asset} from {price:g} to {price + self.change:g}. It must "
                f"stay above zero and gain at most {_MOST_RETURN} times its quote.",
            )
        return self.model_copy(update={"simple_return": self.change / price, "change": None})


class PastPeriod(Input):
    """The days whose returns a stressed VaR replays."""

    start: date
    """The day of the first return."""
    end: date
    """The day of the last return."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start >= self.end:
            raise ValueError("end must be after start")
        return self


StressedHistory = PastPeriod | Literal["worst"]


class Stress(Input):
    """Conditions under which to forecast."""

    given: dict[Name, Shock] = Field(default_factory=dict)
    """Assets held fixed; the others are drawn conditionally."""
    volatility_scale: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    """Multiplies every volatility, throughout the horizon."""
    volatility_date: date | None = None
    """Start from the volatilities of this past day instead of today's."""
    history: StressedHistory | None = None
    """Stressed VaR: today's positions on the days of this period, whatever the method. `worst` finds the 250 days with
    each portfolio's highest VaR."""

    @model_validator(mode="after")
    def _history_alone(self) -> Self:
        if self.history and (self.given or self.volatility_date):
            raise ValueError("history replays the past as it was, so it takes neither given nor volatility_date")
        return self


@dataclass(frozen=True)
class ForecastSettings:
    """All that decides a forecast's scenarios, so a key under which to keep them. Arguments call it the outlook."""

    horizon: int = 1
    scenarios: int = 65536
    seed: int = 0
    given: tuple[tuple[str, Shock], ...] = ()
    volatility_scale: float = 1.0
    volatility_date: date | None = None
    drift: Drift = "fitted"

    def shocks(self, sample: Sample) -> dict[int, Shock]:
        """`given`, by the assets' positions, each as its factor moves."""
        if lost := next((asset for asset, _ in self.given if asset in sample.left_out), None):
            detail = f"{lost} cannot be shocked, because {sample.left_out[lost]}. Take it out of the scenario."
            raise InputError("unusable_asset", detail)
        placed = {sample.position(asset): shock for asset, shock in self.given}
        return {factor: shock.for_factor(sample, factor) for factor, shock in placed.items()}

    def volatility_day(self, sample: Sample) -> int | None:
        """The row of `volatility_date`, or of the last day before it that has a return."""
        if self.volatility_date is None:
            return None
        if sample.dates is None:
            raise InputError("no_dates", "volatility_date needs a dataset with dates.")
        day = np.datetime64(self.volatility_date)
        if not sample.dates[0] <= day <= sample.dates[-1]:
            raise InputError(
                "date_outside_sample",
                f"volatility_date {day} is outside the model's sample, {sample.dates[0]} to {sample.dates[-1]}.",
            )
        return int(np.searchsorted(sample.dates, day, "right")) - 1


class IntervalOptions(Input):
    """How sure the estimates are, given that the model was fitted to a finite sample."""

    interval: Coverage | None = None
    """The coverage of intervals for VaR and ES, such as 0.95. Null for none."""
    interval_method: Literal["analytic", "bootstrap"] = "analytic"
    """For the historical and normal methods, which have both."""
    bootstrap_samples: Annotated[int, Field(ge=20, le=10_000)] = 200
    """Resamples, where an interval is bootstrapped."""
    seed: Seed = 0
    """The same request and seed give the same numbers."""
