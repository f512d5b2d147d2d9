"""The KPSS, Phillips-Perron and Zivot-Andrews tests, as arch computes them."""

from models.arrays import Array, Dates
from models.diagnostics.arch_tests import run_test
from models.diagnostics.dickey_fuller import TERMS, Terms, choose_lags
from models.diagnostics.series_test import SeriesTestResult

KPSS_TERMS: tuple[Terms, ...] = ("constant", "trend")
ZIVOT_ANDREWS_BREAKS = {"intercept": "c", "trend": "t", "both": "ct"}
"""arch's code for what may break."""
_TRIMMED = 0.15
"""The share of the sample at each end in which arch seeks no break."""


def kpss(y: Array, terms: Terms) -> SeriesTestResult:
    """Σ Sₜ² / (n² s²), with Sₜ the running sum of the detrended series and s² its long-run variance.

    The null hypothesis is stationarity, and a large value rejects it (Kwiatkowski, Phillips, Schmidt and Shin 1992).
    """
    return run_test("KPSS", y, TERMS[terms], lambda: _refuse_if_regular(y, terms))


def phillips_perron(y: Array, terms: Terms) -> SeriesTestResult:
    """Dickey and Fuller's t-ratio without lags, corrected by a Newey-West variance (Phillips and Perron 1988).

    A very negative ratio rejects the unit root.
    """
    return run_test("PhillipsPerron", y, TERMS[terms], lambda: _refuse_if_regular(y, terms))


def zivot_andrews(y: Array, dates: Dates | None, kind: str) -> SeriesTestResult:
    """The least Dickey-Fuller t-ratio over all dates of one break (Zivot and Andrews 1992), with lags chosen by BIC.

    A very negative ratio rejects the unit root. The first break tried must leave room for the lags.
    """

    def lags() -> int:
        return min(choose_lags(y - y.mean(), "trend"), int(_TRIMMED * len(y)) - 3)

    found = run_test("ZivotAndrews", y, ZIVOT_ANDREWS_BREAKS[kind], lags)
    if dates is None or found.break_observation is None:
        return found
    return found.model_copy(update={"break_date": dates[found.break_observation - 1].item()})


def _refuse_if_regular(y: Array, terms: Terms) -> None:
    """Raises LinAlgError for a constant or a line, whose statistic would be one of rounding errors."""
    choose_lags(y if terms == "no_constant" else y - y.mean(), terms, most=1)
