"""Weights, amounts, quantities and rules, on declared factors and on wide or ragged samples."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.data.sample import Sample
from models.errors import InputError
from models.portfolios.exposures import build_book, check_portfolio
from models.portfolios.spec import PortfolioSpec
from models.risk.scenarios import past_days
from tests.models.portfolios.desk import ASSETS, market, scenario


def built(sample, **fields):
    return build_book(PortfolioSpec(name="p", **fields), sample, past_days(sample))


def test_quantities_use_the_scale_and_are_not_converted():
    pence = built(market(), quantities={"BP": 100})
    assert (pence.value, pence.currency, pence.notes) == (approx(460), "GBP", ())
    mixed = built(market(), quantities={"BP": 100, "WTI": 10})
    assert (mixed.value, mixed.losses(scenario({"WTI": -3}))[0]) == approx((410, 30))
    assert [(note.code, note.severity) for note in mixed.notes] == [("mixed_currencies", "warning")]


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"weights": {"10Y": 1, "VIX": 1}}, "VIX, 10Y. Use positions"),
        ({"quantities": {"VIX": 1}}, "cannot be held"),
        ({"amounts": {"WTI": 1}}, "by quantity only: WTI"),
        ({"amounts": {"brk-b": 1} | {f"X{k}": 1 for k in range(40)}}, r"did you mean BRK.B.*X39"),
        ({"rule": "equal", "bounds": {"VIX": [0.1, 1]}}, "rules leave out"),
    ],
)
def test_what_cannot_be_held_is_refused(fields, told):
    with pytest.raises(InputError, match=told):
        check_portfolio(PortfolioSpec(name="p", **fields), market())


def with_silent_bp():
    sample = market()
    spans = np.ones(sample.returns.shape, np.int64)
    spans[-15:, ASSETS.index("BP")] = 0
    return replace(sample, spans=spans, returns=sample.returns * spans)


@pytest.mark.parametrize("rule", ["equal", "min_variance", "min_es"])
def test_rules_weigh_only_usable_prices_and_exchange_rates(rule):
    book = built(with_silent_bp(), rule=rule, bounds=[0.01, 1])
    assert [ASSETS[row] for row in book.factors_held] == ["SPX", "BRK.B", "NIKKEI", "GBPUSD", "EURUSD", "EURJPY"]
    assert book.value == approx(1)


@pytest.mark.parametrize("fields", [{"weights": {"BP": 1}}, {"positions": [{"asset": "BP", "quantity": 1}]}])
def test_an_unusable_asset_is_refused_by_name(fields):
    for sample in (with_silent_bp(), with_silent_bp().usable()):
        with pytest.raises(InputError, match="BP cannot be held, because it has no value"):
            built(sample, **fields)


def test_min_variance_with_more_assets_than_days_comes_near_the_true_minimum():
    rng = np.random.default_rng(4)
    betas, own = rng.uniform(0.5, 1.5, 90), rng.uniform(1, 2, 90)
    truth = np.outer(betas, betas) + np.diag(own**2)
    returns = 0.01 * rng.multivariate_normal(np.zeros(90), truth, 60)
    book = built(Sample(tuple(map(str, range(90))), returns), rule="min_variance", allow_short=True)
    assert book.exposures @ truth @ book.exposures < 2 / np.linalg.inv(truth).sum()
    assert [note.code for note in book.notes] == ["correlation_shrunk"]


def test_min_variance_does_not_take_closed_days_for_calm_ones():
    returns = 0.01 * np.random.default_rng(5).multivariate_normal([0, 0], [[1, 0.9], [0.9, 2.25]], 3000)
    spans = np.ones((3000, 2), np.int64)
    spans[::3, 1], spans[1::3, 1] = 0, 2
    returns[1::3, 1] += returns[::3, 1]
    returns[::3, 1] = 0
    book = built(Sample(("open", "shut"), returns, spans=spans), rule="min_variance")
    assert book.exposures[1] == approx((1 - 0.9) / (1 + 2.25 - 1.8), abs=0.05)


def test_min_variance_sees_a_crash_on_a_reopening_day():
    returns, spans = 0.01 * np.random.default_rng(6).standard_normal((500, 2)), np.ones((500, 2), np.int64)
    spans[100:102, 1], returns[100:102, 1] = (0, 2), (0, np.log(0.7))
    book = built(Sample(("calm", "crashed"), returns, spans=spans), rule="min_variance")
    assert book.exposures[1] == approx(1 / (2 + 0.09 / 500 / 1e-4), abs=0.04)


@pytest.mark.parametrize("allow_short", [False, True])
def test_min_variance_flees_into_a_constant_price_and_says_so(allow_short):
    returns, spans = 0.01 * np.random.default_rng(7).standard_normal((60, 30)), np.ones((60, 30), np.int64)
    spans[10:12, 1], returns[10, 1], returns[:, 0] = (0, 2), 0, 0
    book = built(Sample(tuple(map(str, range(30))), returns, spans=spans), rule="min_variance", allow_short=allow_short)
    assert book.exposures[0] == approx(1, abs=1e-3) and book.notes[-1].code == "riskless_position"
