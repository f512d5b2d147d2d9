"""The ensemble against its members, and the two-scale filter against its recursion written out."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy import stats

from models.errors import InputError
from models.filters.two_scale import TwoScaleFilter
from models.methods.storage import dump_model, load_model
from models.risk.settings import ForecastSettings
from tests.models.markets import codes, fitted, garch_returns, recent, risk, sample_of, spec_of

BOOK = {"weights": {"SP500": 1.0, "WTI": -0.3}}
HISTORICAL, NORMAL = {"method": "historical"}, {"method": "normal"}


def ensemble(*members, **fields):
    return {"method": "ensemble", "members": list(members), **fields}


def test_every_figure_is_the_weighted_mean_of_the_members():
    one, other, both = (
        risk(fitted(spec, recent()), BOOK, contributions=True).results[1]
        for spec in (HISTORICAL, NORMAL, ensemble(HISTORICAL, NORMAL, weights=[3, 1]))
    )
    for figure in (lambda r: r.var, lambda r: r.es, lambda r: r.expected_loss, lambda r: r.contributions["WTI"].es):
        assert figure(both) == approx(0.75 * figure(one) + 0.25 * figure(other))


def test_the_average_of_two_normal_laws_is_the_normal_law_of_their_mean_parameters():
    members = [NORMAL, NORMAL | {"covariance": "ewma", "mean": "zero"}]
    model, weights = fitted(ensemble(*members), recent()), np.array([1.0, 0, 0])
    spread = np.mean([each.covariance[0, 0] ** 0.5 for each in model.members])
    law, loss = stats.norm(-model.members[0].mean[0] / 2, spread), model.forecast(ForecastSettings()).loss(weights)
    for level in (0.03, 0.5, 0.975, 0.9999):
        assert 1 - loss.cdf(law.ppf([level]))[0] == approx(1 - level, rel=5e-3)


def test_members_without_refits_give_the_mean_of_their_intervals():
    members = [NORMAL, {"method": "pot"}]
    *own, both = (
        risk(fitted(spec, recent()), BOOK, interval=0.95, bootstrap_samples=20).results[1]
        for spec in (*members, ensemble(*members))
    )
    assert both.es_interval == approx(np.mean([each.es_interval for each in own], axis=0))


def test_members_share_their_filters_and_store_them_once():
    model = fitted(ensemble({}, {"method": "filtered_historical"}), recent())
    assert all(a is b for a, b in zip(*(each.filters for each in model.members), strict=True))
    assert len(dump_model(model)) < 1.1 * len(dump_model(model.members[0]))
    assert load_model(dump_model(model)).summary() == model.summary()


def test_a_refusal_names_the_member_at_fault():
    with pytest.raises(InputError, match=r"Member 2 \(copula\).*250 returns"):
        fitted(ensemble(HISTORICAL, {}), recent(200))
    with pytest.raises(InputError, match=r"Member 2 \(historical\)"):
        risk(fitted(ensemble(NORMAL, HISTORICAL), recent()), stress={"given": {"WTI": {"return": -0.1}}})


@pytest.mark.parametrize("spec", [ensemble({}, weights=[1, 1]), ensemble({}, weights=[0]), ensemble(ensemble({}))])
def test_weights_must_suit_the_members_and_ensembles_do_not_nest(spec):
    with pytest.raises(ValidationError):
        spec_of(spec)


def test_the_recommended_weights_hold_only_for_the_recommended_members():
    assert spec_of({"method": "ensemble"}).weights == [0.4, 0.6]
    assert spec_of(ensemble(NORMAL, HISTORICAL)).weights == [0.5, 0.5]


def test_the_two_scale_filter_follows_its_recursion():
    gains = recent().column(0)
    found = TwoScaleFilter.of(gains)
    level, scales, likelihoods = np.abs(gains).mean(), [], []
    for g in (-0.8, -0.4, 0, 0.4, 0.8):
        fast = slow = level
        scales.append([level])
        for x in gains:
            fast, slow = 0.8 * fast + 0.2 * (abs(x) - g * x), 0.98 * slow + 0.02 * abs(x)
            scales[-1].append(0.1 * level + 0.5 * fast + 0.4 * slow)
        past = np.array(scales[-1][:-1])
        likelihoods.append(stats.laplace.logpdf(gains, scale=past * np.mean(np.abs(gains) / past)).sum())
    weights = np.exp(np.array(likelihoods) - max(likelihoods))
    assert found.scale_over(1) == approx(np.average([each[-1] for each in scales], weights=weights))
    assert weights.argmax() >= 3, "falls raise an index's volatility more than rises do"


def test_the_two_scale_method_is_right_on_average_about_a_known_garch():
    ratios = []
    for seed in range(30):
        returns, volatility = garch_returns(np.random.default_rng(seed).standard_normal(1000))
        var = risk(fitted({"method": "two_scale"}, sample_of(returns)), confidence=[0.975]).results[0].var
        ratios.append(var / -np.expm1(-1.96 * volatility[-1]))
    assert np.mean(ratios) == approx(1, abs=0.05) and np.std(ratios) < 0.15


def test_a_series_that_has_stopped_moving_is_pointed_out():
    returns = np.append(np.random.default_rng(0).normal(0, 0.01, 700), np.zeros(300))
    assert "volatility_collapsed" in codes(risk(fitted({"method": "two_scale"}, sample_of(returns))))
