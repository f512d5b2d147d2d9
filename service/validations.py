"""The verdict on forecasts that another system made. Nothing is stored."""

from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from models.arrays import Array
from models.notes import warnings_first
from models.risk.settings import Horizon
from models.schema import Confidence, Input, Seed
from models.validation.plausibility import check_forecasts
from models.validation.series import ForecastSeries
from models.validation.verdict import Verdict, evaluate

MAX_DAYS = 100_000

Amount = Annotated[float, Field(ge=-1e18, le=1e18, strict=True)]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]
_DAILY = Field(min_length=1, max_length=MAX_DAYS, fail_fast=True)
Amounts = Annotated[list[Amount], _DAILY]
Intervals = Annotated[list[tuple[Amount | None, Amount | None] | None], _DAILY]


class ValidationRequest(Input):
    """Forecasts and the outcomes that they were made for: one entry a day, oldest first, all in one unit."""

    confidence: Confidence
    loss: Amounts | None = None
    """Positive when money was lost. Send this or `pnl`."""
    pnl: Amounts | None = None
    """Profit and loss: negative when money was lost."""
    var: Amounts
    """The forecast for the same day, made before it. A positive number, also beside `pnl`."""
    es: Annotated[list[Amount | None], _DAILY] | None = None
    """At the same confidence, and positive too; null on a day when it is undefined."""
    pit: Annotated[list[Probability], _DAILY] | None = None
    """The forecast probability of a loss no greater than the day's: near 1 on a bad day, also beside `pnl`."""
    dates: Annotated[list[date], _DAILY] | None = None
    """The days forecast, ascending. They give the breakdown by year."""
    var_interval: Intervals | None = None
    """[low, high] for each day, for the early-warning counts; null for what is missing."""
    es_interval: Intervals | None = None
    """As `var_interval`, for ES."""
    horizon: Horizon = 1
    """Days that each loss spans; weeks or months, if the dates are that far apart."""
    overlapping: bool | None = None
    """Needed above a horizon of 1: true if the entries are one day apart, false if they are a horizon apart."""
    seed: Seed = 0
    """Of the draws behind simulated p-values."""

    @field_validator("var", "es", "pit", "dates", "var_interval", "es_interval")
    @classmethod
    def _one_per_outcome(cls, given: list[object] | None, info: ValidationInfo) -> list[object] | None:
        name = "loss" if info.data.get("loss") else "pnl"
        if given is not None and (outcomes := info.data.get(name)) and len(given) != len(outcomes):
            raise ValueError(f"Its length is {len(given)} and that of {name} is {len(outcomes)}: send one entry a day")
        return given

    @field_validator("dates")
    @classmethod
    def _ascending(cls, dates: list[date] | None) -> list[date] | None:
        for row, (before, day) in enumerate(zip(dates or [], (dates or [])[1:], strict=False), start=2):
            if day <= before:
                fault = "repeats the row before" if day == before else f"comes after {before}"
                raise ValueError(f"{day} in row {row} {fault}: send each day once, oldest first")
        return dates

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.loss is None) == (self.pnl is None):
            raise ValueError("Send exactly one of loss and pnl")
        if self.es_interval is not None and self.es is None:
            raise ValueError("es_interval needs es")
        if self.horizon > 1 and self.overlapping is None:
            raise ValueError(
                f"With a horizon of {self.horizon}, set overlapping: true if the entries are one day apart, "
                f"false if they are {self.horizon} days apart"
            )
        return self

    def forecasts(self) -> ForecastSeries:
        return ForecastSeries(
            confidence=self.confidence,
            loss=np.array(self.loss) if self.pnl is None else -np.array(self.pnl),
            var=np.array(self.var),
            es=None if self.es is None else np.array(self.es, float),
            pit=None if self.pit is None else np.array(self.pit),
            dates=None if self.dates is None else np.array(self.dates, "datetime64[D]"),
            var_interval=_ends(self.var_interval),
            es_interval=_ends(self.es_interval),
            horizon=self.horizon,
            overlapping=bool(self.overlapping),
        )


def _ends(intervals: Intervals | None) -> Array | None:
    return None if intervals is None else np.array([ends or (None, None) for ends in intervals], float)


def validate(request: ValidationRequest) -> Verdict:
    forecasts = request.forecasts()
    doubts = check_forecasts(forecasts)
    verdict = evaluate(forecasts, request.seed)
    return verdict.model_copy(update={"notes": warnings_first([*doubts, *verdict.notes])})
