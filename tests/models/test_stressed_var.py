"""Stressed VaR, against historical simulation worked out with pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import ValidationError
from pytest import approx

from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.sampling import take_sample
from models.errors import InputError
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import codes, fitted, market
from tests.models.test_stress_tests import panel_of

PRICES = pd.DataFrame(market().prices, pd.DatetimeIndex(market().dates), market().assets)["2006":"2014"]
CRISIS = {"start": "2008-06-02", "end": "2009-05-29"}
SHARES = {"quantities": {"SP500": 10, "WTI": -50}}


def stressed(history, *portfolios, table=PRICES, spec=None, align="common", **options):
    model = fitted(spec or {"method": "normal"}, take_sample(panel_of(table), window=300, align=align))
    asked = RiskOptions(**{"confidence": [0.99], "stress": {"history": history}} | options)
    specs = [PortfolioSpec(name=f"p{k}", **each) for k, each in enumerate(portfolios)]
    return assess(model, None, specs, asked, panel=panel_of(table))


def past_losses(quantities):
    return -sum(size * PRICES[asset].iloc[-1] * PRICES[asset].pct_change() for asset, size in quantities.items())[1:]


def var_of(losses):
    return np.quantile(losses, 0.99, method="inverted_cdf")


@pytest.mark.parametrize("spec", [{"method": "normal"}, {"method": "pot"}, {"filter": None}], ids=str)
def test_a_period_values_todays_positions_at_todays_prices_whatever_the_method(spec):
    row = stressed(CRISIS, SHARES, spec=spec, contributions=True).results[0]
    assert row.var == approx(var_of(past_losses(SHARES["quantities"])[CRISIS["start"] : CRISIS["end"]]))
    assert (str(row.stress_start), str(row.stress_end)) == tuple(CRISIS.values())
    assert row.contributions["WTI"].standalone_var == approx(var_of(past_losses({"WTI": -50})["2008-06":"2009-05"]))


def test_each_portfolio_has_its_own_worst_year_and_ties_go_to_the_highest_es_then_the_earliest():
    books = [{"SP500": 10}, {"WTI": -50}, {"SP500": 20}]
    rows = stressed("worst", *({"quantities": each} for each in books), confidence=[0.9, 0.99]).results[1::2]
    for quantities, row in zip(books, rows, strict=True):
        losses = past_losses(quantities)
        ranks = [(var_of(year), sum(sorted(year)[-2:]), -k) for k, year in enumerate(sliding_window_view(losses, 250))]
        var, _, first = max(ranks)
        assert row.var == approx(var)
        assert (row.stress_start, row.stress_end) == (losses.index[-first].date(), losses.index[249 - first].date())


def test_a_longer_horizon_is_that_of_the_historical_method_on_the_period():
    model = fitted({"method": "historical"}, take_sample(panel_of(PRICES["2008-05-30":"2009-05-29"])))
    options, held = RiskOptions(horizon=10, scenarios=4096, confidence=[0.99]), {"amounts": {"NASDAQ": 1}}
    expected = assess(model, None, [PortfolioSpec(name="p", **held)], options).results[0]
    answer = stressed(CRISIS, held, horizon=10, scenarios=4096)
    assert answer.results[0].var == approx(expected.var) and "drift_matters" not in codes(answer)


def test_a_holiday_neither_hides_a_crash_nor_breaks_a_hedge():
    """TWIN is the S&P 500 on an exchange that was closed on three of its worst days."""
    closed = past_losses({"SP500": 1})["2008-06":"2009-05"].nlargest(3).index
    table = PRICES.assign(TWIN=PRICES.SP500.mask(PRICES.index.isin(closed)))
    hedge, alone = {"weights": {"SP500": 1, "TWIN": -1}}, {"weights": {"TWIN": 1}}
    hedged, held = stressed(CRISIS, hedge, alone, table=table, align="own").results
    assert hedged.es == approx(0, abs=1e-4)
    assert held.var == approx(var_of(-table.TWIN.dropna().pct_change()["2008-06":"2009-05"]))


@pytest.mark.parametrize("align", ["common", "own"])
def test_an_asset_listed_after_the_period_moves_by_its_beta_with_a_warning(align):
    table = PRICES.assign(NEW=(PRICES.SP500**2)["2011":])
    answer = stressed(CRISIS, {"weights": {"NEW": 1}}, {"weights": {"SP500": 1}}, table=table, align=align)
    assert answer.results[0].var == approx(1 - (1 - answer.results[1].var) ** 2, rel=1e-3)
    (note,) = [note for note in answer.notes if note.code == "missing_history"]
    assert (note.assets, note.portfolios) == (("NEW",), ("p0",))


@pytest.mark.parametrize("period", [("2001-01-01", "2007-01-01"), ("2014-01-01", "2016-01-01")])
def test_a_period_that_the_data_covers_in_part_warns(period):
    assert "period_cut_short" in codes(stressed(dict(zip(CRISIS, period, strict=True)), SHARES))


def test_what_cannot_be_replayed_is_refused():
    with pytest.raises(InputError, match="has 0 from 1990"):
        stressed({"start": "1990-01-01", "end": "1991-01-01"}, SHARES)
    with pytest.raises(ValidationError, match="neither given nor"):
        RiskOptions(stress={"history": "worst", "given": {"WTI": {"return": -0.1}}})


def test_a_benchmark_that_trades_on_the_funds_holidays_does_not_change_its_stressed_var():
    table = PRICES.assign(WTI=PRICES.WTI.mask(PRICES.index.day == 10))
    fund = {"weights": {"WTI": 1}}
    alone, compared = stressed(
        "worst", fund, fund | {"benchmark": {"weights": {"SP500": 1}}}, table=table, align="own"
    ).results
    assert alone.var == approx((-table.WTI.dropna().pct_change()).rolling(250).apply(var_of, raw=True).max())
    assert (compared.var, compared.stress_start, compared.stress_end) == (
        alone.var,
        alone.stress_start,
        alone.stress_end,
    )
