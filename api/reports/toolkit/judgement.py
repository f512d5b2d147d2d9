"""A verdict's overall judgement put into words. A verdict stored by release 1.0.0 has none."""

from api.reports.toolkit.blocks import Cell
from api.reports.toolkit.formats import ABSENT, p_value
from api.reports.toolkit.wording import name_of_test
from models.validation.verdict import MEANINGS, Verdict

FALSE_ALARMS = (
    "The overall judgement takes all the statistical tests together. Its false-alarm rate is 5%: it rejects a right "
    "model 1 time in 20. It can also miss a fault, so “not rejected” does not prove a model right."
)


def is_rejected(verdict: Verdict) -> bool:
    return bool(verdict.overall and verdict.overall.rejected)


def judgement_cell(verdict: Verdict) -> Cell:
    """The judgement, above its p-value."""
    if verdict.overall is None:
        return Cell(ABSENT)
    figure = f"p-value {p_value(verdict.overall.p_value)}"
    return Cell("rejected", figure, "red") if verdict.overall.rejected else Cell("not rejected", figure)


def strongest_evidence(verdict: Verdict) -> str:
    """What is wrong, according to the test with the smallest p-value. Empty unless the forecasts are rejected."""
    if not (verdict.overall and verdict.overall.rejected and (test := verdict.overall.test)):
        return ""
    return f"{MEANINGS[test].removesuffix('.')} ({name_of_test(test)} test)."
