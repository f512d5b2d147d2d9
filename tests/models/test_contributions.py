"""Contributions to VaR, against conditional means that are known exactly."""

import numpy as np
from pytest import approx
from scipy.stats import norm

from models.risk.scenarios import ScenarioForecast

COUNT = 20_000


def test_contributions_to_var_rest_on_the_scenarios_near_it():
    """One position loses a curved function of the total, so a window that is too wide is biased."""
    total = norm.ppf((np.arange(COUNT) + 0.5) / COUNT)
    part = np.sin(3 * total)
    var = ScenarioForecast(-np.array([part, total - part]), False).loss(np.ones(2)).contributions(0.99)[0]
    assert var[0] == approx(np.sin(3 * norm.ppf(0.99)), abs=0.02)


def test_contributions_to_var_average_the_noise_of_many_scenarios():
    """Of two independent normal losses each has half of VaR. One scenario errs by 0.71, and the window by 0.066."""
    draws = np.random.default_rng(0).standard_normal((60, 2, COUNT))
    parts = np.array([ScenarioForecast(each, False).loss(np.ones(2)).contributions(0.99)[0] for each in draws])
    assert np.std(parts[:, 0] - parts[:, 1]) / 2 == approx(0.066, rel=0.25)
