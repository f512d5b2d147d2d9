"""Law 1: an observed move is never replaced by a drawn one, and a hedge across a holiday still hedges."""

import numpy as np
import pytest
from pytest import approx

from models.data.panel import Panel
from models.data.sampling import take_sample
from models.methods.completion import complete_sample
from models.risk.settings import ForecastSettings
from tests.models.markets import EVERY_METHOD, fitted, garch_returns, risk

DAYS = 400
DATES = np.busday_offset("2015-01-05", np.arange(DAYS + 1))
ONE_PER_METHOD = {spec.get("method", "copula"): spec for spec in reversed(EVERY_METHOD.values())}
every_method = pytest.mark.parametrize("spec", ONE_PER_METHOD.values(), ids=ONE_PER_METHOD)
both_horizons = pytest.mark.parametrize("horizon", [1, 20])


def prices(seed, correlation):
    """Three stocks with one volatility. The first two have this correlation, and the third is independent."""
    rng = np.random.default_rng(seed)
    volatility = garch_returns(rng.standard_t(6, DAYS) / 1.5**0.5)[1][:-1, None]
    z = rng.standard_t(6, (DAYS, 3)) / 1.5**0.5
    z[:, 1] = correlation * z[:, 0] + (1 - correlation**2) ** 0.5 * z[:, 1]
    return 100 * np.exp(np.vstack([np.zeros(3), volatility * z]).cumsum(axis=0))


def with_holidays(values, seed, share=0.06):
    closed = np.random.default_rng(seed).random(values.shape) < share
    closed[0] = closed[-12:] = False
    return np.where(closed, np.nan, values)


def sample_of(values, align="own"):
    panel = Panel("prices", "fraction", tuple("ABC"[: values.shape[1]]), DATES, values)
    return take_sample(panel, align=align, review=False)


def figures(spec, sample, weights, horizon):
    (row,) = risk(
        fitted(spec, sample), {"weights": weights}, confidence=[0.99], horizon=horizon, scenarios=16384
    ).results
    return row.var, row.es


@pytest.mark.parametrize("align", ["own", "common"])
@pytest.mark.parametrize("seed", range(4))
def test_the_completed_days_pass_through_every_observed_price(seed, align):
    values = with_holidays(prices(seed, 0.8), seed, share=0.2)
    sample = sample_of(values, align)
    scenarios = fitted({"method": "historical"}, sample).forecast(ForecastSettings()).scenarios()
    path, seen = 100 * np.cumprod(1 + scenarios.T, axis=0), values[np.searchsorted(DATES, sample.dates)]
    assert path[~np.isnan(seen)] == approx(seen[~np.isnan(seen)], rel=1e-12)


def test_a_closed_day_gets_what_the_open_market_explains():
    """With a correlation of 0.8 and equal volatilities, E[A | B] = 0.8 B, and the independent C gets nothing."""
    values = prices(0, 0.8)
    values[200:] *= [0.96, 0.95, 0.97]
    seen = np.diff(np.log(values), axis=0)
    values[200, [0, 2]] = np.nan
    closed_day = complete_sample(sample_of(values)).returns[199]
    assert closed_day == approx(seen[199, 1] * np.array([0.8, 1, 0]), abs=0.005)


def test_a_bad_tick_elsewhere_does_not_become_a_move_of_a_closed_asset():
    values = prices(0, 0.5)
    values[200, :2] = np.nan, 100 * values[200, 1]
    sample = sample_of(values)
    assert np.abs(complete_sample(sample).returns[:, 0]).max() < 2 * np.abs(sample.returns[:, 0]).max()


@every_method
@both_horizons
def test_a_crash_on_a_reopening_day_counts_as_it_would_alone(spec, horizon):
    values = prices(1, 0.0)
    values[-1, 0] *= 0.75
    values[-2, 0] = np.nan
    alone, beside = (figures(spec, sample_of(each), {"A": 1}, horizon) for each in (values[:, :1], values))
    assert beside == approx(alone, rel=0.06)


@every_method
@both_horizons
def test_a_hedge_across_holidays_and_a_crash_still_hedges(spec, horizon):
    """The legs crash together on a day when one is closed."""
    values = prices(2, 0.9975)
    values[150:, :2] *= 0.85
    ragged = with_holidays(values, 2)
    ragged[149:152] = values[149:152]
    ragged[150, 0] = np.nan
    hedge, whole, leg = (
        figures(spec, sample_of(each), weights, horizon)[1]
        for each, weights in ((ragged, {"A": 1, "B": -1}), (values, {"A": 1, "B": -1}), (values, {"A": 1}))
    )
    assert hedge < whole + 0.06 * leg


@pytest.mark.parametrize("name", ["two_scale", "mcneil_frey"])
def test_a_closure_that_has_not_ended_does_not_pass_for_a_calm_spell(name):
    values, weights = prices(3, 0.0), {"A": 0.9, "B": 0.1}
    values[-6:, 0] = np.nan
    sample = sample_of(values)
    before = sample.rows(0, DAYS - 6)
    assert figures(EVERY_METHOD[name], sample, weights, 1) == approx(figures(EVERY_METHOD[name], before, weights, 1))
