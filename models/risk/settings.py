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

Confidences = Annotated[
    list[Confidence], Field(min_length=1, max_length=50), AfterValidator(lambda levels: list(dict.fromkeys(levels)))
]
Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Scenarios = Annotated[int, Field(ge=16, le=2**26)]
Drift = Annotated[
    Literal["fitted", "zero"],
    Field(description="`zero` takes each asset's expected log return out of the forecast; `fitted` leaves it in."),
]


class Shock(Input):
    """Where one asset is held on the first day: exactly one of the two."""

    model_config = ConfigDict(serialize_by_alias=True)

    simple_return: Annotated[float, Field(gt=-1, le=100)] | None = Field(None, alias="return")
    """A simple return, such as -0.06."""
    quantile: Annotated[float, Field(ge=1e-9, le=1 - 1e-9)] | None = None
    """A quantile of the asset's own forecast return; 0.01 is a fall."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.simple_return is None) == (self.quantile is None):
            raise ValueError("give exactly one of return and quantile")
        return self


class Stress(Input):
    """Conditions under which to forecast."""

    given: dict[Name, Shock] = Field(default_factory=dict)
    """Assets held fixed; the others are drawn conditionally."""
    volatility_scale: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    """Multiplies every volatility, throughout the horizon."""
    volatility_date: date | None = None
    """Start from the volatilities of this past day instead of today's."""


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
        """`given`, by the assets' positions."""
        return {sample.position(asset): shock for asset, shock in self.given}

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
