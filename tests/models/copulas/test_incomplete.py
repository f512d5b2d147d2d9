import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.spatial import distance

from models.copulas.incomplete.conditional import Conditional, Gaps, draw_gaps
from models.copulas.incomplete.estimation import complete_uniforms
from models.copulas.registry import fit_copula
from models.copulas.summary_parts import pairwise_tau
from models.specs import CopulaSpec

GAUSSIAN, STUDENT = CopulaSpec(family="gaussian"), CopulaSpec()


def market(assets, hedge=0.5):
    """Every correlation is 0.5, but that of the first two assets."""
    correlation = 0.5 + 0.5 * np.eye(assets)
    correlation[0, 1] = correlation[1, 0] = hedge
    return correlation


def sample(correlation, days, df=6, closed=0.0):
    """Cholesky's factor is the same on every processor. SciPy's own is not, where eigenvalues repeat as here."""
    spherical = stats.multivariate_t.rvs(shape=np.eye(len(correlation)), df=df, size=days, random_state=0)
    uniforms = stats.t.cdf(np.linalg.cholesky(correlation) @ spherical.T, df)
    return np.where(np.random.default_rng(1).random(uniforms.shape) < closed, np.nan, uniforms)


def names(uniforms):
    return [f"S{i}" for i in range(len(uniforms))]


def fit(spec, uniforms):
    return fit_copula(spec, uniforms, names(uniforms))


def notes(copula):
    return {note.code: note for note in copula.notes}


@pytest.mark.parametrize("df", [4, np.inf])
def test_the_likelihood_is_that_of_each_days_observed_assets(df):
    correlation = market(14, 0.9)
    uniforms = sample(correlation, 40, closed=0.4)
    uniforms[:10, :6] = np.nan
    uniforms[10:, :6] = sample(correlation, 6)[10:]
    expected = 0
    for day in uniforms.T:
        seen = ~np.isnan(day)
        x = stats.t.ppf(day[seen], df)
        expected += stats.multivariate_t.logpdf(x, shape=correlation[np.ix_(seen, seen)], df=df)
        expected -= stats.t.logpdf(x, df).sum()
    assert Conditional(correlation, Gaps(uniforms)).copula_log_likelihood(uniforms, df) == approx(expected, abs=1e-5)


def test_em_is_as_good_as_a_search_over_all_parameters():
    uniforms = sample(market(3, 0.9), 800, closed=0.2)
    copula, gaps = fit(STUDENT, uniforms), Gaps(uniforms)

    def loss(p):
        correlation = np.array([[1, p[0], p[1]], [p[0], 1, p[2]], [p[1], p[2], 1]])
        return -Conditional(correlation, gaps).copula_log_likelihood(uniforms, p[3])

    best = optimize.minimize(loss, [0.88, 0.5, 0.5, 6], method="Nelder-Mead", options={"xatol": 1e-2, "fatol": 1e-2})
    assert copula.log_likelihood == approx(-best.fun, abs=1.5)
    assert copula.df == approx(best.x[3], rel=0.1)


@pytest.mark.parametrize(
    "spec",
    [
        GAUSSIAN,
        STUDENT,
        CopulaSpec(family="auto"),
        CopulaSpec(dynamics="dcc"),
        CopulaSpec(family="gumbel"),
        CopulaSpec(family="vine", families=["student"]),
    ],
    ids=["gaussian", "student", "auto", "dcc", "gumbel", "vine"],
)
def test_holidays_change_no_familys_fit_much(spec):
    whole, ragged = (sample(market(3, 0.95), 1500, closed=closed) for closed in (0, 0.1))
    right, found = (fit(spec, uniforms).describe(uniforms, names(whole)) for uniforms in (whole, ragged))
    assert found.family == right.family
    assert found.tail_dependence.upper[0][1] == approx(right.tail_dependence.upper[0][1], abs=0.06)
    assert np.array(found.kendall_tau) == approx(np.array(right.kendall_tau), abs=0.02)


def test_twenty_days_of_an_asset_cost_the_others_nothing_and_are_not_overfitted():
    uniforms = sample(market(30), 5000)
    uniforms[-1, :-20] = np.nan
    copula = fit(GAUSSIAN, uniforms)
    assert copula.correlation[:-1, :-1] == approx(fit(GAUSSIAN, uniforms[:-1]).correlation, abs=1e-8)
    assert 1 / np.linalg.inv(copula.correlation)[-1, -1] == approx(0.5, abs=0.25)  # unshrunk, nothing would be left
    assert notes(copula)["correlation_shrunk"].assets == ("S29",)


def test_a_new_listing_that_copies_an_old_one_stays_a_hedge():
    uniforms = sample(market(30, 0.995), 1000, closed=0.03)
    uniforms[1, :-60] = np.nan
    assert np.sqrt(1 - fit(STUDENT, uniforms).correlation[0, 1]) == approx(np.sqrt(0.005), rel=0.25)


def test_assets_that_never_overlap_are_related_only_through_the_others():
    uniforms = sample(market(3), 2000)
    uniforms[0, :1000] = uniforms[1, 1000:] = np.nan
    copula = fit(STUDENT, uniforms)
    rho = copula.correlation
    assert (rho[0, 2], rho[1, 2]) == approx((0.5, 0.5), abs=0.06)
    assert rho[0, 1] == approx(rho[0, 2] * rho[1, 2])
    assert notes(copula)["no_overlap"].assets == ("S0", "S1")
    assert fit(STUDENT, uniforms[:2]).correlation == approx(np.eye(2))
    assert copula.describe(uniforms, names(uniforms)).independence_tests.p_value[0][1] == 1


def test_a_small_overlap_is_enough_to_find_a_close_pair():
    uniforms = sample(market(2, 0.9), 2000)
    uniforms[0, :950] = uniforms[1, 1050:] = np.nan
    assert fit(GAUSSIAN, uniforms).correlation[0, 1] == approx(0.9, abs=0.04)


def test_copies_with_different_holidays_are_one_series():
    uniforms = sample(market(2), 300)[[0, 1, 0]]
    uniforms[2] = 1 - uniforms[2]
    uniforms[0, :50] = uniforms[2, 50:90] = np.nan
    copula = fit(STUDENT, uniforms)
    assert "S2 mirrors S0" in notes(copula)["identical_series"].message
    assert copula.log_likelihood == approx(fit(STUDENT, sample(market(2), 300)).log_likelihood)


def test_ties_are_counted_among_an_assets_own_days():
    uniforms = sample(market(2), 1000)
    uniforms[1, :800], uniforms[1, 800:870] = np.nan, 0.5
    assert notes(fit(GAUSSIAN, uniforms))["tied_ranks"].assets == ("S1",)


def test_tau_is_that_of_the_shared_days():
    uniforms = sample(market(4, -0.2), 300, closed=0.3)
    expected = [[stats.kendalltau(x, y, nan_policy="omit").statistic for x in uniforms] for y in uniforms]
    assert pairwise_tau(uniforms) == approx(np.array(expected))


def test_completed_days_keep_their_values_and_follow_the_copula():
    uniforms = sample(market(3, 0.9), 6000, df=4, closed=0.3)
    whole = complete_uniforms(uniforms)
    assert np.array_equal(whole[~np.isnan(uniforms)], uniforms[~np.isnan(uniforms)])
    x = stats.t.ppf(whole[:, np.isnan(uniforms).any(axis=0)], 4)
    assert stats.kstest((x[0] - x[1]) / np.sqrt(0.2), stats.t(4).cdf).statistic < 0.025


def test_a_days_draw_does_not_depend_on_other_days():
    uniforms = sample(market(3), 100, closed=0.3)
    whole = draw_gaps(uniforms, market(3), 5, seed=3)
    assert draw_gaps(uniforms[:, 20:60], market(3), 5, seed=3, first_day=20) == approx(whole[:, 20:60])


def test_a_dcc_advances_over_gaps_alike_in_one_update_or_several():
    uniforms = sample(market(3), 330, closed=0.2)
    copula = fit(CopulaSpec(dynamics="dcc"), uniforms[:, :300])
    stepwise = copula.advance(uniforms[:, 300:311]).advance(uniforms[:, 311:])
    assert stepwise.state == approx(copula.advance(uniforms[:, 300:]).state, rel=1e-10)
    assert "copula_rows_completed" in notes(copula)


@pytest.mark.parametrize(("df", "lowest", "highest"), [(6, 4.5, 8), (np.inf, 60, 300)])
def test_df_is_recovered_from_more_assets_than_days(df, lowest, highest):
    ranks = stats.rankdata(sample(market(150), 120, df), axis=1) / 121
    assert lowest <= fit(STUDENT, ranks).df <= highest


@pytest.mark.parametrize(("spec", "closed"), [(STUDENT, 0), (STUDENT, 0.05), (CopulaSpec(dynamics="dcc"), 0)])
def test_a_wide_panel_keeps_its_hedge_and_has_no_other_that_looks_safe(spec, closed):
    uniforms = sample(market(120, 0.99), 120, closed=closed)
    copula = fit(spec, uniforms)
    correlation = np.array(copula.describe(uniforms, names(uniforms)).parameters.correlation)
    assert np.sqrt(1 - correlation[0, 1]) == approx(0.1, rel=0.25)
    assert np.linalg.eigvalsh(correlation)[1] > 0.3  # 0.5 in truth, and 0 in the sample
    assert "correlation_shrunk" in notes(copula)


def test_ample_returns_or_shrinkage_turned_off_leave_the_sample_correlation():
    uniforms = sample(market(20), 400)
    for spec, days in ((GAUSSIAN, 400), (CopulaSpec(family="gaussian", shrinkage=False), 60)):
        cosines = 1 - distance.cdist(*[stats.norm.ppf(uniforms[:, :days])] * 2, "cosine")
        assert fit(spec, uniforms[:, :days]).correlation == approx(cosines, abs=1e-8)
