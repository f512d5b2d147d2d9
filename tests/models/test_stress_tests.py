"""Stress tests, against moves worked out with pandas and regressions with known slopes."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from models.assessment.stress.losses import stress_test
from models.assessment.stress.request import StressTests
from models.data.factors import Factor
from models.data.panel import build_panel
from models.data.sampling import take_sample
from models.data.updating import extend_sample
from models.errors import InputError
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import codes, fitted, risk

HISTORICAL = {"method": "historical"}
DAYS = pd.bdate_range("2015-01-01", periods=900)
_noise = np.random.default_rng(5).standard_normal((3, len(DAYS)))
# B's log return is half of A's, and the rate's change five times it, each with noise of its own.
PRICES = pd.DataFrame(
    {
        "A": 100 * np.exp(np.cumsum(0.01 * _noise[0])),
        "B": 50 * np.exp(np.cumsum(0.005 * _noise[0] + 0.001 * _noise[1])),
        "10Y": 0.2 + np.cumsum(0.05 * _noise[0] + 0.01 * _noise[2]),
    },
    DAYS,
)
AMOUNTS = {"amounts": {"A": 1000, "B": -300}}
RATE = {"positions": [{"id": "swap", "type": "sensitivity", "asset": "10Y", "delta": 100, "book": "rates/us"}]}
PERIOD = {"name": "past", "start": "2015-03-02", "end": "2015-04-15"}


def panel_of(table, kind="prices"):
    dates = table.index.to_numpy("M8[D]") if isinstance(table.index, pd.DatetimeIndex) else None
    panel = build_panel(kind, "fraction", {name: table[name].to_numpy() for name in table}, dates)[0]
    return panel.declaring({"10Y": Factor(type="rate")}) if "10Y" in table else panel


def run(panel, portfolio, *scenarios, spec=HISTORICAL, model=None, worst=None, **sampling):
    model = model or fitted(spec, take_sample(panel, **{"window": 500} | sampling))
    tests = StressTests(scenarios=scenarios, worst=worst)
    return stress_test(model, panel, [PortfolioSpec(name="p", **portfolio)], tests)


def loss_between(start, end, table=PRICES):
    moves = table.loc[:end].ffill().iloc[-1] / table.loc[:start].ffill().iloc[-1] - 1
    return -1000 * moves.A + 300 * moves.B


def test_a_period_before_the_window_moves_prices_by_ratio_and_rates_by_difference():
    (row,) = run(panel_of(PRICES), AMOUNTS, PERIOD).results
    assert row.loss == approx(loss_between("2015-03-02", "2015-04-15"))
    assert set(row.positions) == {"A", "B"} and row.books == {}
    (row,) = run(panel_of(PRICES), RATE, PERIOD).results
    loss = -100 * (PRICES["10Y"]["2015-04-15"] - PRICES["10Y"]["2015-03-02"])
    assert row.books == approx({"rates": loss, "rates/us": loss})


def test_a_closed_day_has_each_factors_own_close_before_it():
    table = PRICES.copy()
    table.loc["2015-04-14":"2015-04-15", "B"] = np.nan
    result = run(panel_of(table), AMOUNTS, PERIOD | {"start": "2015-03-01"})
    assert result.results[0].loss == approx(loss_between("2015-02-27", "2015-04-15", table))
    assert not result.notes


def test_returns_give_the_same_periods_as_their_prices():
    returns = PRICES[["A", "B"]].pct_change()[1:]
    whole = {"name": "whole", "start": "2015-01-01", "end": "2015-04-15"}
    rows = run(panel_of(returns, "simple_returns"), AMOUNTS, PERIOD, whole).results
    assert [row.loss for row in rows] == approx([loss_between(day, "2015-04-15") for day in ("2015-03-02", DAYS[0])])


@pytest.mark.parametrize("align", ["common", "own"])
def test_a_factor_listed_later_moves_by_its_beta_with_a_warning(align):
    table = PRICES[["A", "B"]].copy()
    table.loc[:"2017-03-01", "B"] = np.nan
    unchanged = PERIOD | {"name": "still", "others": "unchanged"}
    result = run(panel_of(table), AMOUNTS, PERIOD, unchanged, align=align, window=None)
    moves = result.results[0].moves
    assert np.log1p(moves["B"]) == approx(0.5 * np.log1p(moves["A"]), rel=0.03)
    assert result.results[1].moves["B"] == 0
    assert {(n.severity, n.assets) for n in result.notes if n.code == "missing_history"} == {("warning", ("B",))}
    assert "missing_history" not in codes(run(panel_of(table), {"amounts": {"A": 1}}, PERIOD, window=None))


def test_a_long_gap_is_missing_history_and_no_closure():
    table = PRICES.copy()
    table.loc["2015-03-05":"2015-06-01", "B"] = np.nan
    assert "missing_history" in codes(run(panel_of(table), AMOUNTS, PERIOD))


@pytest.mark.parametrize("spec", [{}, {"method": "normal"}, HISTORICAL, {"method": "pot"}], ids=str)
def test_the_others_move_by_their_true_slopes(spec):
    shock = {"name": "fall", "shocks": {"A": {"return": -0.02}}}
    book = {"positions": [*RATE["positions"], {"asset": "B", "amount": 1}]}
    result = run(panel_of(PRICES), book, shock, shock | {"name": "alone", "others": "unchanged"}, spec=spec)
    assert result.results[0].moves == approx({"A": -0.02, "B": -0.01, "10Y": -0.1}, rel=0.1)
    assert result.results[1].moves == {"A": -0.02, "B": 0, "10Y": 0}
    assert ("others_regressed" in codes(result)) == (spec.get("method") in ("historical", "pot"))


def test_a_shock_may_be_a_change_in_a_price_or_a_quantile():
    shocks = {"A": {"change": -5}, "B": {"quantile": 0.05}}
    (row,) = run(panel_of(PRICES), AMOUNTS, {"name": "s", "shocks": shocks}).results
    assert row.moves == approx({"A": -5 / PRICES.A.iloc[-1], "B": np.sort(PRICES.B.pct_change()[-500:])[24]})


def test_the_worst_periods_are_the_largest_that_do_not_overlap_and_never_pass_the_last_day():
    table = PRICES.copy()
    table.loc[DAYS[850] :, "A"] /= 2
    rows = run(panel_of(table), AMOUNTS, worst={"count": 8, "days": 10}, end=DAYS[849].date()).results
    moves = table[:850].pct_change(10)
    left = (-1000 * moves.A + 300 * moves.B).reset_index(drop=True).dropna()
    for rank, row in enumerate(rows, 1):
        last = left.idxmax()
        assert (row.scenario, row.start, row.end) == (f"worst {rank}", DAYS[last - 10].date(), DAYS[last].date())
        assert row.loss == approx(left[last])
        left = left[abs(left.index - last) >= 10]
    assert len(rows) == 8


def test_a_named_period_may_follow_the_models_last_day_but_not_the_data():
    later = {"name": "later", "start": DAYS[860].date(), "end": DAYS[880].date()}
    result = run(panel_of(PRICES), AMOUNTS, later, end=DAYS[849].date())
    assert result.results[0].loss == approx(loss_between(DAYS[860], DAYS[880]))
    assert "period_cut_short" in codes(run(panel_of(PRICES[:878]), AMOUNTS, later))


def test_undated_data_has_worst_periods_as_far_as_they_fit():
    result = run(panel_of(PRICES.reset_index(drop=True)), AMOUNTS, worst={"days": 600})
    moves = PRICES.pct_change(600)
    assert [(row.start, row.loss) for row in result.results] == [(None, approx((300 * moves.B - 1000 * moves.A).max()))]
    assert "fewer_periods" in codes(result)


def test_a_period_may_run_from_the_dataset_into_the_updates():
    panel = panel_of(PRICES[:880])
    model = fitted(HISTORICAL, take_sample(panel, window=300))
    model = model.advance(extend_sample(model.sample, panel_of(PRICES[880:])), 20)
    (row,) = run(panel, AMOUNTS, PERIOD | {"end": DAYS[-1].date()}, model=model).results
    assert row.loss == approx(loss_between("2015-03-02", DAYS[-1]))
    own = {"name": "own", "start": DAYS[579].date(), "end": DAYS[-1].date()}
    result = run(None, AMOUNTS, own, model=model)
    assert result.results[0].loss == approx(loss_between(DAYS[579], DAYS[-1]))
    assert "dataset_unavailable" in codes(result)
    with pytest.raises(InputError, match="dataset has been deleted"):
        run(None, AMOUNTS, PERIOD, model=model)


@pytest.mark.parametrize(
    ("scenario", "code"),
    [
        ({"start": "2001-01-01", "end": "2002-01-01"}, "period_without_history"),
        ({"start": "2016-01-01", "end": "2020-01-01"}, "period_without_history"),
        ({"shocks": {"10Y": {"return": 0.1}}}, "return_of_level"),
        ({"shocks": {"A": {"change": -1000}}}, "impossible_shock"),
        ({"shocks": {"Z": {"return": 0.1}}}, "unknown_asset"),
    ],
)
def test_an_impossible_scenario_is_refused_by_name(scenario, code):
    with pytest.raises(InputError, match="Scenario bad") as refusal:
        run(panel_of(PRICES), AMOUNTS, {"name": "bad"} | scenario)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"scenarios": [PERIOD, PERIOD]},
        {"scenarios": [PERIOD | {"name": "worst 2"}], "worst": {}},
        {"scenarios": [PERIOD | {"end": "2015-03-02"}]},
        {"scenarios": [PERIOD | {"shocks": {"A": {"return": 0.1}}}]},
    ],
)
def test_an_empty_or_ambiguous_request_is_refused(fields):
    with pytest.raises(ValidationError):
        StressTests(**fields)


@pytest.mark.parametrize("spec", [{}, {"method": "normal"}], ids=str)
def test_a_conditional_stress_on_a_rate_shows_its_expected_loss_beside_the_unstressed_figures(spec):
    model = fitted(spec, take_sample(panel_of(PRICES)))
    options = {"confidence": [0.99], "scenarios": 4096}
    (row,) = risk(model, {"amounts": {"A": 1000}}, stress={"given": {"10Y": {"change": -0.1}}}, **options).results
    (plain,) = risk(model, {"amounts": {"A": 1000}}, **options).results
    assert row.expected_loss == approx(1000 * 0.1 * 0.01 * 0.05 / (0.05**2 + 0.01**2), rel=0.1)
    assert dict(row.unstressed) == {"var": plain.var, "es": plain.es, "expected_loss": plain.expected_loss}
    assert plain.unstressed is None
