"""Specs, portfolios, tails and verdicts put into words."""

from collections import Counter
from collections.abc import Sequence

from api.reports.toolkit.blocks import Cell
from api.reports.toolkit.formats import ABSENT, Unit, count, fixed, level, listed, number, p_value
from models.assessment.result import RiskFigures
from models.assessment.tail_analysis import TailFigures
from models.data.sample import Sample
from models.filters.fitted import FilterCandidate
from models.filters.summary import FilterSummary
from models.methods.interface import FittedModel
from models.notes import Note, info
from models.portfolios.spec import PortfolioSpec
from models.specs import (
    BlockMaximaSpec,
    CopulaMethodSpec,
    CopulaSpec,
    EnsembleSpec,
    FilteredHistoricalSpec,
    FilterSpec,
    HistoricalSpec,
    MarginSpec,
    MonteCarloSpec,
    NormalSpec,
    PotSpec,
    Spec,
    TwoScaleSpec,
)
from models.validation.verdict import MEANINGS, Verdict

FALSE_ALARMS = (
    "The overall judgement takes all the statistical tests together. Its false-alarm rate is 5%: it rejects a right "
    "model 1 time in 20. It can also miss a fault, so “not rejected” does not prove a model right."
)
NO_DRIFT = "Each asset's expected return is taken out of the forecast."
TIME_PASSES = "Positions are valued at the end of the horizon, so their carry and decay count."

_VARIANCES = {"gjr": "GJR-GARCH", "auto": "automatic GARCH"}
"""The others are their names in capitals."""
_INNOVATIONS = {"normal": "normal", "student": "Student", "skew_student": "skewed Student", "ged": "GED"}
_RULES = {"equal": "equal weights", "min_variance": "minimum-variance weights", "min_es": "minimum-ES weights"}
_TEST_NAMES = {
    "time_to_first_failure": "First failure",
    "es_bootstrap": "ES bootstrap",
    "acerbi_szekely_1": "Acerbi-Székely 1",
    "acerbi_szekely_2": "Acerbi-Székely 2",
    "acerbi_szekely_ridge": "Acerbi-Székely ridge",
    "e_value": "E-value",
    "du_escanciano": "Du-Escanciano",
    "du_escanciano_conditional": "Du-Escanciano conditional",
}


def name_of_test(test: str) -> str:
    """A test of a verdict, as a reader knows it."""
    return _TEST_NAMES.get(test, test.replace("_", " ").capitalize())


def is_rejected(verdict: Verdict) -> bool:
    return bool(verdict.overall and verdict.overall.rejected)


def judgement_cell(verdict: Verdict) -> Cell:
    """The overall judgement, above its p-value. A verdict stored by release 1.0.0 has none."""
    if verdict.overall is None:
        return Cell(ABSENT)
    figure = f"p-value {p_value(verdict.overall.p_value)}"
    return Cell("rejected", figure, "red") if verdict.overall.rejected else Cell("not rejected", figure)


def strongest_evidence(verdict: Verdict) -> str:
    """What is wrong, according to the test with the smallest p-value. Empty unless the forecasts are rejected."""
    if not (verdict.overall and verdict.overall.rejected and (test := verdict.overall.test)):
        return ""
    return f"{MEANINGS[test].removesuffix('.')} ({name_of_test(test)} test)."


def family_name(family: str, rotation: int = 0) -> str:
    name = family.upper() if family.startswith(("bb", "tll")) else family.capitalize()
    return f"{name} {rotation}°" if rotation else name


def filter_name(orders: FilterSpec | FilterSummary | FilterCandidate) -> str:
    def lags(name: str, given: int | str | Sequence[int]) -> str:
        if not isinstance(given, int | str):
            given = len(given) if list(given) == list(range(1, len(given) + 1)) else f"lags {str(list(given))[1:-1]}"
        return f"{name}({given}), " if given else ""

    variance = _VARIANCES.get(orders.variance, orders.variance.upper())
    return f"{lags('AR', orders.ar)}{lags('MA', orders.ma)}{variance}({orders.arch},{orders.garch})"


def describe_filter(orders: FilterSpec | FilterSummary | None) -> str:
    if orders is None:
        return "no volatility filter"
    shift = f" and a break on {orders.break_date}" if isinstance(orders, FilterSpec) and orders.break_date else ""
    return f"{filter_name(orders)} with {_INNOVATIONS[orders.innovations]} innovations{shift}"


def _tail_rule(share: float | str | None, thresholds: Sequence[float | None]) -> str:
    if share is None:
        return f"beyond {' and '.join(number(threshold) for threshold in thresholds)}"
    return f"of {level(share)}" if isinstance(share, float) else "chosen automatically"


def _margins(spec: MarginSpec) -> str:
    if spec.type == "evt":
        return f"Pareto tails {_tail_rule(spec.tail_share, spec.thresholds or ())}"
    return f"{'Student' if spec.type == 'student' else spec.type} margins"


def _copula(spec: CopulaSpec) -> str:
    if spec.family == "vine":
        return f"{spec.structure.upper()}-vine copula"
    if spec.family == "auto":
        return f"copula chosen by {spec.criterion.upper()}"
    return f"{family_name(spec.family, spec.rotation)} copula{' with DCC' if spec.dynamics == 'dcc' else ''}"


def describe_spec(spec: Spec, assets: int) -> str:
    match spec:
        case CopulaMethodSpec():
            parts = [describe_filter(spec.filter), _margins(spec.margins)]
            parts += [_copula(spec.copula)] if assets > 1 else []
            parts += [f"other settings for {listed(list(spec.overrides))}"] if spec.overrides else []
            return "; ".join(parts)
        case NormalSpec():
            covariance = "the sample covariance" if spec.covariance == "sample" else f"an EWMA of decay {spec.decay}"
            return f"normal distribution with {covariance} and {'the sample' if spec.mean == 'sample' else 'zero'} mean"
        case FilteredHistoricalSpec():
            return f"filtered historical simulation; {describe_filter(spec.filter)}"
        case PotSpec():
            runs = f", declustered by runs of {spec.run_length}" if spec.run_length else ""
            rule = _tail_rule(spec.tail_share, [spec.threshold])
            return f"peaks over a threshold, with a tail {rule}{runs}; {describe_filter(spec.filter)}"
        case BlockMaximaSpec():
            return f"{'GEV' if spec.family == 'gev' else 'Gumbel'} fit to maxima of blocks of {spec.block_size}"
        case HistoricalSpec():
            return "historical simulation"
        case MonteCarloSpec():
            return "Monte Carlo with geometric Brownian motion"
        case TwoScaleSpec():
            return "a Pareto tail on the portfolio's own losses, scaled by a fast and a slow volatility"
        case EnsembleSpec():
            members = zip(spec.shares, spec.members, strict=True)
            return "an ensemble of " + " and ".join(
                f"{share:.0%} ({describe_spec(own, assets)})" for share, own in members
            )


def describe_portfolio(spec: PortfolioSpec) -> str:
    if spec.rule:
        return _RULES[spec.rule]
    if spec.positions:
        types = Counter(each.type.replace("_", " ") for each in spec.positions)
        kinds = f" ({', '.join(f'{name}: {many:,}' for name, many in types.most_common())})" if len(types) > 1 else ""
        return count(len(spec.positions), "position") + kinds
    form = "weights" if spec.weights else "amounts" if spec.amounts else "quantities"
    return f"fixed {form} of {count(len(spec.weights or spec.amounts or spec.quantities or ()), 'asset')}"


def null_notes(rows: Sequence[RiskFigures | TailFigures]) -> list[Note]:
    """Why figures are missing."""
    return [info("null_figure", f"At {level(row.confidence)}: {row.reason}") for row in rows if row.reason]


def change_unit(sample: Sample, asset: str) -> tuple[str, Unit]:
    """What an asset's changes are called, and the unit in which they are shown."""
    return (
        ("change", "plain") if sample.position(asset) in sample.convention.differenced else ("log return", "fraction")
    )


def updated_note(model: FittedModel) -> Note:
    """For a model that was moved forward without a refit."""
    age = model.sample.period.spell(model.parameter_age)
    fitted = f" Its parameters and tests are those of the fit {age} earlier." if model.parameter_age else ""
    return info("updated", f"The model was moved forward over new observations without a refit.{fitted}")


def describe_shape(shape: float, error: float | None) -> str:
    """What a tail is like, claiming no more than two standard errors allow."""
    figure = f"shape {fixed(shape)}, " + ("no standard error" if error is None else f"standard error {fixed(error)}")
    if shape >= 1:
        return f"so heavy that, as fitted, it has no mean, and so no ES ({figure})"
    if error is not None and abs(shape) < 2 * error:
        return f"not clearly heavier or lighter than an exponential one ({figure})"
    if shape >= 0.5:
        return f"very heavy: as fitted, it has no finite variance ({figure})"
    return f"heavy ({figure})" if shape > 0 else f"light, with an upper bound ({figure})"
