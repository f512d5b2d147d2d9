"""Judges a monitor's limits: when they are set, at each close, and in the light of the days before."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

from models.assessment.funds import Fund
from models.assessment.stress.losses import check_stress_tests
from models.assessment.stress.request import StressTests
from models.assessment.stress.stressed_var import PastDays
from models.data.panel import Panel
from models.data.period import TRADING_DAYS
from models.data.sample import Sample
from models.errors import ModelError, naming
from models.monitoring.limit_figures import LimitBasis, LimitFigures, check_fund
from models.monitoring.limits import (
    Limit,
    LimitUse,
    check_levels,
    judge_on_row,
    limit_warning,
    unchecked,
    unmatched,
    use_of,
)
from models.monitoring.rows import Row, RowKey
from models.monitoring.standing import Standing
from models.notes import Note, name_some
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import PastPeriod

_YEAR = 250
"""The business days that regulators count to a year."""
_SEC_YEARS = 3
_UCITS_EXCEPTIONS = 4
_SEC_BREACH_DAYS = 5
_REPORT_CODES = frozenset({"exceptions_to_report", "exceptions_not_counted", "breach_to_report"})
"""Those of `_report_notes`."""

_Judged = tuple[LimitUse, list[Note]]


def check_limit_terms(
    limits: Sequence[Limit],
    levels: Sequence[float],
    portfolios: Mapping[str, PortfolioSpec],
    window: Sample,
    prices: Callable[[], Panel],
    names: Mapping[str, str] | None = None,
) -> None:
    """Refuse a limit that could not be judged on this window. One on a portfolio that is yet to come may wait.

    `names` are the window's for assets that a limit may know by others.
    """
    check_levels(limits, levels)
    past = cache(lambda: PastDays(window, prices()))
    fund_of = cache(lambda name: Fund.without_model(portfolios[name], window))
    for limit in limits:
        with naming(f"The limit on the {limit.subject}"):
            if limit.needs_nav and limit.portfolio in portfolios:
                check_fund(limit, fund_of(limit.portfolio))
            if limit.scenario:
                tests = StressTests(scenarios=[limit.scenario.renamed(names or {})])
                check_stress_tests(window, prices() if tests.needs_history else None, tests)
            if limit.history:
                past().check(limit.history)


def measure_limits(
    limits: Sequence[Limit],
    portfolios: Mapping[str, PortfolioSpec],
    rows: Sequence[Row],
    basis: LimitBasis | None,
    previous: Sequence[LimitUse] = (),
) -> tuple[list[LimitUse], list[Note]]:
    """The use of each limit at one close, and the warnings on them. `follow_limits` completes both.

    Without a `basis`, only the limits on `rows` have a figure. Between refits, a stressed VaR keeps the worst year
    that it had in the uses of the `previous` day.
    """
    by_key: dict[object, Row] = {row.key: row for row in rows}
    row_warnings = {(row.portfolio, row.book): row.warnings for row in rows}
    figures = LimitFigures(basis, portfolios) if basis else None
    before = {} if basis and basis.refitted else {use.id: use for use in previous}
    periods = [_kept_period(limit, before.get(limit.resolved_id)) for limit in limits]

    def judge(limit: Limit, period: PastPeriod | None) -> _Judged:
        if limit.is_on_rows:
            return judge_on_row(limit, by_key.get(limit.key))
        if limit.measure == "exceptions":  # `follow_limits` counts them
            return use_of(limit, None), []
        if basis is None or figures is None:
            return use_of(limit, None), [unchecked(limit, "It is yet to be computed. Wait for it with ?wait=30.")]
        if limit.portfolio not in portfolios:
            return use_of(limit, None), [unmatched(limit)]
        use, notes = _measured(limit, figures, period)
        of_terms = _percent_notes(limit) + _window_notes(limit, basis.model.sample) + _split_notes(limit, basis)
        return use, notes + of_terms

    # Limits on the same scenarios are measured one after another, so that each set is drawn once.
    order = sorted(range(len(limits)), key=lambda k: (limits[k].horizon, repr(periods[k] or limits[k].history)))
    judged = {place: judge(limits[place], periods[place]) for place in order}
    uses, all_notes = [], []
    for _, (use, notes) in sorted(judged.items()):
        uses.append(_with_warnings(use, notes, row_warnings.get((use.portfolio, use.book), ())))
        all_notes += notes
    return uses, all_notes


def _measured(limit: Limit, figures: LimitFigures, period: PastPeriod | None) -> _Judged:
    try:
        value, notes, (start, end) = figures.measure(limit, period)
    except ModelError as error:
        return use_of(limit, None), [unchecked(limit, error.detail)]
    if value is None:
        return use_of(limit, None), [unchecked(limit, "The fitted tail is too heavy to give it. Limit VaR instead.")]
    subjects = {"portfolios": (limit.portfolio,), "limits": (limit.resolved_id,)}
    doubts = [note for note in notes if note.severity == "warning"]
    named = [note.led_by(f"The {limit.subject}").model_copy(update=subjects) for note in doubts]
    return use_of(limit, value + 0.0, stress_start=start, stress_end=end), named


def _kept_period(limit: Limit, before: LimitUse | None) -> PastPeriod | None:
    """The worst year that the same limit had the day before."""
    if before is None or before.stress_start is None or before.key != limit.key:
        return None
    both_worst = limit.history == before.history == "worst"
    return PastPeriod(start=before.stress_start, end=before.stress_end) if both_worst else None


def _percent_notes(limit: Limit) -> list[Note]:
    """On a share of the NAV that looks like a percentage. Leverage may well be above 1."""
    is_share = limit.measure == "tracking_error" or (limit.unit == "nav" and limit.is_loss)
    if not is_share or limit.limit is None or limit.limit <= 1:
        return []
    message = (
        f"The limit on the {limit.subject} is {limit.limit:g} times the NAV. If that is a percentage, divide it by 100."
    )
    return [limit_warning(limit, "limit_in_percent", message)]


def _window_notes(limit: Limit, window: Sample) -> list[Note]:
    """On a window that is not the history which the limit's rule demands."""
    if limit.rule is None:
        return []
    three_years = round(_SEC_YEARS * _YEAR * window.period.per_year / TRADING_DAYS)
    needed = _YEAR if limit.rule.startswith("ucits") else three_years
    if window.period.name != "day":
        problem = f"daily returns. On these, its figure spans {window.period.spell(limit.horizon)}. Use daily prices."
    elif len(window) < needed:
        problem = (
            f"a history of {needed} returns, and the model has {len(window)}. Widen the monitor's window, or send "
            "earlier prices."
        )
    else:
        return []
    return [limit_warning(limit, "rule_needs_history", f"The rule {limit.rule} of {limit.portfolio} demands {problem}")]


def _split_notes(limit: Limit, basis: LimitBasis) -> list[Note]:
    """A shock in quoted units is not adjusted, since a limit that is sent again does not say in which shares it is."""
    if limit.scenario is None:
        return []
    shocks = limit.scenario.renamed(basis.names).shocks or {}
    assets = [asset for asset in basis.split if asset in shocks and shocks[asset].change is not None]
    message = (
        f"The limit on the {limit.subject} changes the price of {name_some(assets)} by an amount, which is now taken "
        "per new share, after the split. Divide it by the split's ratio, or give the shock as a return."
    )
    return [limit_warning(limit, "shock_before_split", message)] if assets else []


def _with_warnings(use: LimitUse, notes: Sequence[Note], codes: Iterable[str]) -> LimitUse:
    warnings = sorted({*codes, *(note.code for note in notes)})
    return use if warnings == use.warnings else use.model_copy(update={"warnings": warnings})


def follow_limits(
    uses: Sequence[LimitUse], previous: Sequence[LimitUse], exceptions: Mapping[RowKey, int]
) -> tuple[list[LimitUse], list[Note]]:
    """The uses with all that depends on earlier days, and the warnings on that. It needs no model.

    `previous` holds the uses of the day before, and `exceptions` each row's count in its last 250 days. A day on which
    a limit is unchecked neither ends a breach nor lengthens it.
    """
    runs = {use.id: use.days_in_breach for use in previous}
    counts: dict[object, int] = dict(exceptions.items())
    followed, all_notes = [], []
    for use in uses:
        notes = []
        codes = set(use.warnings) - _REPORT_CODES  # a restated day may have been followed before
        if use.measure == "exceptions":
            use = use_of(use, counts.get(use.key))
            codes.discard("unmatched_limit")
            notes += [unmatched(use)] if use.value is None else []
        run = runs.get(use.id, 0)
        days = {"breach": run + 1, "unchecked": run}.get(use.status, 0)
        if days != use.days_in_breach:
            use = use.model_copy(update={"days_in_breach": days})
        notes += _report_notes(use, counts.get(use.key))
        followed.append(_with_warnings(use, notes, codes))
        all_notes += notes
    return followed, all_notes


def judge_again(
    limits: Sequence[Limit],
    portfolios: Mapping[str, PortfolioSpec],
    rows: Sequence[Row],
    basis: LimitBasis | None,
    uses: Sequence[LimitUse],
    standings: Sequence[Standing],
    levels: Sequence[float],
) -> tuple[list[LimitUse], list[Note]]:
    """Other limits, or other positions, on a day that has been computed with these `uses`, `standings` and `levels`."""
    measured, notes = measure_limits(limits, portfolios, rows, basis, uses)
    counts = {(each.portfolio, each.confidence): each.exceptions for each in standings}
    names = {row.portfolio for row in rows}
    exceptions: dict[RowKey, int] = {
        (name, None, level): counts.get((name, level), 0) for name in names for level in levels
    }
    day_before = [
        use.model_copy(update={"days_in_breach": use.days_in_breach - 1}) if use.status == "breach" else use
        for use in uses
    ]
    followed, of_runs = follow_limits(measured, day_before, exceptions)
    return followed, notes + of_runs


def _report_notes(use: LimitUse, exceptions: int | None) -> list[Note]:
    """What a rule obliges the fund to report."""
    if use.rule is None:
        return []
    if not use.rule.startswith("ucits"):
        message = (
            f"The {use.subject} has been above its limit for {use.days_in_breach} business days. Under rule 18f-4, "
            f"a breach of over {_SEC_BREACH_DAYS} must be reported to the board and the SEC."
        )
        return [limit_warning(use, "breach_to_report", message)] if use.days_in_breach > _SEC_BREACH_DAYS else []
    if exceptions is None:
        message = (
            f"The UCITS rules count the exceptions of {use.portfolio} to its one-day 99% VaR, and the monitor has no "
            "such rows. Give a monitor the level 0.99."
        )
        return [limit_warning(use, "exceptions_not_counted", message)] if use.value is not None else []
    message = (
        f"{use.portfolio} has had {exceptions} exceptions to its one-day 99% VaR in the last {_YEAR} days. Under the "
        f"UCITS rules, more than {_UCITS_EXCEPTIONS} must be reported to senior management and the regulator."
    )
    return [limit_warning(use, "exceptions_to_report", message)] if exceptions > _UCITS_EXCEPTIONS else []
