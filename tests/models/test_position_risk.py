"""Risk answers for books of positions, under every method."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from models.assessment.kept_losses import KeptBook, LossCache
from models.assessment.loss_profiles import loss_profiles
from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.assessment.workload import estimated_seconds, result_bytes
from models.data.factors import PRICE, Factor
from models.data.sample import Sample
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import codes, fitted, recent, risk

METHODS = ["copula", "historical", "normal", "monte_carlo", "filtered_historical", "pot", "block_maxima"]
OPTION = {"type": "option", "asset": "SP500", "strike": 2480, "expiry": "2019-01-18", "volatility": 0.2, "quantity": 10}
BOOK = [
    {"id": "long", "asset": "SP500", "amount": 1e5, "book": "equity/us"},
    {"id": "short", "asset": "SP500", "amount": -1e5, "book": "equity-hedges"},
    {"id": "tech", "asset": "NASDAQ", "amount": 5e4, "book": "equity/us/tech"},
    OPTION | {"id": "put", "right": "put", "book": "equity/options"},
    {"id": "bond", "type": "bond", "notional": 1e5, "coupon": 0.03, "maturity": "2028-02-15", "book": "rates"},
    {"id": "cash", "type": "cash", "amount": 1e4},
]
FEW = {"scenarios": 4096, "confidence": [0.99]}


@cache
def model_of(method):
    """Two indices, and a yield that falls with them."""
    real = recent(750)
    changes = 2 * real.returns[:, 0] + 0.06 * np.random.default_rng(1).standard_normal(len(real))
    sample = Sample(
        ("SP500", "NASDAQ", "10Y"),
        np.column_stack([real.returns[:, :2], changes]),
        real.dates,
        np.column_stack([real.prices[:, :2], 3 + np.cumsum(changes)]),
        "prices",
        factors=(PRICE, PRICE, Factor(type="rate", tenor=10)),
    )
    return fitted({"method": method}, sample)


@pytest.mark.parametrize("method", METHODS)
def test_sub_books_stand_alone_and_their_contributions_add_up(method):
    portfolios = [{"positions": BOOK}, {"positions": [BOOK[0], BOOK[2]]}, {"positions": [BOOK[3]]}]
    whole, us, put = risk(model_of(method), *portfolios, contributions=True, **FEW).results
    books = {each.book: each for each in whole.books}
    assert list(books) == ["equity", "equity/options", "equity/us", "equity/us/tech", "equity-hedges", "other", "rates"]
    assert (books["equity/us"].var, books["equity/us"].es) == approx((us.var, us.es))
    assert whole.contributions["put"].standalone_es == approx(put.es)
    assert (books["other"].var, books["other"].contribution_es) == (0, 0)
    assert sum(part.var for part in whole.contributions.values()) == approx(whole.var)
    assert whole.contributions["long"].es == approx(-whole.contributions["short"].es) != 0
    assert books["equity"].contribution_var == approx(
        sum(whole.contributions[id].var for id in ("long", "tech", "put"))
    )


@pytest.mark.parametrize("method", METHODS)
def test_holdings_have_the_figures_of_the_same_amounts(method):
    held, amounts = risk(
        model_of(method),
        {"positions": [BOOK[0], BOOK[2]]},
        {"amounts": {"SP500": 1e5, "NASDAQ": 5e4}},
        horizon=5,
        **FEW,
    ).results
    assert (held.var, held.es, held.expected_loss) == approx((amounts.var, amounts.es, amounts.expected_loss))
    assert held.expected_loss is not None


@pytest.mark.parametrize("method", ["historical", "normal", "pot", "block_maxima"])
def test_the_expected_loss_is_the_mean_of_the_past_losses(method):
    returns = model_of(method).sample.returns[:, 0]
    (row,) = risk(model_of(method), {"weights": {"SP500": 1}}, **FEW).results
    assert row.expected_loss == approx(-(returns if method == "normal" else np.expm1(returns)).mean())


def test_the_normal_method_warns_only_where_curvature_matters():
    straddle = [OPTION | {"right": right, "quantity": -10} for right in ("put", "call")]
    assert "curvature_ignored" in codes(risk(model_of("normal"), {"positions": straddle}))
    assert "curvature_ignored" not in codes(risk(model_of("normal"), {"positions": [BOOK[2], BOOK[4]]}, horizon=10))


@pytest.mark.parametrize("method", ["normal", "pot"])
def test_only_plain_holdings_are_warned_of_compounding(method):
    def warned(position):
        result = risk(model_of(method), {"positions": [position]}, horizon=250, confidence=[0.9999])
        return "loss_not_compounded" in codes(result)

    assert warned(BOOK[2]) and not warned(BOOK[4]) and not warned(BOOK[3])


def test_a_bought_option_hedged_by_its_underlying_is_no_close_hedge_of_two_legs():
    call = OPTION | {"right": "call", "quantity": 100}
    result = risk(model_of("copula"), {"positions": [call, {"asset": "NASDAQ", "amount": -1.1e5}]}, horizon=20, **FEW)
    assert "close_hedge" not in codes(result)


def test_a_loss_profile_is_that_of_the_full_revaluation():
    model, options = model_of("copula"), RiskOptions(**FEW)
    forecast, portfolios = model.forecast(options.outlook), [PortfolioSpec(name="p", positions=[BOOK[3]])]
    result = assess(model, forecast, portfolios, options)
    (profile,) = loss_profiles(model, forecast, result, portfolios).profiles
    assert profile.var[profile.confidence.index(0.99)] == result.results[0].var
    assert max(profile.es) <= result.portfolios[0].value


def test_a_new_trade_revalues_one_block_and_gives_the_figures_of_a_fresh_start(monkeypatch):
    model, options, kept = model_of("historical"), RiskOptions(), LossCache(1 << 24)
    forecast, valued, value = model.forecast(options.outlook), [], KeptBook._grouped

    def counting(book, blocks):
        valued.extend(blocks)
        return value(book, blocks)

    def ask(positions, forecast=forecast, cache=kept):
        valued.clear()
        portfolio = PortfolioSpec(name="p", positions=positions)
        return assess(model, forecast, [portfolio], options, cache=cache).results[0].es

    monkeypatch.setattr(KeptBook, "_grouped", counting)
    puts = [OPTION | {"id": f"put {k}", "right": "put", "strike": 2000 + k, "book": f"d/{k % 2}"} for k in range(900)]
    before = ask(puts)
    assert sum(len(block.positions) for block in valued) == len(puts)
    for changed in ([BOOK[3] | {"book": "d/0"}, *puts], [*puts[:-1], puts[-1] | {"quantity": 11}]):
        after = ask(changed)
        assert len(valued) == 1
        assert before != after == approx(ask(changed, cache=None), rel=1e-13)
    doubled = model.forecast(RiskOptions(stress={"volatility_scale": 2}).outlook)
    assert ask(puts, doubled) == approx(ask(puts, doubled, None))


def test_the_estimates_grow_with_the_positions():
    model, options = model_of("copula"), RiskOptions(contributions=True, **FEW)
    few, many = ([PortfolioSpec(name="p", positions=[OPTION | {"right": "put"}] * count)] for count in (3, 300))
    assert estimated_seconds(model, many, options, True) > 10 * estimated_seconds(model, few, options, True)
    answer = assess(model, model.forecast(options.outlook), many, options).model_dump_json()
    assert result_bytes(model.sample.assets, many, options) == approx(len(answer), rel=0.3)
