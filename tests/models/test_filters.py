import math
from datetime import date

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from pytest import approx
from scipy import stats
from scipy.optimize import approx_fprime
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import pacf

from models.diagnostics.residuals import diagnose
from models.errors import InputError
from models.filters.fit import FilterFitter
from models.filters.likelihood import FilterLikelihood
from models.filters.select import check_filter, fit_filter
from models.filters.structure import Structure
from models.filters.summary import describe_filter
from models.specs import FilterSpec
from tests.models.markets import codes, garch_returns, market

SP500 = market().column(0)
VALUES = {"mu": 0.02, "ar1": 0.2, "ar3": -0.1, "ma1": 0.1, "ma2": -0.2, "break": 0.05, "omega": 0.04, "df": 1 / 6}
VALUES |= {"alpha1": 0.06, "alpha2": 0.03, "gamma1": 0.05, "gamma2": -0.02, "beta1": 0.5, "beta2": 0.3, "skew": -0.2}
STRUCTURES = [
    Structure((1,), (), "garch", 1, 1, "normal"),
    Structure((1, 3), (2,), "gjr", 2, 2, "student", True),
    Structure((), (1,), "egarch", 2, 2, "skew_student"),
    Structure((1,), (1, 2), "egarch", 1, 1, "normal", True),
    Structure((), (), "gjr", 1, 0, "skew_student"),
]


def named(fitted):
    return dict(zip(fitted.structure.names, fitted.parameters, strict=True))


def plain_filter(y, p, exponential, break_at, presample):
    """The textbook recursions, day by day. The first `presample` days set the pre-sample values."""
    e, h = [], []

    def terms(group):
        return [(int(name[len(group) :]), v) for name, v in p.items() if name.rstrip("0123456789") == group]

    for t in range(len(y)):
        mean = p["mu"] + (p.get("break", 0) if t >= break_at else 0)
        mean += sum(v * (y[t - i] if t >= i else y[:presample].mean()) for i, v in terms("ar"))
        e.append(y[t] - mean - sum(v * e[t - i] for i, v in terms("ma") if t >= i))
    s2 = np.mean(np.square(e[:presample]))
    for t in range(len(y)):
        past = [h[t - i] if t >= i else s2 for i in range(1, 3)]
        if exponential:
            z = {i: e[t - i] / math.sqrt(h[t - i]) for i in (1, 2) if t >= i}
            news = sum(v * (abs(z[i]) - math.sqrt(2 / math.pi)) for i, v in terms("alpha") if i in z)
            news += sum(v * z[i] for i, v in terms("gamma") if i in z)
            h.append(math.exp(p["omega"] + news + sum(v * math.log(past[i - 1]) for i, v in terms("beta"))))
        else:
            news = sum(v * (e[t - i] ** 2 if t >= i else s2) for i, v in terms("alpha"))
            news += sum(v * (min(e[t - i], 0) ** 2 if t >= i else s2 / 2) for i, v in terms("gamma"))
            h.append(p["omega"] + news + sum(v * past[i - 1] for i, v in terms("beta")))
    return np.array(e), np.array(h)


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda s: s.label)
def test_the_compiled_likelihood_and_scores_match_a_plain_version(structure):
    likelihood = FilterLikelihood(structure, SP500[:303], 100)
    p = {name: VALUES[name] for name in structure.names}
    point = np.array(list(p.values()))
    e, h = plain_filter(likelihood.y, p, structure.variance == "egarch", 100, 303)
    if structure.innovations == "normal":
        expected = stats.norm.logpdf(e, scale=np.sqrt(h)).sum()
    else:
        expected = SkewStudent().loglikelihood([6, p.get("skew", 0)], e, h)
    value, gradient = likelihood(point)
    assert value == approx(expected, rel=1e-12)
    assert gradient == approx(approx_fprime(point, lambda x: likelihood(x)[0], 1e-7), rel=1e-3, abs=1e-2)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"variance": "garch", "innovations": "normal"}, {}),
        ({"variance": "garch", "innovations": "normal", "arch": 2, "garch": 2}, {"p": 2, "q": 2}),
        ({}, {"o": 1, "dist": "t"}),
        ({"innovations": "skew_student"}, {"o": 1, "dist": "skewt"}),
        ({"variance": "egarch"}, {"vol": "EGARCH", "o": 1, "dist": "t"}),
    ],
)
def test_fits_reach_the_optimum_of_arch(ours, theirs):
    returns = market().column(1)
    fitted = fit_filter(FilterSpec(ar=0, **ours), returns)
    backcast = np.mean((100 * fitted.shocks) ** 2)
    peer = arch_model(100 * returns, **theirs).fit(disp="off", backcast=backcast)
    assert fitted.log_likelihood == approx(peer.loglikelihood + len(returns) * math.log(100), abs=0.05)
    assert fitted.next_volatility == approx(peer.forecast().variance.iloc[-1, 0] ** 0.5 / 100, rel=2e-3)


def test_standard_errors_match_arch():
    returns = market().column(2)
    summary = describe_filter(fit_filter(FilterSpec(ar=0), returns), returns)
    model = arch_model(100 * returns, o=1, dist="t")
    for ours, kind in ((summary.standard_errors, "classic"), (summary.robust_standard_errors, "robust")):
        theirs = model.fit(disp="off", cov_type=kind, backcast=1e4 * returns.var()).std_err.to_numpy()
        assert list(ours.values()) == approx(theirs / [100, 1e4, 1, 1, 1, 1], rel=0.03)


@pytest.mark.parametrize("variance", ["gjr", "egarch"])
def test_advancing_equals_filtering_the_longer_series(variance):
    fitted = fit_filter(FilterSpec(ar=[1, 3], ma=1, variance=variance, arch=2, garch=2), SP500[:800])
    moved = fitted.advance(SP500[800:801], 801).advance(SP500[801:850], 850)
    e, h = plain_filter(SP500[:851], named(fitted), variance == "egarch", 0, 800)
    assert moved.volatility == approx(np.sqrt(h[:850]), rel=1e-9)
    assert (moved.next_mean, moved.next_volatility) == approx((SP500[850] - e[850], h[850] ** 0.5), rel=1e-9)


@pytest.mark.parametrize("variance", ["gjr", "egarch"])
def test_a_stress_scales_paths_or_starts_them_at_a_past_volatility(variance):
    fitted = fit_filter(FilterSpec(ar=0, variance=variance), SP500)
    z, mu = np.random.default_rng(0).standard_normal((5, 3)), fitted.parameters[0]
    assert fitted.paths(3, scale=2).simulate(z) - mu == approx(2 * (fitted.paths(3).simulate(z) - mu))
    replayed = fitted.paths(1, day=2400).simulate(fitted.residuals[2400:2410, None])
    assert replayed[:, 0] == approx(SP500[2400:2410])


def test_the_scale_of_the_returns_changes_only_the_units():
    one, small = (fit_filter(FilterSpec(variance="egarch"), SP500 * scale) for scale in (1, 1e-4))
    assert small.volatility == approx(1e-4 * one.volatility, rel=1e-5)
    assert small.next_volatility == approx(1e-4 * one.next_volatility, rel=1e-5)


def test_a_warm_start_finds_the_same_maximum():
    warm = fit_filter(FilterSpec(), SP500[5:1005], previous=fit_filter(FilterSpec(), SP500[:1000]))
    assert warm.log_likelihood == approx(fit_filter(FilterSpec(), SP500[5:1005]).log_likelihood, abs=1e-5)


def test_igarch_weights_sum_to_one():
    p = named(fit_filter(FilterSpec(variance="igarch", arch=2), SP500))
    assert p["alpha1"] + p["alpha2"] + p["beta1"] == approx(1, abs=1e-9)


def test_a_larger_model_is_never_worse_than_one_it_contains():
    orders = [(0, 0, 1, 1), (1, 1, 1, 1), (2, 2, 2, 2), (2, 2, 4, 4)]
    specs = [FilterSpec(ar=p, ma=q, arch=a, garch=g) for p, q, a, g in orders]
    assert np.diff([fit_filter(spec, SP500[:1500]).log_likelihood for spec in specs]).min() > -1e-3


def test_a_weight_of_zero_needs_no_note_and_has_no_error():
    fitted = fit_filter(FilterSpec(), SP500)  # only falls raise the S&P 500's volatility
    summary = describe_filter(fitted, SP500)
    assert summary.parameters["alpha1"] == 0 and not codes(fitted)
    assert summary.standard_errors["alpha1"] is None and summary.standard_errors["beta1"] > 0


def test_a_volatility_that_never_returns_to_a_level_is_noted():
    returns = np.random.default_rng(0).normal(0, 0.001, 1000) * np.exp(np.linspace(0, 4, 1000))
    assert any("do not fade" in note.message for note in fit_filter(FilterSpec(), returns).notes)


@pytest.mark.parametrize("seed", range(4))
def test_without_clustering_a_chain_of_warm_starts_ends_where_a_cold_fit_does(seed):
    returns, warm = 0.01 * np.random.default_rng(seed).standard_t(8, 700), None
    for start in range(0, 300, 20):
        window = returns[start : start + 400]
        warm = fit_filter(FilterSpec(), window, previous=warm)
        assert warm.next_volatility == approx(fit_filter(FilterSpec(), window).next_volatility, rel=0.01)


def test_the_break_dummy_recovers_a_shift_in_the_mean():
    returns = garch_returns(np.random.default_rng(1).standard_normal(3000))[0]
    returns[1000:] += 0.004
    dates = np.datetime64("2000-01-01") + np.arange(3000)
    fitted = fit_filter(FilterSpec(ar=0, break_date=dates[1000].item()), returns, dates)
    assert named(fitted)["break"] == approx(0.004, abs=0.001)
    assert fitted.next_mean == approx(0.004, abs=0.0006)
    with pytest.raises(InputError, match="each side"):
        check_filter(FilterSpec(break_date=date(2030, 1, 1)), 3000, dates)


def test_auto_finds_the_true_orders_and_family():
    returns = garch_returns(np.random.default_rng(2).standard_normal(3000), 1e-5, 0.2, 0.7)[0]
    for t in range(1, 3000):
        returns[t] += 0.4 * returns[t - 1]
    fitted = fit_filter(FilterSpec(ar="auto", variance="auto", innovations="normal"), returns)
    assert (fitted.structure.ar, fitted.structure.variance) == ((1,), "garch")
    assert len(fitted.candidates) == 12 and sum(row.chosen for row in fitted.candidates) == 1


def test_auto_says_when_every_candidate_leaves_clustering():
    fitted = fit_filter(FilterSpec(ar="auto", variance="garch", garch=0), SP500)
    assert "arch_effects_remain" in codes(fitted)
    assert fitted.criteria()["bic"] == min(row.bic for row in fitted.candidates)


def test_a_structure_that_does_not_converge_falls_back_with_a_note(monkeypatch):
    real = FilterFitter.fit
    monkeypatch.setattr(
        FilterFitter, "fit", lambda self, s, warm=None: None if s.variance == "egarch" else real(self, s)
    )
    fitted = fit_filter(FilterSpec(variance="egarch"), SP500)
    assert fitted.structure.variance == "gjr" and "fit_fallback" in codes(fitted)


@pytest.mark.parametrize("seed", range(5))
def test_a_series_with_half_its_returns_zero_gets_the_right_volatility(seed):
    rng = np.random.default_rng(seed)
    returns, truth = garch_returns(rng.standard_normal(2000) * (rng.random(2000) < 0.5) * 2**0.5)
    fitted = fit_filter(FilterSpec(), returns)
    assert np.median(fitted.volatility / truth[:-1]) == approx(1, abs=0.12)
    assert fitted.residuals.std() == approx(1, abs=0.1)


def test_residual_tests_match_statsmodels():
    z = SP500 / SP500.std()
    ours = diagnose(z)
    assert [row.statistic for row in ours.ljung_box] == approx(acorr_ljungbox(z, [10, 15, 20]).lb_stat.tolist())
    assert ours.ljung_box[0].p_value == approx(acorr_ljungbox(z, [10]).lb_pvalue.iloc[0])
    assert ours.arch_lm.statistic == approx(het_arch(z, 10, result_object=True).lm)
    assert ours.pacf == approx(pacf(z, 20, method="ldb")[1:])
    assert ours.jarque_bera.statistic == approx(stats.jarque_bera(z).statistic)


def test_the_higher_of_two_peaks_is_taken_and_the_other_noted():
    returns = 100 * market().column(2)[2900:3700]
    fitted = fit_filter(FilterSpec(ar=0, variance="garch", innovations="normal"), returns)
    model, variance = arch_model(returns), returns.var()
    starts = [[0, variance * (1 - alpha - beta), alpha, beta] for alpha, beta in ((0.2, 0.4), (0.02, 0.97))]
    peaks = [model.fit(disp="off", starting_values=start, backcast=variance).loglikelihood for start in starts]
    assert np.ptp(peaks) > 0.5 and fitted.log_likelihood == approx(max(peaks), abs=0.05)
    assert "rival_peak" in codes(fitted)


@pytest.mark.parametrize("seed", range(30))
def test_an_egarch_never_takes_large_moves_for_calm(seed):
    returns = np.random.default_rng(seed).standard_t(4, 250)
    returns[-3:] = 6, -8, 7
    fitted = fit_filter(FilterSpec(variance="egarch"), returns)
    assert named(fitted)["alpha1"] > -1e-9
    assert fitted.next_volatility > 1.5 or "volatility_collapsed" in {note.code for note in fitted.current_notes()}
