"""The options of requests and the rows of answers, under the API's names. The service's /docs describes each."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict

Json = dict[str, Any]
Day = dt.date | str
Object = Mapping[str, Any]
Pnl = Literal["hypothetical", "actual"]


class PortfolioForms(TypedDict, total=False):
    """One portfolio, which needs no name."""

    weights: Mapping[str, float]
    amounts: Mapping[str, float]
    quantities: Mapping[str, float]
    positions: Sequence[Object]
    rule: Literal["equal", "min_variance", "min_es"]
    currency: str
    nav: float
    benchmark: Object
    unmodelled: Sequence[Object]
    on_missing: Literal["refuse", "leave_out"]


class _Portfolios(PortfolioForms, total=False):
    portfolios: Sequence[Object]
    seed: int


class _Data(TypedDict, total=False):
    assets: Sequence[str]
    align: Literal["common", "own"]
    window: int


class _Figures(_Portfolios, total=False):
    confidence: Sequence[float]
    horizon: int
    drift: str
    time: Literal["frozen", "passes"]
    scenarios: int
    interval: float
    interval_method: str
    bootstrap_samples: int


class ModelOptions(_Data, total=False):
    """The sample and the method of a fit."""

    name: str
    spec: Object
    start: Day
    end: Day


class RiskOptions(_Figures, total=False):
    """The portfolios, and the figures wanted of them."""

    contributions: bool
    group_by: Sequence[str]
    stress: Object


class ForecastOptions(ModelOptions, RiskOptions, total=False):
    """A fit and a risk request in one."""

    stress_tests: Object


class StressTestOptions(_Portfolios, total=False):
    """The portfolios, and the scenarios to revalue them under."""

    scenarios: Sequence[Object]
    worst: Object


class BacktestOptions(_Data, _Figures, total=False):
    """The methods to compare, and the days to forecast."""

    name: str
    specs: Mapping[str, Object]
    days: int
    end: Day
    refit_every: int
    reselect_every: int


class MonitorOptions(_Data, _Portfolios, total=False):
    """A monitor's model, portfolios and limits."""

    spec: Object
    refit_every: int
    scenarios: int
    confidence: Sequence[float]
    limits: Sequence[Object]
    start: Day
    time: Literal["frozen", "passes"]


class ModelSettings(TypedDict, total=False):
    """What can be changed in a monitor's model."""

    spec: Object
    time: Literal["frozen", "passes"]
    window: int
    refit_every: int
    scenarios: int


class HistoryOptions(TypedDict, total=False):
    """Which of a monitor's rows. `book=""` keeps those of whole portfolios."""

    start: Day
    end: Day
    portfolio: str
    book: str
    confidence: float
    revision: Literal["latest", "first", "all"]


class Note(TypedDict):
    """What was done or assumed (`info`), or why a figure may be materially wrong (`warning`)."""

    code: str
    message: str
    severity: Literal["info", "warning"]
    assets: list[str]
    portfolios: list[str]
    limits: list[str]
    dates: list[str]
    finding: NotRequired[str]


class RiskFigures(TypedDict):
    """One portfolio's risk at one level. VaR and ES are positive when money is lost."""

    portfolio: str
    confidence: float
    horizon: int
    var: float | None
    es: float | None
    var_mc_error: float | None
    es_mc_error: float | None
    expected_loss: float | None
    var_interval: list[float | None] | None
    es_interval: list[float | None] | None
    contributions: dict[str, Json] | None
    books: list[Json]
    groups: list[Json]
    var_share: float | None
    es_share: float | None
    benchmark: Json | None
    stress_start: str | None
    stress_end: str | None
    unstressed: Json | None
    reason: str | None


class Row(TypedDict):
    """A monitor's forecast at one close, and the day's loss against the forecast before it."""

    date: str
    portfolio: str
    book: str | None
    confidence: float
    unit: Literal["money", "fraction"] | None
    value: float | None
    var: float | None
    es: float | None
    loss: float | None
    previous_var: float | None
    previous_es: float | None
    exception: bool | None
    pit: float | None
    var_change_positions: float | None
    var_change_market: float | None
    limit_use: float | None
    nav: float | None
    actual_loss: float | None
    actual_exception: bool | None
    warnings: list[str]
    revision: int
    computed_at: str | None


class Event(TypedDict):
    """Something that happened to a monitor."""

    id: int
    type: str
    monitor: str
    date: str | None
    timestamp: str
    team: str
    acknowledged: Json | None
    withdrawn: bool
    data: Json
