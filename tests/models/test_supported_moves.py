"""Expected moves stay within what history supports, on shares and a volatility whose history is known."""

import numpy as np
import pytest
from pytest import approx

from models.assessment.request import RiskOptions
from models.assessment.stress.losses import stress_test
from models.assessment.stress.moves import completed
from models.assessment.stress.request import StressTests
from models.data.factors import PRICE, Factor
from models.data.sample import Sample
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import codes, fitted, risk

SPECS = [{"filter": None}, {"method": "normal"}, {"method": "monte_carlo"}]
FUND = {"positions": [{"asset": "TECH", "amount": 100}, {"type": "sensitivity", "asset": "VOL", "delta": -1}]}


def history():
    """TECH has a beta of 1.2, and VOL one of -8. The index keeps to a range, as a volatility must."""
    noise, index = np.random.default_rng(3).standard_normal((3, 801)), np.zeros(801)
    for day in range(1, 801):
        index[day] = 0.98 * index[day - 1] + 0.01 * noise[0, day]
    prices = np.exp([index, 1.2 * index + 0.002 * noise[1], -8 * index + 0.01 * noise[2]]).T * [100, 100, 20]
    dates, factors = np.busday_offset("2015-01-01", np.arange(800)), (PRICE, PRICE, Factor(type="volatility"))
    return Sample(
        ("INDEX", "TECH", "VOL"), np.diff(np.log(prices), axis=0), dates, prices[1:], "prices", factors=factors
    )


SAMPLE = history()
LEVELS = SAMPLE.prices[:, 2]


def highest_supported(fall):
    """Today's volatility, plus its largest rise, widened by how far the fall exceeds the index's deepest."""
    index = np.log(SAMPLE.prices[:, 0])
    rise = max(LEVELS[day:].max() - LEVELS[day] for day in range(800))
    deepest = max(index[day] - index[day:].min() for day in range(800))
    return LEVELS[-1] + rise * max(1, -np.log1p(fall) / deepest)


def shocked(spec, fall):
    tests = StressTests(scenarios=[{"name": "crash", "shocks": {"INDEX": {"return": fall}}}])
    return stress_test(fitted(spec, SAMPLE), None, [PortfolioSpec(name="p", **FUND)], tests)


@pytest.mark.parametrize("spec", [*SPECS, {"method": "historical"}], ids=str)
def test_a_crash_lifts_volatility_no_further_than_history_supports_and_leaves_a_beta_alone(spec):
    answer = shocked(spec, -0.4)
    moves = answer.results[0].moves
    assert LEVELS[-1] * (1 + moves["VOL"]) == approx(highest_supported(-0.4), rel=0.01)
    assert moves["TECH"] == approx(0.6**1.2 - 1, abs=0.03)
    assert [note.assets for note in answer.notes if note.code == "expected_move_bounded"] == [("VOL",)]


@pytest.mark.parametrize("spec", [*SPECS, {"method": "historical"}], ids=str)
def test_an_ordinary_shock_is_not_bounded(spec):
    answer = shocked(spec, -0.02)
    assert answer.results[0].moves["VOL"] == approx(0.98**-8 - 1, rel=0.1)
    assert "expected_move_bounded" not in codes(answer)


def test_a_volatility_without_history_in_a_period_is_bounded_too():
    changes = completed(SAMPLE, np.array([[np.log(0.6)], [1.2 * np.log(0.6)], [np.nan]]), np.array([2]))
    assert LEVELS[-1] * np.exp(changes[2, 0]) == approx(highest_supported(-0.4), rel=0.03)


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_a_stressed_forecast_has_the_same_bound(spec):
    model, stress = fitted(spec, SAMPLE), {"given": {"INDEX": {"return": -0.4}}}
    moves = model.forecast(RiskOptions(stress=stress, scenarios=4096).outlook).scenarios()
    assert LEVELS[-1] * (1 + moves[2].mean()) == approx(highest_supported(-0.4), rel=0.02)
    assert "expected_move_bounded" in codes(risk(model, FUND, stress=stress, scenarios=4096))
    assert "expected_move_bounded" not in codes(risk(model, {"weights": {"TECH": 1}}, stress=stress, scenarios=4096))
