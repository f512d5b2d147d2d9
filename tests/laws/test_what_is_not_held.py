"""Law 2: under `own`, a series that a portfolio does not hold moves its figures only by the noise of estimation."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from models.data.factors import PRICE
from models.data.panel import Panel
from models.data.sampling import take_sample
from tests.laws.test_what_happened_stays import (
    DATES,
    DAYS,
    ONE_PER_METHOD,
    both_horizons,
    every_method,
    figures,
    prices,
    sample_of,
    with_holidays,
)
from tests.models.markets import EVERY_METHOD, codes, fitted, risk
from tests.models.portfolios import desk

ROWS = np.arange(DAYS + 1)
WALK = prices(9, 0.0)[:, 0]
UNHELD = {
    "open on every holiday": WALK,
    "constant": np.ones(DAYS + 1),
    "steadily accruing": np.where(ROWS % 17 == 3, np.nan, 1.0001**ROWS),
    "with a bad tick": np.where(ROWS == 300, 100 * WALK, WALK),
    "newly listed": np.where(ROWS < DAYS - 40, np.nan, WALK),
    "delisted": np.where(ROWS > 200, np.nan, WALK),
}
SELDOM = np.column_stack([with_holidays(prices(5, 0.0)[:, :1], 5, share=0.3), WALK])


def one_market(seed):
    """Two stocks that share their holidays."""
    values = prices(seed, 0.6)[:, :2]
    return np.where(np.isnan(with_holidays(values, seed)[:, :1]), np.nan, values)


@cache
def alone(method, horizon):
    return figures(ONE_PER_METHOD[method], sample_of(one_market(4)), {"A": 0.7, "B": 0.3}, horizon)


@every_method
@both_horizons
@pytest.mark.parametrize("other", UNHELD)
def test_no_kind_of_other_series_moves_the_figures(spec, horizon, other):
    beside = figures(spec, sample_of(np.column_stack([one_market(4), UNHELD[other]])), {"A": 0.7, "B": 0.3}, horizon)
    assert beside == approx(alone(spec.get("method", "copula"), horizon), rel=0.08)


@every_method
@both_horizons
def test_every_type_of_position_keeps_its_risk_beside_a_series_that_trades_on_its_holidays(spec, horizon):
    market = desk.market(days=DAYS + 1)
    values = np.where((ROWS % 25 == 23)[:, None], np.nan, market.prices)
    panel = Panel(
        "prices",
        "fraction",
        (*market.assets, "OTHER"),
        market.dates,
        np.column_stack([values, WALK]),
        (*market.factors, PRICE),
    )
    portfolio = {"currency": "USD", "positions": desk.EVERY_TYPE}
    options = {"confidence": [0.975], "horizon": horizon, "scenarios": 4096, "drift": "zero"}
    (alone,), (beside,) = (
        risk(fitted(spec, take_sample(panel, assets, align=align, review=False)), portfolio, **options).results
        for assets, align in ((market.assets, "common"), (None, "own"))
    )
    assert (beside.var, beside.es) == approx((alone.var, alone.es), rel=0.08)


@every_method
@both_horizons
def test_a_stock_that_seldom_trades_is_not_diluted_by_the_days_of_others(spec, horizon):
    alone, beside = (figures(spec, sample_of(each), {"A": 1}, horizon) for each in (SELDOM[:, :1], SELDOM))
    if horizon == 1:
        assert beside == approx(alone, rel=0.04)
    assert beside[0] == approx(alone[0], rel=0.06)  # over 20 days, so heavy a tail leaves ES a large simulation error


@pytest.mark.parametrize("method", ["historical", "filtered_historical"])
def test_a_book_with_holidays_of_its_own_has_its_figures_alone_and_its_share_of_the_whole(method):
    model = fitted({"method": method}, sample_of(SELDOM))
    held = [{"asset": asset, "amount": 1, "book": asset} for asset in "AB"]
    options = {"confidence": [0.99], "horizon": 20, "scenarios": 4096, "contributions": True}
    (whole,), (alone,) = (risk(model, {"positions": each}, **options).results for each in (held, held[:1]))
    assert whole.books[0].es == approx(alone.es)
    assert sum(book.contribution_es for book in whole.books) == approx(whole.es)


@every_method
def test_a_new_listing_takes_nothing_from_a_series_that_is_not_held(spec):
    """Its 60 days include the other's bad tick."""
    new, wild = np.where(ROWS < DAYS - 60, np.nan, prices(6, 0.0)[:, 0]), np.where(ROWS == DAYS - 15, 2 * WALK, WALK)
    calm, spoilt = (figures(spec, sample_of(np.column_stack([new, other])), {"A": 1}, 1) for other in (WALK, wild))
    assert spoilt == approx(calm, rel=0.08)


@every_method
@pytest.mark.parametrize("missing", [0.4, 0.8])
def test_a_later_listing_has_its_figures_alone_or_a_warning(spec, missing):
    first = int(missing * DAYS)
    values = np.column_stack([np.where(first > ROWS, np.nan, prices(6, 0.0)[:, 0]), WALK])
    answer = risk(fitted(spec, sample_of(values)), {"weights": {"A": 1}}, confidence=[0.975], scenarios=4096)
    draws_days = spec.get("method", "copula") not in ("copula", "normal", "monte_carlo")
    assert ("history_drawn" in codes(answer)) == draws_days
    if not draws_days:
        panel = Panel("prices", "fraction", ("A",), DATES[first:], values[first:, :1])
        model = fitted(spec, take_sample(panel, align="own"))
        (own,) = risk(model, {"weights": {"A": 1}}, confidence=[0.975], scenarios=4096).results
        assert answer.results[0].var == approx(own.var, rel=0.08)


def test_drawn_history_warns_only_the_portfolios_whose_risk_rests_on_it():
    model = fitted({"method": "historical"}, sample_of(np.column_stack([UNHELD["newly listed"], prices(6, 0.0)[:, 0]])))
    answer = risk(model, *({"weights": {"A": share, "B": 1 - share}} for share in (0, 0.05, 0.5)))
    (note,) = (note for note in answer.notes if note.code == "history_drawn")
    assert (note.severity, note.portfolios, note.assets) == ("warning", ("p2",), ("A",))


@every_method
def test_the_days_of_others_do_not_make_a_history_short_in_a_window_of_a_year(spec):
    panel = Panel("prices", "fraction", tuple("ABC"), DATES, np.column_stack([one_market(4), WALK]))
    answer = risk(fitted(spec, take_sample(panel, window=250, align="own")), {"weights": {"A": 1}}, scenarios=1024)
    assert "short_history" not in codes(answer)


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_a_constant_price_may_be_held_and_has_no_risk(name):
    sample = sample_of(np.column_stack([one_market(4), UNHELD["constant"]]))
    assert figures(EVERY_METHOD[name], sample, {"C": 1}, 1) == approx((0, 0), abs=1e-12)


def test_a_copula_that_gives_all_pairs_one_dependence_warns_where_they_differ():
    spec, values = {"copula": {"family": "clayton"}}, prices(4, 0.8)
    values[:, 2] *= (values[:, 0] / 100) ** 0.1
    assert "unequal_dependence" in codes(risk(fitted(spec, sample_of(values)), scenarios=1024))
    assert "unequal_dependence" not in codes(risk(fitted(spec, sample_of(values[:, :2])), scenarios=1024))
