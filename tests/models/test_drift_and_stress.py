"""Drift can be taken out of every method's forecast, and a stress is not cut off by the tail bounds."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.risk.book import LinearBook
from models.risk.settings import ForecastSettings, Shock
from tests.models.markets import EVERY_METHOD, codes, fitted, garch_returns, risk, sample_of

LONG = {"weights": {"A": 1}}
VOLATILITY = 0.01


@cache
def rising(name):
    """Two normal walks, whose means are a fifth of their volatility."""
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 600)
    return fitted(EVERY_METHOD[name], sample_of(*(VOLATILITY * (stats.zscore(z) + 0.2)).T))


@cache
def near_copies(name):
    rng = np.random.default_rng(2)
    index = 0.6 * garch_returns(rng.standard_t(6, 800) / 1.5**0.5)[0]
    copula = {"student": {}, "gumbel": {"family": "gumbel"}, "dcc": {"dynamics": "dcc"}, "vine": {"family": "vine"}}
    return fitted({"copula": copula[name]}, sample_of(index, index + rng.normal(0, 1e-4, 800)))


@pytest.mark.parametrize("horizon", [1, 100])
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_zero_drift_gives_the_var_of_a_driftless_walk(name, horizon):
    answer = risk(rising(name), LONG, horizon=horizon, scenarios=2048, confidence=[0.95], drift="zero")
    volatility = rising(name).next_days()[0].volatility if name == "ewma" else VOLATILITY
    truth = stats.norm.ppf(0.95) * volatility * horizon**0.5
    assert answer.results[0].var == approx(truth, rel=0.2)
    assert "drift_matters" not in codes(answer)
    scenarios = rising(name).forecast(ForecastSettings(horizon, 2048, drift="zero")).scenarios()
    assert np.log1p(scenarios).mean(axis=1) == approx(0, abs=0.01 * truth)


@pytest.mark.parametrize("name", ["default", "historical", "normal", "monte_carlo", "filtered_historical"])
def test_drift_is_a_warning_only_where_it_decides_the_figure(name):
    assert "drift_matters" not in codes(risk(rising(name), LONG, scenarios=2048))
    answer = risk(rising(name), LONG, horizon=100, scenarios=2048)
    assert answer.results[0].var < 0
    assert ("drift_matters", "warning") in {(note.code, note.severity) for note in answer.notes}


@pytest.mark.parametrize("name", ["default", "monte_carlo"])
def test_zero_drift_keeps_a_given_shock(name):
    given = (("A", Shock.model_validate({"return": -0.05})),)
    day, quarter = (rising(name).forecast(ForecastSettings(days, 2048, given=given, drift="zero")) for days in (1, 60))
    assert day.scenarios()[0] == approx(-0.05)
    assert np.log1p(quarter.scenarios()[0]).mean() == approx(np.log(0.95), abs=0.01)


@pytest.mark.parametrize(("horizon", "scale"), [(1, 1), (1, 0.5), (10, 1), (10, 2)])
@pytest.mark.parametrize("name", ["student", "gumbel", "dcc", "vine"])
def test_a_near_copy_follows_a_rise_as_far_as_it_goes(name, horizon, scale):
    given = (("A", Shock.model_validate({"return": 0.3})),)
    forecast = near_copies(name).forecast(ForecastSettings(horizon, 2048, given=given, volatility_scale=scale))
    shocked, copy = np.log1p(forecast.scenarios())
    assert np.median(copy) == approx(np.median(shocked), abs=0.03)
    assert np.quantile(copy, 0.99) == approx(np.quantile(shocked, 0.99), rel=0.15)
    assert np.count_nonzero(copy == copy.max()) < 10


def test_the_bounds_on_an_asset_that_is_not_held_are_not_noted():
    rng = np.random.default_rng(3)
    calm = rng.normal(0, 0.01, 800)
    model = fitted({"filter": None}, sample_of(calm, 0.01 * rng.standard_t(1.5, 800).clip(-30, 30) - 3 * calm))
    forecast = model.forecast(ForecastSettings(scenarios=16384))
    assert len(forecast.bounded_for(LinearBook(np.array([0.0, -1.0])))) > 0
    assert len(forecast.bounded_for(LinearBook(np.array([1.0, 0.0])))) == 0
