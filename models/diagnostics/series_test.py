"""What a test of one series found."""

from collections.abc import Iterable
from datetime import date

from models.diagnostics.hypothesis import TestResult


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
