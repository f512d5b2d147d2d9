"""Descriptive statistics and tests of log returns, for one asset and between assets."""

from collections.abc import Collection
from typing import Literal

import numpy as np
from pydantic import Field

from models.arrays import Array, Dates
from models.data.period import Period, PeriodName
from models.data.sample import Sample
from models.diagnostics import residuals
from models.diagnostics.ewma import best_decay, ewma_covariance
from models.diagnostics.hypothesis import SeriesTestResult, undefined
from models.diagnostics.kendall import genest_favre, kendall_matrix
from models.diagnostics.perron import BREAKS, perron
from models.diagnostics.unit_roots import (
    KPSS_TERMS,
    TERMS,
    ZIVOT_ANDREWS_BREAKS,
    dickey_fuller,
    kpss,
    phillips_perron,
    zivot_andrews,
)
from models.notes import name_some
from models.schema import Output

Extra = Literal["adf", "perron", "independence", "kpss", "phillips_perron", "zivot_andrews"]
Decay = float | Literal["auto"]
Matrix = list[list[float | None]]

MIN_FOR_SHAPE = 4
MIN_FOR_TESTS = 30
MIN_FOR_DEPENDENCE = 3
LAGS = 10

_NO_VARIATION = 1e-13
_UNIT_ROOT_TESTS = {
    "adf": (dickey_fuller, tuple(TERMS)),
    "kpss": (kpss, KPSS_TERMS),
    "phillips_perron": (phillips_perron, tuple(TERMS)),
}
"""Those of both levels and returns, each with its choices of deterministic terms."""


class AssetStatistics(Output):
    """Of one asset's `changes`, per `period`: only `annual_volatility` is annualised."""

    observations: int
    """The number of returns."""
    mean: float | None = None
    """The arithmetic mean."""
    std: float | None = None
    """With n − 1 in the denominator."""
    min: float | None = None
    """The lowest change."""
    max: float | None = None
    """The highest change."""
    skewness: float | None = None
    """0 for a normal, and negative when the lower tail is the longer."""
    kurtosis: float | None = None
    """3 for a normal."""
    ewma_volatility: float | None = None
    """For the period after the last return."""
    ewma_decay: float | None = None
    """The decay that gave `ewma_volatility`."""
    tests: dict[str, SeriesTestResult] = Field(default_factory=dict)
    """`jarque_bera`, `ljung_box` and `arch_lm`; on request `kpss_{levels,returns}_{constant,trend}`,
    `{adf,phillips_perron}_{levels,returns}_{no_constant,constant,trend}` and
    `{perron,zivot_andrews}_{intercept,trend,both}`. Levels are log prices, the quotes of a rate or level, or
    the running sum of log returns."""
    reason: str | None = None
    """Why figures are null."""
    period: PeriodName | None = None
    """What one return covers, inferred from the asset's dates. Undated rows are taken as days."""
    periods_per_year: float | None = None
    """How many of those periods make a year."""
    annual_volatility: float | None = None
    """`std` × √`periods_per_year`."""
    changes: Literal["log_returns", "differences"] = "log_returns"
    """Fractional log returns, or for a rate or a level differences in its quoted units."""

    def per(self, period: Period) -> "AssetStatistics":
        """The same figures, with the period that they refer to."""
        annual = None if self.std is None else self.std * period.per_year**0.5
        stated = {"period": period.name, "periods_per_year": float(period.per_year), "annual_volatility": annual}
        return self.model_copy(update=stated) if self.observations else self


class Independence(Output):
    """The Genest-Favre test of each pair, as matrices with null on the diagonal."""

    statistic: Matrix
    """The size of Kendall's τ, in standard errors under independence."""
    p_value: Matrix
    """Two-sided. A small value says that the pair is dependent."""


class Dependence(Output):
    """Matrices are in the order of `assets`, from the returns on the dates that all of them have."""

    common_observations: int = 0
    """The number of those returns."""
    common_period: PeriodName | None = None
    """What one of those returns covers."""
    correlation: Matrix | None = None
    """Pearson's correlation of each pair."""
    kendall_tau: Matrix | None = None
    """Kendall's rank correlation of each pair."""
    independence: Independence | None = None
    """On request."""
    reason: str | None = None
    """Why a matrix, or a part of one, is null."""


def describe(returns: Array, decay: Decay) -> AssetStatistics:
    """The moments and the EWMA volatility of one asset's changes, in their units."""
    count = len(returns)
    if not count:
        return AssetStatistics(observations=0, reason="There is no return in the period.")
    reasons = []
    skewness = kurtosis = volatility = None
    if flaw := _flaw(returns, MIN_FOR_SHAPE):
        reasons.append(f"No {'std, ' * (count < 2)}skewness or kurtosis: {flaw}")
    else:
        skewness, kurtosis = residuals.skewness_and_kurtosis(returns)
    chosen = None if decay == "auto" else decay
    if decay == "auto":
        if flaw := _flaw(returns, MIN_FOR_TESTS):
            reasons.append(f"No best decay: {flaw}")
        else:
            chosen = best_decay(returns[:, None])
    if chosen is not None:
        volatility = float(np.sqrt(ewma_covariance(returns[:, None], chosen)[0, 0]))
    return AssetStatistics(
        observations=count,
        mean=returns.mean(),
        std=returns.std(ddof=1) if count > 1 else None,
        min=returns.min(),
        max=returns.max(),
        skewness=skewness,
        kurtosis=kurtosis,
        ewma_volatility=volatility,
        ewma_decay=chosen,
        reason=" ".join(reasons) or None,
    )


def series_tests(
    returns: Array, levels: Array, dates: Dates | None, include: Collection[Extra]
) -> dict[str, SeriesTestResult]:
    """`dates` are those of the levels."""
    tests = {}
    for name, least, test in (
        ("jarque_bera", MIN_FOR_SHAPE, residuals.jarque_bera),
        ("ljung_box", MIN_FOR_TESTS, lambda x: residuals.ljung_box(residuals.autocorrelations(x, LAGS), len(x), LAGS)),
        ("arch_lm", MIN_FOR_TESTS, lambda x: residuals.arch_lm(x, LAGS)),
    ):
        if flaw := _flaw(returns, least):
            tests[name] = undefined(f"No test: {flaw}")
        else:
            found = test((returns - returns.mean()) / returns.std())
            tests[name] = SeriesTestResult.of(found.statistic, found.p_value, found.lags)
    for name, (unit_root_test, choices) in _UNIT_ROOT_TESTS.items():
        if name in include:
            for of, series in (("levels", levels), ("returns", returns)):
                tests |= {f"{name}_{of}_{terms}": unit_root_test(series, terms) for terms in choices}
    if "perron" in include:
        tests |= {f"perron_{kind}": perron(levels, dates, kind) for kind in BREAKS}
    if "zivot_andrews" in include:
        tests |= {f"zivot_andrews_{kind}": zivot_andrews(levels, dates, kind) for kind in ZIVOT_ANDREWS_BREAKS}
    return tests


def dependence(sample: Sample, *, with_tau: bool, with_tests: bool) -> Dependence:
    """Pearson's correlation of the changes and, on request, Kendall's tau and the Genest-Favre test."""
    count = len(sample)
    if count < MIN_FOR_DEPENDENCE:
        reason = f"The assets have {count} returns in common, and {MIN_FOR_DEPENDENCE} are needed: choose fewer assets."
        return Dependence(common_observations=count, reason=reason)
    rows = np.ascontiguousarray(sample.returns.T)
    deviations = rows.std(axis=1, keepdims=True)
    flat = deviations[:, 0] < _NO_VARIATION
    scores = (rows - rows.mean(axis=1, keepdims=True)) / np.maximum(deviations, _NO_VARIATION)
    correlation = np.clip(scores @ scores.T / count, -1, 1)
    np.fill_diagonal(correlation, 1)
    blank = flat | flat[:, None]
    tau = kendall_matrix(rows) if with_tau else None
    independence = None
    if tau is not None and with_tests:
        statistic, p_value = (_matrix(part, blank | np.eye(len(rows), dtype=bool)) for part in genest_favre(tau, count))
        independence = Independence.model_construct(statistic=statistic, p_value=p_value)
    constant = [sample.assets[column] for column in np.flatnonzero(flat)]
    return Dependence.model_construct(
        common_observations=count,
        correlation=_matrix(correlation, blank),
        kendall_tau=None if tau is None else _matrix(tau, blank),
        independence=independence,
        reason=f"The returns of {name_some(constant)} do not vary." if constant else None,
    )


def _matrix(values: Array, blank: np.ndarray) -> Matrix:
    cells = values.astype(object)
    cells[blank] = None
    return [row.tolist() for row in cells]


def _flaw(returns: Array, least: int) -> str | None:
    if len(returns) < least:
        return f"{least} returns are needed, and there are {len(returns)}."
    return "the returns do not vary." if returns.std() < _NO_VARIATION else None
