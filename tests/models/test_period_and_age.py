"""Results go by the spacing of the dates, and say how old their parameters are."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.methods.shared.filtered import FilteredModel
from models.validation.series import ForecastSeries
from models.validation.verdict import evaluate
from tests.models.markets import EVERY_METHOD, codes, fitted, recent, risk, sample_of


def every(days, count):
    return np.datetime64("2000-01-03") + days * np.arange(count)


def monthly():
    simple = np.random.default_rng(8).normal([0.003, 0.012], [0.01, 0.04], (240, 2))
    return replace(sample_of(*np.log1p(simple).T), dates=every(30, 240))


def test_a_target_return_is_annual_on_monthly_data():
    answer = risk(fitted({"method": "normal"}, monthly()), {"rule": "min_variance", "target_return": 0.09})
    weights = np.array([*answer.portfolios[0].exposures.values()])
    assert (1 + np.expm1(monthly().returns).mean(axis=0) @ weights) ** 12 == approx(1.09)
    assert [(note.code, note.severity) for note in answer.notes] == [("periods_per_year", "info")]


def test_a_count_of_periods_that_the_dates_contradict_is_a_warning():
    book = {"rule": "min_variance", "target_return": 0.09, "periods_per_year": 52}
    (note,) = risk(fitted({"method": "normal"}, monthly()), book).notes
    assert note.severity == "warning" and "Set periods_per_year to 12" in note.message


@pytest.mark.parametrize("name", ["historical", "normal", "monte_carlo", "pot", "block_maxima"])
def test_ten_months_are_called_ten_months(name):
    model = fitted(EVERY_METHOD[name], monthly())
    answer = risk(model, horizon=10, scenarios=1024)
    (rule,) = (note.message for note in answer.notes if note.code == "horizon_rule")
    assert "10 months" in rule and "day" not in rule
    assert answer.period == model.summary().period == "month"


@pytest.mark.parametrize(
    ("apart", "horizon", "period", "multiplier"),
    [(1, 1, "day", 3.0), (7, 1, "week", None), (7, 5, "day", None), (91, 3, "month", None)],
)
def test_a_verdict_states_its_period_and_only_days_get_a_multiplier(apart, horizon, period, multiplier):
    verdict = evaluate(ForecastSeries(0.99, np.zeros(250), np.ones(250), dates=every(apart, 250), horizon=horizon))
    assert (verdict.period, verdict.traffic_light.multiplier) == (period, multiplier)


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_updates_age_the_parameters(name):
    sample = recent(600)
    model = fitted(EVERY_METHOD[name], sample.rows(0, 400))
    young = model.advance(sample.rows(0, 420), 20)
    old = young.advance(sample, 180)
    keeps_parameters = model.spec.method not in ("historical", "pot", "block_maxima", "two_scale")
    assert [each.parameter_age for each in (model, young, old)] == ([0, 20, 200] if keeps_parameters else [0, 0, 0])
    answer = risk(old, scenarios=1024)
    assert answer.fitted_as_of == (model if keeps_parameters else old).sample.as_of
    assert "stale_parameters" not in codes(young)
    assert ("stale_parameters" in codes(answer)) == (keeps_parameters and name != "ewma")
    if isinstance(model, FilteredModel):
        as_first_released = [replace(each, fitted_to=None) for each in (model, young, old)]
        assert [each.parameter_age for each in as_first_released] == [0, 20, 200]
