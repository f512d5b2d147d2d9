"""How a monitor's forecasts have fared against the losses."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain, groupby
from typing import Literal, Protocol, cast

import numpy as np

from models.monitoring.rows import Row
from models.schema import Output
from models.validation.coverage import traffic_light
from models.validation.e_value import ALARM, e_value
from models.validation.series import ForecastSeries
from models.validation.verdict import Verdict, evaluate

JUDGED_DAYS = 250
"""A verdict covers this many latest days, as in Basel's traffic light, unless it is given dates."""


class Outcome(Protocol):
    """The part of a row that is judged: a closed day's loss, and the forecast made the day before."""

    @property
    def date(self) -> date: ...
    @property
    def portfolio(self) -> str: ...
    @property
    def confidence(self) -> float: ...
    @property
    def loss(self) -> float: ...
    @property
    def previous_var(self) -> float: ...
    @property
    def previous_es(self) -> float | None: ...
    @property
    def pit(self) -> float | None: ...


class Standing(Output):
    """The traffic light and the e-value of one portfolio at one level, over the last 250 closed days."""

    portfolio: str
    """The portfolio's name."""
    confidence: float
    """The level of VaR."""
    days: int
    """The days that have a loss and a forecast to judge."""
    exceptions: int
    """The days among them with a loss above VaR."""
    zone: Literal["green", "yellow", "red"]
    """The Basel zone of that count."""
    e_value: float | None = None
    """The statistic of the verdict's `e_value` test: ES is too low if it is 20 or more. Null if no day has an ES."""
    actual_days: int = 0
    """The days among them whose accounts have a `pnl`."""
    actual_exceptions: int = 0
    """Those with an actual loss above VaR."""

    @property
    def es_too_low(self) -> bool:
        """Whether the e-value test rejects the forecasts."""
        return self.e_value is not None and self.e_value >= ALARM


class PortfolioVerdict(Verdict):
    """The verdict on one portfolio at one level."""

    portfolio: str
    """The portfolio's name."""


class TrackRecord:
    """The outcomes of the last 250 days that have any, as days are added in order."""

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        days = groupby(outcomes, lambda outcome: outcome.date)
        self._days = deque((list(day) for _, day in days), JUDGED_DAYS)
        self._exceptions = _exceptions_among(chain.from_iterable(self._days))

    def add(self, rows: Iterable[Row]) -> None:
        """A closed day's rows. Those of whole portfolios count, if they have a loss and a forecast."""
        if judged := [cast(Outcome, row) for row in rows if row.book is None and row.exception is not None]:
            self._exceptions -= _exceptions_among(self._days[0] if len(self._days) == JUDGED_DAYS else ())
            self._exceptions += _exceptions_among(judged)
            self._days.append(judged)

    def exceptions(self) -> Counter[tuple[str, float]]:
        """Their number, by portfolio and level."""
        return self._exceptions

    def standings(self) -> list[Standing]:
        """That of each portfolio and level."""
        outcomes = list(chain.from_iterable(self._days))
        actual = Counter(
            (each.portfolio, each.confidence, getattr(each, "actual_exception", None)) for each in outcomes
        )
        return [
            Standing(
                portfolio=portfolio,
                confidence=(level := series.confidence),
                days=series.days,
                exceptions=int(series.hits.sum()),
                zone=traffic_light(series).zone,
                e_value=e_value(series).statistic,
                actual_days=actual[portfolio, level, True] + actual[portfolio, level, False],
                actual_exceptions=actual[portfolio, level, True],
            )
            for portfolio, series in _series(outcomes)
        ]


def _exceptions_among(outcomes: Iterable[Outcome]) -> Counter[tuple[str, float]]:
    return Counter((each.portfolio, each.confidence) for each in outcomes if each.loss > each.previous_var)


def verdicts(outcomes: Iterable[Outcome], seed: int) -> list[PortfolioVerdict]:
    """Every test on each portfolio and level among outcomes in order of date."""
    return [PortfolioVerdict(portfolio=name, **dict(evaluate(series, seed))) for name, series in _series(outcomes)]


def _series(outcomes: Iterable[Outcome]) -> Iterator[tuple[str, ForecastSeries]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.portfolio, outcome.confidence].append(outcome)
    for (portfolio, confidence), days in sorted(groups.items()):
        figures = [(day.loss, day.previous_var, day.previous_es, day.pit) for day in days]
        loss, var, es, pit = np.array(figures, float).T
        pit = np.where(loss > var, pit, 0.0)  # the tests look only beyond VaR
        dates = np.array([day.date for day in days], "datetime64[D]")
        yield portfolio, ForecastSeries(confidence, loss, var, es, pit, dates)
