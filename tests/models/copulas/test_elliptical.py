import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from models.copulas.correlation import market_factor
from models.copulas.elliptical import EllipticalCopula
from models.copulas.registry import check_copula, fit_copula
from models.errors import FitError, InputError
from models.numerics.draws import Draws
from models.numerics.tabulated import log_gamma_quantile
from models.specs import CopulaSpec

R = np.array([[1, 0.7, -0.3, 0.2], [0.7, 1, -0.1, 0.4], [-0.3, -0.1, 1, 0.3], [0.2, 0.4, 0.3, 1]])
NAMES = ["A", "B", "C", "D"]


def sample(df, days, seed=0):
    return stats.t.cdf(stats.multivariate_t.rvs(shape=R, df=df, size=days, random_state=seed).T, df)


def scipy_log_density(uniforms, correlation, df):
    x = stats.t.ppf(uniforms, df)
    return stats.multivariate_t.logpdf(x.T, shape=correlation, df=df) - stats.t.logpdf(x, df).sum(axis=0)


@pytest.mark.parametrize("df", [None, 2.5, 30])
def test_density_matches_scipy(df):
    uniforms = sample(4, 200)
    got = EllipticalCopula(correlation=R, df=df, log_likelihood=0).log_density(uniforms)
    assert got == approx(scipy_log_density(uniforms, R, df or np.inf), abs=1e-6)


def test_student_fit_is_as_good_as_a_search_over_all_parameters():
    uniforms = stats.rankdata(sample(5, 500)[:3], axis=1) / 501
    fit = fit_copula(CopulaSpec(), uniforms, NAMES[:3])

    def loss(p):
        return -scipy_log_density(uniforms, np.array([[1, p[0], p[1]], [p[0], 1, p[2]], [p[1], p[2], 1]]), p[3]).sum()

    best = optimize.minimize(loss, [0.7, -0.3, -0.1, 5], method="Nelder-Mead")
    assert fit.log_likelihood == approx(-best.fun, abs=0.1)
    assert fit.df == approx(best.x[3], rel=0.03)


def test_standard_errors_match_the_spread_over_samples():
    samples = [sample(5, 1000, seed) for seed in range(100)]
    fits = [fit_copula(CopulaSpec(), uniforms, NAMES) for uniforms in samples]
    errors = [fit.describe(uniforms, NAMES).standard_errors for fit, uniforms in zip(fits, samples, strict=True)]
    assert np.mean([error.df for error in errors]) == approx(np.std([fit.df for fit in fits]), rel=0.2)
    assert errors[0].correlation[0][1] == approx(np.std([fit.correlation[0, 1] for fit in fits]), rel=0.2)


@pytest.mark.parametrize("df", [None, 4])
def test_conditional_draws_match_the_closed_form(df):
    nu, held, free, levels = df or np.inf, [1, 2], [0, 3], np.array([0.001, 0.8])
    drawn = EllipticalCopula(correlation=R, df=df, log_likelihood=0).draw(Draws(0, 65536), {2: 0.8, 1: 0.001})
    y, inverse = stats.t.ppf(levels, nu), np.linalg.inv(R[np.ix_(held, held)])
    slopes = R[np.ix_(free, held)] @ inverse
    scatter = R[np.ix_(free, free)] - slopes @ R[np.ix_(held, free)]
    scatter *= (df + y @ inverse @ y) / (df + 2) if df else 1
    for weights in np.array([[1, 0], [0, 1], [1, -1]]):
        law = stats.t(nu + 2, weights @ slopes @ y, np.sqrt(weights @ scatter @ weights))
        assert stats.kstest(weights @ stats.t.ppf(drawn[free], nu), law.cdf).statistic < 0.003


def test_student_tail_dependence_is_the_published_one():
    """Demarta and McNeil (2005), table 1."""
    copula = EllipticalCopula(correlation=np.array([[1, 0.5], [0.5, 1]]), df=4, log_likelihood=0)
    assert copula.tail_dependence().lower[0][1] == approx(0.25, abs=0.005)


def test_the_factor_puts_the_market_on_the_first_coordinate_and_is_continuous():
    factor = market_factor(R)
    assert factor @ factor.T == approx(R)
    assert factor.sum(axis=0) == approx([np.sqrt(R.sum()), 0, 0, 0])
    nudge = 1e-9 * (R - np.eye(4))
    assert market_factor(np.eye(4) + nudge) == approx(market_factor(np.eye(4) - nudge), abs=1e-8)


@pytest.mark.parametrize("shape", [1 / 28, 0.2, 0.51, 1, 4, 150, 1e4])
def test_tabulated_gamma_quantiles_match_scipy(shape):
    scores = np.linspace(-6.3, 5, 1001)
    assert log_gamma_quantile(scores, shape) == approx(np.log(stats.gamma.ppf(stats.norm.cdf(scores), shape)), abs=1e-6)


@pytest.mark.parametrize("unequal", [1, 1.01])
def test_collinear_scores_are_repaired_with_a_note_that_names_them(unequal):
    x = np.random.default_rng(0).normal(size=(4, 500))
    x[2] = x[0] - x[1]
    x = stats.zscore(x, axis=1) * np.array([[unequal], [1], [1], [1]])
    fit, auto = (fit_copula(CopulaSpec(family=family), stats.norm.cdf(x), NAMES) for family in ("gaussian", "auto"))
    assert np.linalg.eigvalsh(auto.correlation)[0] < 1e-3
    assert "as A, B, C determine one another" in fit.notes[0].message
    assert fit.correlation == approx(np.corrcoef(x), abs=1e-3)
    assert np.linalg.eigvalsh(fit.correlation)[0] > 0


def test_days_on_which_nothing_moves_do_not_break_the_student_fit():
    uniforms = sample(5, 6000)
    uniforms[:, :4000] = 0.5
    fit = fit_copula(CopulaSpec(), uniforms, NAMES)
    assert fit.correlation == approx(R, abs=0.08)
    assert {note.code for note in fit.notes} == {"copula_on_bound", "tied_ranks"}
    assert fit.describe(uniforms, NAMES).standard_errors.df is None


def test_a_short_sample_is_refused_with_the_count_and_the_minimum():
    with pytest.raises(InputError, match="at least 30 returns; the sample has 12"):
        check_copula(CopulaSpec(), 2, 12)


@pytest.mark.parametrize("value", [0.5, np.nan])
def test_constant_or_undefined_uniforms_fail_by_name(value):
    uniforms = sample(5, 100)
    uniforms[2] = value
    with pytest.raises(FitError, match="margins of C"):
        fit_copula(CopulaSpec(), uniforms, NAMES)


@pytest.mark.parametrize("family", ["student", "clayton"])
def test_a_chain_of_daily_refits_draws_what_cold_fits_draw(family):
    """A warm start that is near enough is kept, and must not lag further behind as the days pass."""
    uniforms, spec, draws, warm = sample(5, 1040)[[0, 1, 3]], CopulaSpec(family=family), Draws(0, 256), None
    for day in range(40):
        warm = fit_copula(spec, uniforms[:, day : day + 1000], NAMES[:3], warm)
        if day % 13 == 0:
            cold = fit_copula(spec, uniforms[:, day : day + 1000], NAMES[:3])
            assert warm.draw(draws, {}) == approx(cold.draw(draws, {}), abs=5e-4)


@pytest.mark.parametrize("df", [2, 2.5, 30, 300])
def test_tail_dependence_matches_its_formula_up_to_both_extremes(df):
    for rho in (-1, -0.999, -0.3, 0, 0.7, 0.999999):
        copula = EllipticalCopula(correlation=np.array([[1, rho], [rho, 1]]), df=df, log_likelihood=0)
        expected = 2 * stats.t.cdf(-np.sqrt((df + 1) * (1 - rho) / max(1 + rho, 1e-300)), df + 1)
        assert copula.tail_dependence().lower[0][1] == approx(expected, abs=1e-6)
