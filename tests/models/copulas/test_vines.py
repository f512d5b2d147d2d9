from itertools import combinations, permutations

import numpy as np
import pytest
import pyvinecopulib as pv
from pytest import approx
from scipy import stats
from scipy.sparse.csgraph import minimum_spanning_tree

from benchmarks.baseline import vine_aic
from models.copulas.registry import check_copula, fit_copula
from models.copulas.vines.spanning import maximum_spanning_path, maximum_spanning_tree
from models.errors import InputError
from models.numerics.draws import Draws
from models.specs import CopulaSpec

NAMES = ["A", "B", "C", "D", "E"]


def names(size):
    return [f"S{i}" for i in range(size)]


def factor_sample(size, days, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, days)) + rng.uniform(0.5, 1.2, (size, 1)) * rng.normal(size=days)
    return stats.rankdata(x, axis=1) / (days + 1)


@pytest.fixture(scope="module")
def uniforms():
    """Skewed shocks with loadings of both signs, so that the vine has asymmetric and rotated edges."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=(5, 3)) @ rng.exponential(size=(3, 500)) + 0.7 * rng.normal(size=(5, 500))
    return stats.rankdata(x, axis=1) / 501


def test_selection_reaches_pyvinecopulibs_aic(uniforms):
    summary = fit_copula(CopulaSpec(family="vine"), uniforms, NAMES).describe(uniforms, NAMES)
    assert summary.aic == approx(vine_aic(uniforms.T, threads=1), rel=0.002)
    assert {edge.rotation for edge in summary.edges} & {90, 270}


def test_the_reported_edges_are_enough_to_undo_the_draws(uniforms):
    """Run forward through the summary with pyvinecopulib's pair copulas, the draws have the vine's own density."""
    fit = fit_copula(CopulaSpec(family="vine"), uniforms, NAMES)
    drawn = fit.draw(Draws(0, 8192), {})
    known, total = {(name, frozenset()): row for name, row in zip(NAMES, drawn, strict=True)}, 0
    for edge in fit.describe(uniforms, NAMES).edges:
        (first, second), given = edge.pair, frozenset(edge.given)
        pair = pv.Bicop()
        if edge.parameters:
            parameters = np.array([*edge.parameters.values()])[:, None]
            pair = pv.Bicop.from_family(pv.BicopFamily[edge.family], edge.rotation, parameters)
        data = np.column_stack([known[first, given], known[second, given]])
        known[second, given | {first}], known[first, given | {second}] = pair.hfunc1(data), pair.hfunc2(data)
        total += np.log(pair.pdf(data))
        assert stats.kendalltau(*data.T).statistic == approx(edge.tau, abs=0.012)
        assert abs(stats.kendalltau(data[:, 0], pair.hfunc1(data)).statistic) < 0.012
    assert fit.log_density(drawn) == approx(total, abs=1e-4)


def test_a_c_vine_is_stars_around_the_most_dependent_asset_and_a_d_vine_is_a_path(uniforms):
    c, d = (fit_copula(CopulaSpec(family="vine", structure=kind), uniforms, NAMES) for kind in "cd")
    root = np.argmax([sum(abs(stats.kendalltau(x, y).statistic) for y in uniforms) for x in uniforms])
    assert all(root in edge.pair for edge in c.trees[0])
    assert all(len({edge.given for edge in tree}) == 1 for tree in c.trees)
    assert sorted(np.bincount([asset for edge in d.trees[0] for asset in edge.pair])) == [1, 1, 2, 2, 2]
    for vine in (c, d):
        assert sorted(edge.pair for tree in vine.trees for edge in tree) == list(combinations(range(5), 2))


def test_a_refit_keeps_the_structure_and_families(uniforms):
    spec = CopulaSpec(family="vine")
    first = fit_copula(spec, uniforms[:, :250], NAMES)
    second = fit_copula(spec, uniforms, NAMES, first, reselect=False)

    def choices(vine):
        return [(e.pair, e.given, e.copula.family, e.copula.rotation) for tree in vine.trees for e in tree]

    assert choices(second) == choices(first) != choices(fit_copula(spec, uniforms, NAMES, first))
    assert second.log_likelihood == approx(second.log_density(uniforms).sum())
    assert second.log_likelihood > first.log_density(uniforms).sum() + 1


@pytest.mark.parametrize("structure", "rcd")
@pytest.mark.parametrize("truncation", [None, 1, 2])
def test_a_gaussian_vine_is_conditioned_as_the_normal_is_or_refuses(structure, truncation):
    spec = CopulaSpec(family="vine", structure=structure, families=["gaussian"], truncation=truncation)
    fit = fit_copula(spec, factor_sample(5, 400), NAMES)
    covariance = np.cov(stats.norm.ppf(fit.draw(Draws(0, 16384), {})))
    offered = [{*edge.pair, *edge.given} for tree in fit.trees for edge in tree]
    refused = 0
    for held in (list(held) for size in (1, 2, 3) for held in combinations(range(5), size)):
        scores = np.array([-2, 1, -1])[: len(held)]
        try:
            drawn = fit.draw(Draws(0, 2048), dict(zip(held, stats.norm.cdf(scores), strict=True)))
        except InputError as error:
            assert len(held) > 1 and set(held) not in offered and "any one asset" in error.detail
            refused += 1
            continue
        slopes = np.linalg.solve(covariance[np.ix_(held, held)], covariance[held])
        assert stats.norm.ppf(drawn).mean(axis=1) == approx(scores @ slopes, abs=0.01)
        assert np.cov(stats.norm.ppf(drawn)) == approx(covariance - covariance[held].T @ slopes, abs=0.02)
    assert refused


@pytest.mark.parametrize("truncation", [1, 3, None])
def test_the_truncation_note_gives_the_volatility_that_draws_really_keep(truncation):
    uniforms = factor_sample(24, 1000)
    spec = CopulaSpec(family="vine", families=["gaussian", "independence"], truncation=truncation)
    fit = fit_copula(spec, uniforms, names(24))
    kept = stats.norm.ppf(fit.draw(Draws(0, 8192), {})).sum(axis=0).std() / stats.norm.ppf(uniforms).sum(axis=0).std()
    (note,) = fit.notes
    assert int(note.message.split("about ")[1].split("%")[0]) == approx(100 * kept, abs=2)
    assert ("understated" in note.message) == (truncation is not None)
    assert len(fit.trees) == truncation or (len(fit.trees) < 23 and kept > 0.98)


def test_risk_lost_to_independent_edges_is_noted_without_truncation():
    spec = CopulaSpec(family="vine", families=["gaussian", "independence"], criterion="bic")
    (note,) = fit_copula(spec, factor_sample(20, 150), names(20)).notes
    assert note.code == "vine_too_sparse" and "understated" in note.message


def test_automatic_truncation_stops_where_the_dependence_ends():
    x = np.random.default_rng(0).normal(size=(6, 2000)).cumsum(axis=0)
    spec = CopulaSpec(family="vine", truncation="auto")
    (tree,) = fit_copula(spec, stats.rankdata(x, axis=1) / 2001, names(6)).trees
    assert sorted(edge.pair for edge in tree) == [(i, i + 1) for i in range(5)]


def test_a_vine_too_large_to_fit_is_refused_with_the_most_trees_it_can_have():
    with pytest.raises(InputError, match="at most 46 trees"):
        check_copula(CopulaSpec(family="vine", truncation=100), 452, 1257)


def test_dependence_beyond_a_familys_bound_is_noted():
    x = np.random.default_rng(0).normal(size=(2, 300))
    x[1] = x[0] + 0.02 * x[1]
    fit = fit_copula(CopulaSpec(family="vine", families=["frank"]), stats.norm.cdf(x), NAMES[:2])
    assert "A/B are more dependent" in fit.notes[0].message


def test_the_heaviest_tree_and_path_match_exhaustive_answers():
    weights = np.random.default_rng(0).random((7, 7))
    weights += weights.T
    assert sum(weights[link] for link in maximum_spanning_tree(weights)) == approx(
        -minimum_spanning_tree(-weights).sum()
    )
    orders = np.array(list(permutations(range(7))))
    assert sum(weights[link] for link in maximum_spanning_path(weights)) == approx(
        weights[orders[:, :-1], orders[:, 1:]].sum(1).max()
    )


def test_a_long_path_finds_the_order_of_points_on_a_line():
    places = np.random.default_rng(0).permutation(40)
    links = maximum_spanning_path(np.exp(-np.abs(places[:, None] - places) / 20))
    assert [abs(places[i] - places[j]) for i, j in links] == [1] * 39
