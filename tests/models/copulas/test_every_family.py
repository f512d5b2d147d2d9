"""Properties that every copula has."""

from functools import cache
from itertools import islice

import numpy as np
import pytest
from pydantic import TypeAdapter
from pytest import approx
from scipy import stats

from benchmarks.copula_recovery import dcc_scores
from models.arrays import ArrayBytes
from models.copulas.registry import AnyCopula, fit_copula
from models.copulas.summary import CopulaSummary
from models.diagnostics.kendall import kendall_matrix
from models.errors import InputError
from models.numerics.draws import Draws
from models.specs import CopulaSpec

SPECS = {
    "gaussian": CopulaSpec(family="gaussian"),
    "student": CopulaSpec(),
    "clayton": CopulaSpec(family="clayton"),
    "gumbel 180": CopulaSpec(family="gumbel", rotation=180),
    "frank": CopulaSpec(family="frank"),
    "auto": CopulaSpec(family="auto"),
    "gaussian dcc": CopulaSpec(family="gaussian", dynamics="dcc"),
    "student dcc": CopulaSpec(dynamics="dcc"),
    "r vine": CopulaSpec(family="vine"),
    "c vine": CopulaSpec(family="vine", structure="c", criterion="bic"),
    "truncated d vine": CopulaSpec(family="vine", structure="d", truncation=2),
}
NAMES = ["A", "B", "C", "D"]
SCORES = dcc_scores(np.random.default_rng(0), 4, 800, a=0.04, b=0.9, df=6)
DRAWS = Draws(seed=1, scenarios=16384)


def ranks(x):
    return np.ascontiguousarray(stats.rankdata(x, axis=1) / (x.shape[1] + 1))


UNIFORMS = ranks(SCORES)


@cache
def fitted(name):
    return fit_copula(SPECS[name], UNIFORMS, NAMES)


def stored_and_read(copula):
    adapter, arrays = TypeAdapter(AnyCopula), ArrayBytes()
    return adapter.validate_json(adapter.dump_json(copula, context=arrays), context=arrays)


def codes(copula):
    return {note.code for note in copula.notes}


@pytest.fixture(params=SPECS)
def name(request):
    return request.param


def test_every_day_of_a_path_has_uniform_margins_and_is_unrelated_to_the_last(name):
    days = list(islice(fitted(name).path(DRAWS, {}), 3))
    assert np.array_equal(days[0], fitted(name).draw(DRAWS, {}))
    for day in days:
        assert day.min() > 0 and day.max() < 1
        assert max(stats.kstest(row, "uniform").statistic for row in day) < 0.012
    assert abs(np.corrcoef(days[1][0], days[2][0])[0, 1]) < 0.03


def test_a_block_is_the_same_whichever_others_are_drawn_with_it(name):
    whole, part = Draws(3, 1001), Draws(3, 1001, range(2, 5))
    days = zip(fitted(name).path(whole, {1: 0.1}), fitted(name).path(part, {1: 0.1}), strict=True)
    for all_blocks, some in islice(days, 3):
        np.testing.assert_allclose(some, all_blocks[:, part.columns], rtol=1e-9)


def test_a_stored_copula_draws_and_describes_as_before(name):
    copula = fitted(name)
    before = copula.draw(DRAWS, {0: 0.05})
    read = stored_and_read(copula)
    assert np.array_equal(read.draw(DRAWS, {0: 0.05}), before)
    assert np.array_equal(next(islice(read.path(DRAWS, {}), 1, 2)), next(islice(copula.path(DRAWS, {}), 1, 2)))
    assert read.describe(UNIFORMS, NAMES) == copula.describe(UNIFORMS, NAMES)


def test_a_refit_to_its_own_draws_has_the_same_dependence(name):
    drawn = fitted(name).draw(DRAWS, {})
    sample = drawn[:, np.random.default_rng(0).choice(DRAWS.count, 5000, replace=False)].copy()
    again = fit_copula(SPECS[name], sample, NAMES)
    assert kendall_matrix(again.draw(DRAWS, {})) == approx(kendall_matrix(drawn), abs=0.03)


@pytest.mark.parametrize("asset", range(4))
def test_conditional_draws_match_free_draws_that_fall_near_the_condition(name, asset):
    free = fitted(name).draw(Draws(2, 65536), {})
    near = free[:, np.abs(free[asset] - 0.1) < 0.02]
    held = fitted(name).draw(DRAWS, {asset: 0.1})
    assert (held[asset] == 0.1).all()
    for other in set(range(4)) - {asset}:
        assert stats.ks_2samp(held[other], near[other]).statistic < 0.03
    others = np.arange(4) != asset
    assert np.corrcoef(held[others]) == approx(np.corrcoef(near[others]), abs=0.06)


def test_all_assets_can_be_held_even_at_the_very_ends(name):
    drawn = fitted(name).draw(Draws(0, 64), {0: 0.0, 1: 0.3, 2: 1.0, 3: 0.9})
    assert drawn.T.tolist() == [[1e-10, 0.3, 1 - 1e-10, 0.9]] * 64


def test_a_warm_start_reaches_the_same_likelihood_as_a_cold_one(name):
    earlier = fit_copula(SPECS[name], ranks(SCORES[:, :-20]), NAMES)
    warm = fit_copula(SPECS[name], UNIFORMS, NAMES, earlier)
    assert warm.log_likelihood == approx(fitted(name).log_likelihood, abs=0.01)


def test_the_summary_is_plain_json_with_the_textbook_criteria(name):
    summary = fitted(name).describe(UNIFORMS, NAMES)
    assert CopulaSummary.model_validate_json(summary.model_dump_json()) == summary
    assert None not in summary.model_dump()["parameters"].values()
    assert summary.bic - summary.aic == approx(summary.parameter_count * (np.log(800) - 2))
    assert summary.kendall_tau[0][1] == approx(stats.kendalltau(*UNIFORMS[:2]).statistic)


def test_progress_rises_to_one_and_can_stop_the_fit(name):
    seen = []
    fit_copula(SPECS[name], UNIFORMS, NAMES, progress=seen.append)
    assert seen == sorted(seen) and seen[0] >= 0 and seen[-1] == 1

    def cancel(_done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_copula(SPECS[name], UNIFORMS, NAMES, progress=cancel)


def test_one_asset_is_drawn_uniformly(name):
    copula = stored_and_read(fit_copula(SPECS[name], UNIFORMS[:1], ["A"]))
    assert stats.kstest(copula.draw(DRAWS, {})[0], "uniform").statistic < 0.001
    assert copula.describe(UNIFORMS[:1], ["A"]).family == "independence"


def test_repeated_and_mirrored_assets_follow_their_twins(name):
    uniforms = np.array([UNIFORMS[0], UNIFORMS[1], UNIFORMS[0], UNIFORMS[2], UNIFORMS[3], 1 - UNIFORMS[1]])
    names = ["A", "B", "A2", "C", "D", "notB"]
    copula = stored_and_read(fit_copula(SPECS[name], uniforms, names))
    assert "A2 repeats A, notB mirrors B" in copula.notes[0].message
    drawn = copula.draw(DRAWS, {5: 0.75})
    assert np.array_equal(drawn[[0, 1, 3, 4]], fitted(name).draw(DRAWS, {1: 0.25}))
    assert np.array_equal(drawn[2], drawn[0]) and (drawn[5] == 0.75).all()
    summary = copula.describe(uniforms, names)
    assert np.array(summary.kendall_tau) == approx(kendall_matrix(uniforms))
    assert summary.tail_dependence.lower[0][2] == 1
    moved = copula.advance(uniforms[:, :5])
    assert moved.moved(summary).parameters == moved.describe(uniforms, names).parameters
    with pytest.raises(InputError, match="only one of them"):
        copula.draw(DRAWS, {0: 0.01, 2: 0.5})


def test_half_the_returns_at_zero_give_a_fit_and_a_note(name):
    scores = SCORES.copy()
    scores[0, ::2] = 0
    copula = fit_copula(SPECS[name], ranks(scores), NAMES)
    assert "returns of A are tied" in copula.notes[-1].message
    assert 0.1 < kendall_matrix(copula.draw(DRAWS, {}))[0, 1] < 0.5


def test_uniforms_of_exactly_zero_and_one_do_not_upset_the_fit(name):
    uniforms = UNIFORMS.copy()
    uniforms[0, 5], uniforms[1, 90] = 0, 1
    drawn = fit_copula(SPECS[name], uniforms, NAMES).draw(DRAWS, {})
    assert kendall_matrix(drawn) == approx(kendall_matrix(fitted(name).draw(DRAWS, {})), abs=0.06)


def test_more_assets_than_days_are_fitted_or_without_shrinkage_refused_with_the_counts(name):
    rng = np.random.default_rng(0)
    uniforms, names = ranks(rng.normal(size=(32, 30)) + rng.normal(size=30)), [f"S{i}" for i in range(32)]
    spec = SPECS[name].model_copy(update={"families": ["gaussian"], "truncation": None, "shrinkage": False})
    if spec.family in ("gaussian", "student", "auto"):
        shrunk = fit_copula(SPECS[name], uniforms, names)
        assert 0.1 < np.median(kendall_matrix(shrunk.draw(Draws(0, 1024), {}))) < 0.5
        assert "correlation_shrunk" in codes(shrunk)
    if spec.family in ("gaussian", "student"):
        with pytest.raises(InputError, match="32 assets needs at least 42 returns; the sample has 30"):
            fit_copula(spec, uniforms, names)
    else:
        copula = fit_copula(spec, uniforms, names)
        assert 0.1 < np.median(kendall_matrix(copula.draw(Draws(0, 1024), {}))) < 0.5
        assert codes(copula) >= {"vine": {"vine_truncated"}, "auto": {"few_observations"}}.get(spec.family, set())
