"""The adapter to arch's unit-root tests. arch is slow to import, so it loads on first use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from models.arrays import Array
from models.diagnostics.series_test import SeriesTestResult, undefined

MIN_OBSERVATIONS = 20
"""Fewer leave the regression with its lags too few degrees of freedom."""
TOO_REGULAR = "The series is too regular: the test's regression fits it exactly or has no solution."


def run_test(name: str, y: Array, trend: str, choose_lags: Callable[[], int | None]) -> SeriesTestResult:
    """arch's test of this name and trend. Lags of None are arch's own; `choose_lags` may raise LinAlgError.

    A test that searches for a break also gives the last observation before it, counted from 1.
    """
    from arch import unitroot
    from arch.utility.exceptions import InfeasibleTestException

    if len(y) < MIN_OBSERVATIONS:
        return undefined(f"The test needs {MIN_OBSERVATIONS} observations; there are {len(y)}.")
    try:
        test: Any = getattr(unitroot, name)(y, lags=choose_lags(), trend=trend)
        critical = [test.critical_values[level] for level in ("1%", "5%", "10%")]
    except (np.linalg.LinAlgError, InfeasibleTestException):
        return undefined(TOO_REGULAR)
    if not np.isfinite(test.stat):
        return undefined(TOO_REGULAR)
    found = SeriesTestResult.of(float(test.stat), float(test.pvalue), test.lags, critical)
    if isinstance(test, unitroot.ZivotAndrews):  # arch has no public name for the statistic of each break
        return found.model_copy(update={"break_observation": int(np.nanargmin(test._all_stats))})
    return found
