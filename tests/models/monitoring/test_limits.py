"""Limits on every standing figure, against historical simulation worked out with pandas."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from pytest import approx
from scipy.stats import norm

from models.assessment.kept_losses import LossCache, kept_book
from models.data.sampling import take_sample
from models.errors import InputError
from models.monitoring.limit_checks import check_limit_terms, follow_limits, measure_limits
from models.monitoring.limit_figures import LimitBasis
from models.monitoring.limits import Limits, LimitUse, listed, rows_with_use, use_of
from models.monitoring.rows import Row
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.risk.scenarios import ScenarioForecast
from models.risk.settings import ForecastSettings
from tests.models.markets import fitted, risk
from tests.models.test_stress_tests import panel_of
from tests.models.test_stressed_var import CRISIS, PRICES, var_of

FUTURE = {"type": "future", "asset": "WTI", "quantity": -4, "multiplier": 10, "book": "oil"}
FUND = {
    "positions": [{"asset": "NASDAQ", "amount": 1e4}, FUTURE],
    "nav": 12_500,
    "benchmark": {"weights": {"SP500": 1}},
}
MOVES, OIL = PRICES.pct_change()[1:], 40 * PRICES.WTI.iloc[-1]
LOSSES, BENCHMARK = -1e4 * MOVES.NASDAQ + OIL * MOVES.WTI, -12_500 * MOVES.SP500
CRASH = {"name": "crash", "shocks": {"NASDAQ": {"return": -0.3}, "SP500": {"return": -0.2}}, "others": "unchanged"}
LEHMAN = {"name": "Lehman", "start": "2008-09-12", "end": "2008-10-10"}


def limits_of(*terms):
    plain = {"portfolio": "p", "confidence": 0.99, "limit": None}
    return TypeAdapter(Limits).validate_python([plain | each for each in terms])


def basis_of(window=800, prices=PRICES):
    model = fitted({"method": "historical"}, take_sample(panel_of(prices), window=window))
    outlook = ForecastSettings(1, 4096)

    def book(portfolio):
        return kept_book(portfolio, build_book(portfolio, model.sample, None), LossCache(0))

    return LimitBasis(model, outlook, model.forecast, book, lambda: panel_of(prices), refitted=True)


def measured(*terms, fund=FUND, basis=None, previous=()):
    held = {"p": PortfolioSpec(name="p", **fund)}
    return measure_limits(limits_of(*terms), held, [], basis or basis_of(), previous)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"unit": "nav"}, var_of(LOSSES[-800:]) / 12_500),
        ({"measure": "es", "unit": "nav"}, LOSSES[-800:].nlargest(8).mean() / 12_500),
        ({"unit": "nav", "book": "oil"}, var_of(OIL * MOVES.WTI[-800:]) / 12_500),
        ({"unit": "benchmark"}, var_of(LOSSES[-800:]) / var_of(BENCHMARK[-800:])),
        ({"measure": "stressed_var", "history": CRISIS}, var_of(LOSSES["2008-06":"2009-05"])),
        ({"measure": "stressed_var"}, LOSSES.rolling(250).apply(var_of, raw=True).max()),
        ({"measure": "stress", "scenario": CRASH, "unit": "benchmark"}, 3000 / 2500),
        (
            {"measure": "stress", "scenario": LEHMAN, "book": "oil"},
            OIL * (PRICES.WTI["2008-10-10"] / PRICES.WTI["2008-09-12"] - 1),
        ),
        ({"measure": "tracking_error"}, np.std((LOSSES - BENCHMARK)[-800:]) * 252**0.5 / 12_500),
        ({"measure": "leverage"}, OIL / 12_500),
    ],
)
def test_each_measure_in_its_unit(terms, expected):
    (use,), _ = measured(terms | {"limit": 0.5})
    assert (use.value, use.use) == approx((expected, 2 * expected), rel=1e-3)
    assert (use.status == "breach") == (expected > 0.5)


def test_a_rule_is_the_20_day_var_and_one_simulation_serves_all_limits():
    basis, asked = basis_of(), []
    counting = replace(basis, forecast=lambda outlook: asked.append(outlook.horizon) or basis.model.forecast(outlook))
    terms = [{"rule": "ucits_absolute"}, {"horizon": 10}, {"rule": "sec_18f4_relative"}]
    (absolute, _, relative), notes = measured(*terms, basis=counting)
    options = {"horizon": 20, "scenarios": 4096, "confidence": [0.99]}
    fund, index = risk(basis.model, {"positions": FUND["positions"]}, {"amounts": {"SP500": 12_500}}, **options).results
    assert (absolute.use, relative.use) == approx((fund.var / 12_500 / 0.2, fund.var / index.var / 2))
    assert asked == [10, 20] and not notes


@pytest.mark.parametrize(
    ("rule", "window", "warns"),
    [("ucits_absolute", 249, True), ("ucits_relative", 250, False), ("sec_18f4_absolute", 749, True)],
)
def test_a_rule_warns_of_a_short_window(rule, window, warns):
    assert ("rule_needs_history" in measured({"rule": rule}, basis=basis_of(window))[0][0].warnings) == warns


def test_the_worst_year_is_sought_only_at_a_refit():
    terms, calm = {"measure": "stressed_var"}, PRICES[:"2008-06"]
    (before,), _ = measured(terms, basis=basis_of(300, calm))
    (kept,), _ = measured(terms, basis=replace(basis_of(), refitted=False), previous=[before])
    (sought,), _ = measured(terms, previous=[before])
    assert kept.value == approx(var_of(LOSSES[str(before.stress_start) : str(before.stress_end)]))
    assert kept.stress_end == before.stress_end < sought.stress_end


@pytest.mark.parametrize(
    ("terms", "fund", "code"),
    [
        ({"unit": "nav"}, {"positions": [FUTURE]}, "no_nav"),
        ({"measure": "leverage"}, {"amounts": {"WTI": -1}}, "no_nav"),
        ({"rule": "ucits_relative"}, {"amounts": {"WTI": 1}}, "no_benchmark"),
        ({"measure": "tracking_error"}, FUND | {"benchmark": {"weights": {"GONE": 1}}}, "unknown_asset"),
        ({"measure": "stress", "scenario": CRASH | {"shocks": {"GONE": {"return": -0.1}}}}, FUND, "unknown_asset"),
        ({"measure": "stressed_var", "history": {"start": "1987-01-01", "end": "1988-01-01"}}, FUND, "too_few_returns"),
    ],
)
def test_a_limit_that_cannot_be_judged_is_refused_or_else_unchecked(terms, fund, code):
    basis, held = basis_of(), {"p": PortfolioSpec(name="p", **fund)}
    with pytest.raises(InputError) as refusal:
        check_limit_terms(limits_of(terms), [0.99], held, basis.model.sample, basis.prices)
    (use,), (note,) = measured(terms, fund=fund)
    assert (refusal.value.code, use.status, use.warnings) == (code, "unchecked", ["unchecked_limit"])
    assert note.limits == (use.id,) and listed([use]) == [use]


def test_a_limit_or_a_benchmark_in_percent_warns():
    fund = FUND | {"benchmark": {"weights": {"SP500": 80, "NASDAQ": 20}}}
    uses, _ = measured({"unit": "nav", "limit": 20}, {"rule": "ucits_relative"}, fund=fund)
    assert [use.warnings for use in uses] == [["limit_in_percent"], ["benchmark_weights"]]


def test_a_breach_is_counted_through_an_unchecked_day_and_reported_on_its_sixth():
    (limit,), uses, runs = limits_of({"rule": "sec_18f4_absolute"}), [], []
    for value in (0.3, 0.2, 0.3, 0.3, 0.3, None, 0.3, 0.3, 0.3, 0.17):
        uses, notes = follow_limits([use_of(limit, value)], uses, {})
        runs.append((uses[0].days_in_breach, *(note.code for note in notes)))
    assert runs == [(1,), (0,), (1,), (2,), (3,), (3,), (4,), (5,), (6, "breach_to_report"), (0,)]


def test_a_fifth_exception_is_reported_and_a_restatement_takes_that_back():
    uses, _ = measured({"rule": "ucits_absolute"}, {"measure": "exceptions", "limit": 4})
    for count, codes, status in [(5, ["exceptions_to_report"], "breach"), (4, [], "warning")]:
        uses, notes = follow_limits(uses, [], {("p", None, 0.99): count})
        assert uses[0].warnings == [note.code for note in notes] == codes
        assert (uses[1].value, uses[1].status) == (count, status)


def test_a_row_has_the_highest_use_of_the_limits_on_it():
    rows = [
        Row(date=PRICES.index[-1], portfolio="p", book=None, confidence=level, var=3, es=9) for level in (0.9, 0.99)
    ]
    limits = limits_of({"limit": 6}, {"measure": "es", "limit": 10}, {"measure": "leverage", "limit": OIL / 1250})
    uses, _ = measure_limits(limits, {"p": PortfolioSpec(name="p", **FUND)}, rows, basis_of())
    assert [row.limit_use for row in rows_with_use(rows, uses)] == approx([0.1, 0.9])


def test_default_ids_outlive_a_new_size_and_are_numbered_even_when_sent_back():
    first = limits_of({"limit": 1}, {"limit": 2}, {"rule": "ucits_absolute"}, {"id": "mine"})
    assert [limit.id for limit in first] == ["p:var:0.99", "p:var:0.99-2", "p:ucits_absolute", "mine"]
    again = limits_of(*(limit.model_dump() for limit in first), first[0].model_dump() | {"limit": 7})
    assert again[:4] == first and again[4].id == "p:var:0.99-3"


def test_a_use_is_read_back_as_it_was_stored():
    uses, _ = measured({"measure": "stress", "scenario": CRASH}, {"measure": "stressed_var", "history": CRISIS})
    assert [LimitUse.model_validate_json(use.model_dump_json()) for use in uses] == uses


@pytest.mark.parametrize(
    "terms",
    [
        [{"rule": "ucits_absolute", "limit": 0.25}],
        [{"rule": "ucits_absolute", "book": "oil"}],
        [{"confidence": None}],
        [{"measure": "stress"}],
        [{"history": "worst"}],
        [{"measure": "leverage", "horizon": 20}],
        [{"measure": "exceptions", "unit": "nav"}],
        [{"unit": "benchmark", "book": "oil"}],
        [{"id": "twice"}, {"id": "twice"}],
    ],
    ids=str,
)
def test_terms_that_contradict_each_other_are_refused(terms):
    with pytest.raises(ValidationError):
        limits_of(*terms)


@pytest.mark.parametrize(("cap", "var_warns"), [(0.093, False), (0.06, True)])
def test_a_var_limit_hears_of_tail_bounds_only_if_they_lower_var(cap, var_warns):
    rises, basis = norm.ppf((np.arange(20_000) + 0.5) / 20_000, scale=0.035), basis_of()
    moves = np.tile(np.minimum(rises, cap), (len(basis.model.sample.assets), 1))
    capped = ScenarioForecast(moves, True, bounded=np.flatnonzero(rises > cap))
    terms = [{"horizon": 2}, {"horizon": 2, "measure": "es"}]
    (var, es), _ = measured(*terms, fund={"amounts": {"WTI": -1}}, basis=replace(basis, forecast=lambda _: capped))
    assert (var.value < norm.ppf(0.99, scale=0.035) - 1e-3) == ("tail_bound" in var.warnings) == var_warns
    assert "tail_bound" in es.warnings


def test_a_rule_on_weekly_prices_warns_that_its_horizon_is_not_20_days():
    _, (note,) = measured({"rule": "ucits_absolute"}, basis=basis_of(300, PRICES.resample("W-FRI").last()))
    assert note.code == "rule_needs_history" and "20 weeks" in note.message


def test_a_limit_on_a_book_whose_risk_is_all_left_out_is_unchecked():
    gone = [{"asset": "GONE", "amount": 1e3, "book": "new"}, {"type": "cash", "amount": 10, "book": "new"}]
    fund = FUND | {"positions": FUND["positions"] + gone, "on_missing": "leave_out"}
    uses, _ = measured(*({"unit": "nav", "limit": 0.2, "book": book} for book in ("new", "oil")), fund=fund)
    assert [use.status for use in uses] == ["unchecked", "ok"]
