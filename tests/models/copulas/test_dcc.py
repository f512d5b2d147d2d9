from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from benchmarks.copula_recovery import dcc_scores, equicorrelation
from models.copulas.dcc.copula import DccCopula, HistoryPaths
from models.copulas.dcc.recursion import Recursion
from models.copulas.registry import fit_copula
from models.numerics.draws import Draws
from models.specs import CopulaSpec

SPEC = CopulaSpec(dynamics="dcc")


def simulated(size, days, a=0.04, b=0.93, seed=0):
    scores = dcc_scores(np.random.default_rng(seed), size, days, a, b, df=7)
    return stats.t.cdf(scores * np.sqrt(7 / 5), 7), [str(i) for i in range(size)]


def correlation(state):
    scale = np.sqrt(np.diagonal(state, axis1=-1, axis2=-2))
    return state / scale[..., None] / scale[..., None, :]


def moved(copula, state, x):
    cap = stats.t.isf(1e-4, copula.df or np.inf)
    x = np.clip(x, -cap, cap)
    return (1 - copula.a - copula.b) * copula.target + copula.a * x[..., None] * x[..., None, :] + copula.b * state


@pytest.mark.parametrize(("size", "family"), [(3, "student"), (3, "gaussian"), (27, "student")])
def test_likelihood_and_state_match_a_plain_loop(size, family):
    uniforms, names = simulated(size, 300)
    uniforms[0, 100] = 1e-8
    fit = fit_copula(CopulaSpec(family=family, dynamics="dcc"), uniforms, names)
    df, state, total = fit.df or np.inf, fit.target, 0
    for x in stats.t.ppf(uniforms.T, df):
        total += stats.multivariate_t.logpdf(x, shape=correlation(state), df=df) - stats.t.logpdf(x, df).sum()
        state = moved(fit, state, x)
    assert fit.log_likelihood == approx(total, abs=1e-4)
    assert fit.state == approx(state)


@pytest.mark.parametrize("size", [4, 30])
def test_parameters_are_recovered_within_their_standard_errors(size):
    uniforms, names = simulated(size, 2500)
    fit = fit_copula(SPEC, uniforms, names)
    summary = fit.describe(uniforms, names)
    found, errors = summary.parameters, summary.standard_errors
    assert errors.a < 0.006 and errors.b < 0.012 and errors.df < 1
    assert found.a == approx(0.04, abs=3 * errors.a)
    assert found.b == approx(0.93, abs=3 * errors.b)
    assert found.df == approx(7, abs=3 * errors.df)
    rho = found.next_correlation[0][1]
    tail = 2 * stats.t.cdf(-np.sqrt((found.df + 1) * (1 - rho) / (1 + rho)), found.df + 1)
    assert (summary.family, summary.tail_dependence.lower[0][1]) == ("student", approx(tail, abs=1e-6))
    assert ("composite_likelihood" in {note.code for note in fit.notes}) == (size > 25)


def test_the_standard_error_of_df_is_that_of_its_estimates():
    fits = [(fit_copula(SPEC, *data), data) for data in (simulated(4, 800, seed=seed) for seed in range(24))]
    errors = [fit.describe(*data).standard_errors.df / fit.df for fit, data in fits]
    assert np.median(errors) == approx(np.log([fit.df for fit, _ in fits]).std(ddof=1), rel=0.35)


def test_a_gaussian_dcc_has_no_df():
    data = simulated(3, 300)
    summary = fit_copula(CopulaSpec(family="gaussian", dynamics="dcc"), *data).describe(*data)
    assert (summary.family, summary.parameters.df, summary.standard_errors.df) == ("gaussian", None, None)


@pytest.mark.parametrize("a", [0.0, 0.04])
def test_bic_prefers_dcc_only_when_the_correlation_moves(a):
    uniforms, names = simulated(3, 1500, a=a)
    static, dynamic = (fit_copula(spec, uniforms, names).describe(uniforms, names) for spec in (CopulaSpec(), SPEC))
    assert (dynamic.bic < static.bic) == (a > 0)


def test_advancing_equals_filtering_the_longer_series():
    uniforms, names = simulated(3, 420)
    fit = fit_copula(SPEC, uniforms[:, :400], names)
    state = fit.state
    for x in stats.t.ppf(uniforms[:, 400:].T, fit.df):
        state = moved(fit, state, x)
    later = fit.advance(uniforms[:, 400:401]).advance(uniforms[:, 401:])
    summary = later.moved(fit.describe(uniforms[:, :400], names))
    assert np.array(summary.parameters.next_correlation) == approx(correlation(state))
    assert replace(later, state=fit.state).draw(Draws(0, 64), {}) == approx(fit.draw(Draws(0, 64), {}))


@pytest.mark.parametrize(("size", "df"), [(3, None), (3, 5.0), (17, 5.0)])
def test_each_path_is_drawn_from_its_own_recursion(size, df):
    """Whitened by the correlation that its own past implies, a path's next scores are spherical."""
    target, state = equicorrelation(size, 0.2), equicorrelation(size, 0.8)
    copula, nu = DccCopula(a=0.2, b=0.7, df=df, target=target, state=state, log_likelihood=0), df or np.inf
    for day, uniforms in enumerate(islice(copula.path(Draws(0, 4096), {0: 0.001}), 5)):
        x = stats.t.ppf(uniforms.T, nu)
        if day:
            distance = np.einsum("pi,pi->p", x, np.linalg.solve(correlation(state), x[..., None])[..., 0])
            law = stats.f(size, df, scale=size) if df else stats.chi2(size)
            assert stats.kstest(distance, law.cdf).statistic < 0.02
        state = moved(copula, state, x)


def test_shocks_older_than_the_memory_still_count_when_paths_share_them():
    rng, count = np.random.default_rng(0), 20000
    recursion, state = Recursion(0.02, 0.975, equicorrelation(3, 0.1)), equicorrelation(3, 0.5)
    paths, shocks = HistoryPaths(recursion, state, count, rng), rng.normal(size=(3, 50))
    shocks[:, :10] = [[3], [-3], [1]]
    for x in shocks.T:
        drawn = paths.step(np.repeat(x[:, None], count, axis=1), rng.normal(size=(3, count)))
    assert np.cov(drawn) == approx(correlation(recursion.after(state, shocks)), abs=0.03)
