"""NAV, benchmarks, groups and time in risk answers, against historical simulation worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.assessment.stress.losses import stress_test
from models.assessment.stress.request import StressTests
from models.data.factors import Factor
from models.errors import InputError
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import EVERY_METHOD, codes, fitted, recent, risk
from tests.models.portfolios import desk
from tests.models.test_stressed_var import var_of

MARKET = desk.market(days=400)
MOVES = dict(zip(MARKET.assets, MARKET.moves(), strict=True))
MODEL = fitted({"method": "historical"}, MARKET)
SPX, BP_IN_USD = {"asset": "SPX", "amount": 1000}, (1 + MOVES["BP"]) * (1 + MOVES["GBPUSD"]) - 1
FUTURE = {"type": "future", "asset": "SPX", "quantity": -1}
STRADDLE = [
    {
        "type": "option",
        "asset": "SPX",
        "right": right,
        "strike": 3400,
        "expiry": "2020-02-20",
        "quantity": 1,
        "volatility": 0.2,
    }
    for right in ("call", "put")
]


def measured(portfolio, **options):
    answer = risk(MODEL, portfolio, confidence=[0.99], **options)
    return answer.results[0], answer.portfolios[0], codes(answer)


def test_a_foreign_benchmark_is_scaled_to_the_nav_and_converted():
    row, held, _ = measured(
        {"positions": [SPX, FUTURE], "nav": 2000, "benchmark": {"weights": {"BP": 1}}, "currency": "USD"}
    )
    fund, index = 2400 * MOVES["SPX"], -2000 * BP_IN_USD
    assert (held.nav, held.leverage, row.var_share) == approx((2000, 1.7, var_of(fund) / 2000))
    assert (row.benchmark.ratio, row.benchmark.active_var) == approx(
        (var_of(fund) / var_of(index), var_of(fund - index))
    )
    assert row.benchmark.tracking_error == approx(np.std(fund - index) * 365**0.5 / 2000, rel=2e-3)


def test_weights_are_shares_of_the_nav_whatever_its_size():
    row, held, _ = measured({"weights": {"SPX": 0.5}, "nav": 5e7, "benchmark": {"weights": {"SPX": 1}}})
    assert (held.nav, row.var_share, row.benchmark.ratio) == approx((5e7, row.var, 0.5))


def test_futures_alone_have_no_shares_of_a_nav_and_no_warning():
    row, held, found = measured({"positions": [FUTURE], "benchmark": {"weights": {"SPX": 1}}})
    assert (held.nav, held.leverage, row.var_share, row.benchmark) == (None,) * 4 and not found
    with pytest.raises(InputError, match=r"benchmark of p0.*GONE"):
        measured({"positions": [FUTURE], "benchmark": {"weights": {"GONE": 1}}})


@pytest.mark.parametrize("method", ["default", "normal", "pot", "two_scale", "ensemble"])
@pytest.mark.parametrize("horizon", [1, 20])
def test_an_index_fund_has_no_active_risk(method, horizon):
    fund = {"positions": [{"asset": "SP500", "amount": 1e6}], "benchmark": {"weights": {"SP500": 1}}}
    row = risk(fitted(EVERY_METHOD[method], recent(400)), fund, horizon=horizon, scenarios=1024).results[0]
    assert (row.benchmark.ratio, row.benchmark.active_var, row.benchmark.tracking_error) == approx((1, 0, 0), abs=1e-6)


def test_a_risk_class_lets_only_its_factors_move():
    row = measured(
        {"positions": [SPX, {"asset": "BP", "amount": 500}], "currency": "USD"}, group_by=["risk_class", "currency"]
    )[0]
    assert {each.group: each.var for each in row.groups} == {
        "fx": approx(var_of(-500 * MOVES["GBPUSD"])),
        "price": approx(var_of(-1000 * MOVES["SPX"] - 500 * MOVES["BP"])),
        "interaction": None,
        "GBP": approx(var_of(-500 * BP_IN_USD)),
        "USD": approx(var_of(-1000 * MOVES["SPX"])),
    }
    worst = np.argsort(1000 * MOVES["SPX"] + 500 * BP_IN_USD)[:4]
    assert row.groups[2].contribution_es == approx(-500 * (MOVES["BP"] * MOVES["GBPUSD"])[worst].mean())


def test_a_straddle_that_expires_tomorrow_pays_off_or_else_warns():
    row, held, found = measured({"positions": STRADDLE}, time="passes")
    assert row.var == approx(var_of(held.value - 3400 * np.abs(MOVES["SPX"]))) and "time_matters" not in found
    assert "time_matters" in measured({"positions": STRADDLE})[2]


@pytest.mark.parametrize("horizon", [1, 20])
def test_frozen_time_warns_exactly_where_it_moves_var_by_a_fifth(horizon):
    warned = []
    for positions in (*([each] for each in desk.EVERY_TYPE), STRADDLE):
        held = {"positions": positions, "currency": "USD"}
        (frozen, _, found), (passed, _, _) = (
            measured(held, horizon=horizon, scenarios=512, time=time) for time in ("frozen", "passes")
        )
        warned.append("time_matters" in found)
        assert warned[-1] == (abs(passed.var / frozen.var - 1) > 0.2), positions
    assert any(warned) and not all(warned)


def test_what_is_left_out_warns_in_a_stress_test_too():
    held = PortfolioSpec(name="p", positions=[SPX, {"asset": "GONE", "amount": 250}], on_missing="leave_out")
    answer = stress_test(
        MODEL, None, [held], StressTests(scenarios=[{"name": "s", "shocks": {"SPX": {"return": -0.1}}}])
    )
    assert answer.results[0].loss == approx(100)
    assert [note.portfolios for note in answer.notes if note.code == "unmodelled"] == [("p",)]
    assert measured(held.model_dump(exclude={"name"}))[1].coverage == approx(0.8)


def test_a_doubt_about_a_series_that_only_the_benchmark_needs_is_a_warning():
    factors = list(MARKET.factors)
    factors[MARKET.position("EURJPY")] = Factor(type="fx", base="JPY", quote="EUR")
    model = fitted({"method": "historical"}, replace(MARKET, factors=tuple(factors)))
    fund = {"positions": [SPX], "currency": "USD"}
    assert "inverted_pair" not in codes(risk(model, fund))
    assert "inverted_pair" in codes(risk(model, fund | {"benchmark": {"weights": {"NIKKEI": 1}}}))


def test_weights_in_several_currencies_are_compared_with_a_benchmark_that_is_not_converted_either():
    row, _, found = measured(
        {"weights": {"SPX": 1}, "currency": "EUR", "benchmark": {"weights": {"SPX": 0.5, "BP": 0.5}}}
    )
    assert row.benchmark.var == approx(var_of(-(MOVES["SPX"] + MOVES["BP"]) / 2)) and "mixed_currencies" in found


@pytest.mark.parametrize("method", ["historical", "normal", "pot"])
def test_a_portfolio_whose_positions_are_all_left_out_has_an_answer_and_a_warning(method):
    model, gone = fitted({"method": method}, MARKET), {"positions": [{"asset": "GONE", "amount": 1}]}
    gone |= {"on_missing": "leave_out"}
    answer = risk(model, gone, contributions=True, group_by=["currency", "risk_class"], time="passes")
    assert (answer.results[0].var, answer.results[0].contributions, answer.portfolios[0].coverage) == (0, {}, 0)
    tests = stress_test(model, None, [PortfolioSpec(name="p", **gone)], StressTests(worst={"count": 1}))
    assert tests.results[0].loss == 0 and "unmodelled" in {*codes(answer)} & {*codes(tests)}
