"""The result of a statistical test, and the one rule by which it rejects."""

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
