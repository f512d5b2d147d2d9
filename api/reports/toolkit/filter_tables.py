"""The tables of one fitted ARMA-GARCH filter."""

from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import ABSENT, fixed, number, p_value, test_cell
from api.reports.toolkit.wording import describe_filter, filter_name
from models.diagnostics.residuals import ResidualDiagnostics, ResidualTestResult
from models.filters.summary import FilterSummary

_MOST_CANDIDATES = 8
_PARAMETERS = {
    "mu": "mean",
    "ar": "earlier return",
    "ma": "earlier shock, in the mean",
    "break": "shift of the mean",
    "omega": "constant of the variance",
    "alpha": "reaction to a shock",
    "gamma": "asymmetry between falls and rises",
    "beta": "memory of the variance",
    "delta": "power of the volatility",
    "phi": "short-run reaction to a shock",
    "d": "long memory of the variance",
    "nu": "shape of the innovations: 2 is normal, less is heavier",
    "df": "degrees of freedom",
    "skew": "skew of the innovations",
}


def error(value: float | None) -> str:
    return ABSENT if value is None else number(value, 2)


def parameter_table(fitted: FilterSummary) -> Table:
    rows: list[list[Cell | str]] = [
        [
            Cell(name, _PARAMETERS.get(name.rstrip("0123456789"), "")),
            number(value, 4),
            error(fitted.standard_errors.get(name)),
            error(fitted.robust_standard_errors.get(name)),
        ]
        for name, value in fitted.parameters.items()
    ]
    caption = (
        f"Persistence {fixed(fitted.persistence, 4)}: the nearer to 1, the longer a shock to volatility lasts. "
        f"Log-likelihood {fixed(fitted.log_likelihood, 1)}, AIC {fixed(fitted.aic, 1)}, BIC {fixed(fitted.bic, 1)}. "
        f"{fitted.standard_errors_reason or ''}"
    )
    columns = ["Parameter", "Estimate", "Standard error", "Robust error"]
    return Table(describe_filter(fitted), columns, rows, caption)


def candidate_tables(fitted: FilterSummary) -> list[Table]:
    """One table if the filter was chosen automatically, else none."""
    if not fitted.candidates:
        return []
    best = sorted(fitted.candidates, key=lambda each: (not each.chosen, each.bic is None, each.bic))[:_MOST_CANDIDATES]
    rows: list[list[Cell | str]] = [
        [
            Cell(filter_name(each), "chosen" if each.chosen else "" if each.converged else "did not converge"),
            *(fixed(score, 1) for score in (each.bic, each.aic, each.hqic)),
            p_value(each.arch_lm_p_value),
        ]
        for each in best
    ]
    caption = (
        f"{len(best)} of the {len(fitted.candidates)} tried: the one chosen, then by BIC. Lower is better. "
        "An ARCH-LM p-value below 0.05 counts against a candidate."
    )
    return [Table("Filters tried", ["Filter", "BIC", "AIC", "HQIC", "ARCH-LM p-value"], rows, caption)]


def diagnostics_table(found: ResidualDiagnostics, what: str) -> Table:
    clustering = "Volatility clusters in a way that the model does not capture."
    not_normal = "They are not normal. That is usual, and a fault only under normal margins."
    tests: list[tuple[str, ResidualTestResult, str]] = [
        *(("Ljung-Box", each, "They are correlated from day to day.") for each in found.ljung_box),
        *(("Ljung-Box of squares", each, clustering) for each in found.ljung_box_squared),
        ("ARCH-LM", found.arch_lm, clustering),
        ("Jarque-Bera", found.jarque_bera, not_normal),
        ("Shapiro-Wilk", found.shapiro_wilk, not_normal),
    ]
    rows: list[list[Cell | str]] = [
        [
            Cell(name + (f", {test.lags} lags" if test.lags else ""), means),
            test_cell(test.p_value),
            number(test.statistic),
        ]
        for name, test, means in tests
    ]
    return Table(f"Tests of the {what}", ["Test, and what a rejection means", "p-value", "Statistic"], rows)
