"""Every method, and backtests, on assets with their own calendars and on rates."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.backtest.engine import run_chunk
from models.backtest.plan import Plan
from models.backtest.request import BacktestOptions
from models.backtest.result import summarise
from models.backtest.series import MISSING, OK, join
from models.data.factors import Factor
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.errors import InputError
from models.methods.storage import dump_model, load_model
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import ForecastSettings
from tests.models.markets import EVERY_METHOD, codes, fitted, recent, risk

every_method = pytest.mark.parametrize("name", EVERY_METHOD)


def panel_of(days, hidden=(), holidays=0.05):
    """The S&P 500, NASDAQ and WTI with random holidays, and without the values in `hidden`."""
    sample = recent(days)
    closed = np.random.default_rng(0).random((days, 3)) < holidays
    closed[0] = closed[-12:] = False
    for cells in hidden:
        closed[cells] = True
    return Panel("prices", "fraction", sample.assets, sample.dates, np.where(closed, np.nan, sample.prices))


def own(panel, **options):
    return take_sample(panel, align="own", **options)


def backtest(panel, spec, portfolios, chunks=1, **fields):
    options = BacktestOptions(specs={"s": spec}, **{"window": 300, "scenarios": 512} | fields)
    books = [PortfolioSpec(name=f"p{i}", **each) for i, each in enumerate(portfolios)]
    plan = Plan(own(panel, keep_all=True), books, options)
    plan.check()
    parts = [run_chunk(plan, plan.chunk(index, chunks)) for index in range(chunks)]
    return plan, join(parts, [plan.is_constant(book) for book in books])


@every_method
def test_holidays_hardly_change_the_risk_of_a_hedge(name):
    """Zero returns on the closed days would raise it by about half."""
    hedge, spec = {"weights": {"SP500": 1, "NASDAQ": -1}}, EVERY_METHOD[name]
    right, found = (
        risk(fitted(spec, own(panel_of(800, holidays=share))), hedge, confidence=[0.95], scenarios=4096).results[0].var
        for share in (0, 0.05)
    )
    assert found == approx(right, rel=0.2)


@every_method
def test_a_new_listing_and_a_closed_market_go_through_every_step(name):
    sample = own(panel_of(500, [np.s_[:400, 1], np.s_[-2:, 2]]))
    model = fitted(EVERY_METHOD[name], sample.rows(0, len(sample) - 2))
    assert "short_history" in codes(model.summary())
    moved = load_model(dump_model(model)).advance(sample, 2)
    assert b'"format": 2' in dump_model(moved)
    assert moved.next_days()[2].volatility == approx(model.next_days()[2].volatility)
    assert all((np.isnan(column) == (sample.spans[:, 1] == 0)).all() for column in moved.series()["NASDAQ"].values())
    (row,) = risk(moved, {"weights": {"NASDAQ": 1}}, confidence=[0.99], horizon=4, scenarios=2048).results
    assert 1 < row.var / (2 * sample.column(1).std()) < 5
    if moved.refits_for_intervals(outlook := ForecastSettings(4, 512)):
        assert np.isfinite(moved.replica(np.random.default_rng(0)).forecast(outlook).scenarios()).all()


@every_method
@pytest.mark.parametrize(("align", "step"), [("common", 0.0), ("own", 0.25)])
def test_a_policy_rate_does_not_sink_the_model(name, align, step):
    panel = panel_of(400, holidays=0.03)
    values = panel.values.copy()
    values[:, 2] = -0.5 + step * (np.arange(400) // 150)
    panel = replace(panel, values=values).declaring({"WTI": Factor(type="rate")})
    model = fitted(EVERY_METHOD[name], take_sample(panel, align=align))
    assert load_model(dump_model(model)).summary().margins["WTI"].forecast.volatility == approx(
        model.next_days()[2].volatility
    )
    assert np.abs(model.forecast(ForecastSettings(1, 512)).scenarios()[2]).max() <= step + 1e-9


def test_holidays_do_not_make_a_perfect_hedge_look_doubtful():
    panel = panel_of(600)
    twins = np.where(np.isnan(panel.values[:, :2]), np.nan, recent(600).prices[:, :1])
    model = fitted({}, own(replace(panel, assets=("A", "B"), values=twins)))
    assert "close_hedge" not in codes(risk(model, {"weights": {"A": 1, "B": -1}}, scenarios=2048))


def test_a_lone_short_history_takes_typical_values_at_its_own_volatility():
    sample = own(panel_of(60, holidays=0).select(["WTI"]))
    once, tenfold = (risk(fitted({}, replace(sample, returns=k * sample.returns))).results[0].var for k in (0.01, 0.1))
    assert tenfold == approx(10 * once, rel=0.01)


def test_volatility_date_is_found_among_each_assets_own_days():
    sample = own(panel_of(700, [np.s_[:600, 1]]))
    model, row = fitted({}, sample), int(np.flatnonzero(sample.spans[:, 0])[500])
    forecast = model.forecast(ForecastSettings(1, 8192, volatility_date=sample.dates[row].item()))
    assert forecast.scenarios()[0].std() == approx(model.series()["SP500"]["volatility"][row], rel=0.1)
    assert [note.assets for note in forecast.notes if note.code == "no_stressed_volatility"] == [("NASDAQ",)]


@pytest.mark.parametrize("spec", [{"method": "normal"}, {"method": "monte_carlo"}, EVERY_METHOD["ewma"]], ids=str)
def test_shrinkage_on_request_keeps_variances_and_leaves_no_riskless_mix(spec):
    returns = np.random.default_rng(0).normal(0, 0.01, (40, 60))
    sample = replace(recent(40), assets=tuple(map(str, range(60))), returns=returns, prices=None)
    plain, shrunk = fitted(spec, sample), fitted(spec | {"shrinkage": True}, sample)
    assert shrunk.covariance.diagonal() == approx(plain.covariance.diagonal())
    assert np.linalg.eigvalsh(shrunk.covariance)[0] > 1e-6 > np.linalg.eigvalsh(plain.covariance)[0]
    assert "correlation_shrunk" in codes(shrunk) and "more_assets_than_returns" not in codes(shrunk)
    assert b'"format": 1' in dump_model(shrunk)


@every_method
def test_no_forecast_sees_later_values_holidays_listings_or_delistings(name):
    """NASDAQ becomes usable, and WTI unusable, within the days compared."""
    panel, day = panel_of(330, [np.s_[:303, 1], np.s_[314:, 2]], holidays=0.03), 6
    values = panel.values.copy()
    values[day - 9 :] = [[np.nan, 900, 20], [4000, np.nan, 90], [1000, 5000, np.nan]]
    portfolios = ({"rule": "equal"}, {"rule": "min_variance"}, {"quantities": {"SP500": 1}})
    calm, wild, cut = (
        backtest(each, EVERY_METHOD[name], portfolios, chunks, days=9, refit_every=5)[1]
        for each, chunks in ((panel, 1), (replace(panel, values=values), 1), (panel, 5))
    )
    assert (calm.state == OK).all()
    assert np.array_equal(calm.var[..., : day + 1], wild.var[..., : day + 1])
    assert (calm.var[..., -1] != wild.var[..., -1]).any()
    assert cut.var == approx(calm.var, rel=0.01)
    assert (calm.exposures_of(0, 0)[:, [0, day]] > 0).T.tolist() == [[True, False, True], [True, True, False]]


def test_a_closed_assets_loss_is_realised_when_it_reopens():
    panel = panel_of(330, [np.s_[-4:-1, 2]], holidays=0)
    _, track = backtest(panel, {"method": "normal"}, [{"weights": {"WTI": 1}}], days=4)
    assert track.loss[0, 0] == approx([0, 0, 0, 1 - panel.values[-1, 2] / panel.values[-5, 2]])


def test_a_holding_is_refused_before_its_listing_and_has_no_forecast_after_its_delisting():
    panel = panel_of(330, [np.s_[:303, 1], np.s_[314:, 2]], holidays=0)
    with pytest.raises(InputError, match="NASDAQ cannot be held"):
        backtest(panel, {"method": "normal"}, [{"weights": {"NASDAQ": 1}}], days=9)
    plan, track = backtest(panel, {"method": "normal"}, [{"weights": {"WTI": 1}}], 3, days=9)
    assert track.state[0, 0].tolist() == [OK] * 3 + [MISSING] * 6
    assert {"no_forecast", "asset_left_out"} <= codes(summarise(plan, track))


def test_a_position_that_ends_drops_out_of_a_backtest_with_a_note():
    panel = panel_of(330)
    put = {"type": "option", "asset": "SP500", "right": "put", "strike": 2600, "quantity": 1, "volatility": 0.2}
    book = {"positions": [put | {"expiry": str(panel.dates[-4])}]}
    plan, track = backtest(panel, {"method": "historical"}, [book], days=8)
    assert (track.var[..., :5] > 0).all() and (track.var[..., 5:] == 0).all()
    assert "position_ended" in codes(summarise(plan, track))
