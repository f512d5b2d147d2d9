from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from pytest import approx
from scipy import stats

from models.validation.comparison import compare
from models.validation.score_tests import confidence_set_p_values, diebold_mariano
from models.validation.series import ForecastSeries

pytestmark = pytest.mark.filterwarnings("error")


def specs(days, **factors):
    """95% forecasts of standard normal losses, each the truth times its factor."""
    loss, var = np.random.default_rng(0).normal(size=days), np.full(days, stats.norm.ppf(0.95))
    es = stats.norm.pdf(var) / 0.05
    return {name: ForecastSeries(0.95, loss, factor * var, factor * es) for name, factor in factors.items()}


def codes(comparison):
    return [note.code for note in comparison.notes]


def test_the_truth_ranks_first_and_poor_specs_leave_the_set():
    found = compare(specs(3000, high=1.5, right=1, low=0.5, close=1.01))
    assert (found.score, found.notes) == ("fz0", [])
    assert [standing.spec for standing in found.ranking[2:]] == ["high", "low"]
    assert [standing.rank for standing in found.ranking] == [1, 2, 3, 4]
    assert set(found.confidence_set) == {"right", "close"}
    right = next(standing for standing in found.ranking if standing.spec == "right")
    assert right.mean_score == approx(np.log(2.0627), abs=0.05)  # the expected FZ0 of the truth is ln ES
    duel = next(duel for duel in found.diebold_mariano if (duel.spec, duel.against) == ("right", "high"))
    assert duel.rejected and duel.statistic < 0 and duel.mean_difference < 0 and len(found.diebold_mariano) == 6


@pytest.mark.parametrize(("stride", "lags", "correction"), [(1, 19, 399 / 400), (15, 29, (371 + 210 / 400) / 400)])
def test_diebold_mariano_is_a_newey_west_t_ratio_with_harveys_factor(stride, lags, correction):
    scores = np.random.default_rng(1).exponential(size=(2, 400))
    fit = sm.OLS(scores[0] - scores[1], np.ones(400)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    assert diebold_mariano(scores, stride)[0, 1].statistic == approx(fit.tvalues[0] * correction**0.5)


def test_equally_good_dependent_scores_are_told_apart_about_one_time_in_twenty():
    noise = np.random.default_rng(2).normal(size=(1000, 2, 252))
    scores = noise[..., 2:] + noise[..., 1:-1] + noise[..., :-2]
    assert np.mean([diebold_mariano(pair, 1)[0, 1].rejected for pair in scores]) == approx(0.055, abs=0.02)


def test_the_confidence_set_agrees_with_arch():
    scores = np.random.default_rng(3).normal(size=(5, 410))
    scores += np.array([0.1, 0, 0.3, 0.15, 0.05])[:, None] - scores.mean(axis=1, keepdims=True)
    theirs = MCS(scores.T, 0.05, reps=3000, block_size=20, bootstrap="circular", seed=0)
    theirs.compute()
    assert confidence_set_p_values(scores, 1, 0) == approx(theirs.pvalues.sort_index()["Pvalue"].to_numpy(), abs=0.04)


def test_one_spec_is_its_own_set():
    found = compare(specs(1, only=1))
    assert (found.confidence_set, found.diebold_mariano, found.reason) == (["only"], [], None)


def test_specs_that_differ_by_rounding_share_a_rank_and_a_fate():
    found = compare(specs(2000, a=1, b=1, c=1 + 1e-14, d=2, e=2))
    assert [standing.rank for standing in found.ranking] == [1, 1, 1, 4, 4]
    assert sorted(found.confidence_set) == ["a", "b", "c"]
    assert sum("same on every day" in (duel.reason or "") for duel in found.diebold_mariano) == 4


def test_a_constant_gap_is_no_evidence():
    found = compare(specs(100, high=5, higher=6))
    assert found.confidence_set == ["high", "higher"] and found.diebold_mariano[0].p_value is None
    assert codes(found) == ["few_exceptions"]


def test_few_days_are_ranked_but_not_tested():
    found = compare(specs(19, a=1, b=3))
    assert [(standing.spec, standing.in_confidence_set) for standing in found.ranking] == [("a", None), ("b", None)]
    assert found.confidence_set is None and "20 days" in found.reason == found.diebold_mariano[0].reason


def test_one_undefined_es_moves_all_specs_to_quantile_loss():
    by_spec = specs(3000, right=1, heavy=1.5)
    by_spec["heavy"].es[7] = np.nan
    found = compare(by_spec)
    assert (found.score, codes(found)) == ("quantile_loss", ["ranked_by_quantile_loss"])
    assert "heavy" in found.notes[0].message
    assert found.ranking[0].mean_score == approx(stats.norm.pdf(stats.norm.ppf(0.95)), rel=0.05)


def test_different_losses_are_noted_and_different_days_refused():
    by_spec = specs(500, a=1, b=0.5)
    assert codes(compare({**by_spec, "b": replace(by_spec["b"], loss=by_spec["b"].loss / 2)})) == ["different_losses"]
    with pytest.raises(ValueError, match="same days"):
        compare({**by_spec, **specs(499, c=1)})
