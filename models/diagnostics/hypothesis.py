"""The result of a statistical test, and the one rule by which it rejects."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from pydantic import model_validator

from models.schema import Output

SIGNIFICANCE = 0.05
"""Every test rejects at a p-value of this or less."""


class TestResult(Output):
    """A test at the 5% level. When it cannot be computed, all is null but the reason."""

    __test__ = False  # pytest would take it for a class of tests

    statistic: float | None = None
    """The test statistic."""
    p_value: float | None = None
    """The probability of a statistic as extreme as this one, if the null hypothesis holds."""
    rejected: bool | None = None
    """Whether `p_value` is at most 0.05."""
    reason: str | None = None
    """Why the test is null."""

    @model_validator(mode="before")
    @classmethod
    def _decide(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("p_value") is not None and given.get("rejected") is None:
            return given | {"rejected": bool(given["p_value"] <= SIGNIFICANCE)}
        return given


def computed(statistic: float, p_value: float) -> TestResult:
    """A result whose p-value is held between 0 and 1, which rounding or a Bonferroni factor can take it past."""
    return TestResult(statistic=float(statistic), p_value=min(max(float(p_value), 0.0), 1.0))


def not_computed(reason: str) -> TestResult:
    """The result of a test that the data does not allow. `reason` is a sentence for the user."""
    return TestResult(reason=reason)


class SeriesTestResult(TestResult):
    """A test of one series, with its lags, critical values and break where it has them."""

    lags: int | None = None
    """The number of lags, if the test has any."""
    critical_values: dict[str, float] | None = None
    """Of a unit-root test, at 1%, 5% and 10%."""
    break_date: date | None = None
    """The last date before the break, if one is sought. Perron's tends to fall one period before a sharp shift."""
    break_observation: int | None = None
    """The same as a place among the levels, counted from 1."""

    @classmethod
    def of(
        cls, statistic: float, p_value: float, lags: int | None = None, critical: Iterable[float] | None = None
    ) -> "SeriesTestResult":
        """`critical` holds the critical values at 1%, 5% and 10%, in that order."""
        values = None if critical is None else dict(zip(("1%", "5%", "10%"), critical, strict=True))
        return cls(statistic=statistic, p_value=p_value, lags=lags, critical_values=values)


def undefined(reason: str) -> SeriesTestResult:
    """The result of a test that the series does not allow. `reason` is a sentence for the user."""
    return SeriesTestResult(reason=reason)
