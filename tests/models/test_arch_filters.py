"""The filters that arch supplies, against arch's own models."""

from functools import cache

import numpy as np
import pytest
from arch.data import sp500
from arch.univariate import APARCH, EGARCH, FIGARCH, GARCH, ConstantMean, GeneralizedError, Normal, StudentsT
from pydantic import TypeAdapter
from pytest import approx
from scipy.signal import lfilter

from models.errors import InputError
from models.filters.arch_filter import MOST_DAYS, memory_of
from models.filters.select import AnyFilter, check_filter, fit_filter, structures
from models.filters.summary import describe_filter
from models.methods.forwarders import borrow_filter
from models.packing import pack, unpack
from models.risk.settings import MAX_HORIZON
from models.specs import FilterSpec

ALL = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
RETURNS, LATER = ALL[1500:2700], ALL[2700:2760]
CASES = {
    "aparch": ("student", APARCH(1, 1, 1), StudentsT()),
    "figarch": ("ged", FIGARCH(), GeneralizedError()),
    "gjr": ("ged", GARCH(1, 1, 1), GeneralizedError()),
    "egarch": ("ged", EGARCH(1, 1, 1), GeneralizedError()),
}
each_process = pytest.mark.parametrize("variance", ["aparch", "figarch"])


@cache
def fitted(variance, ar=0):
    return fit_filter(FilterSpec(ar=ar, variance=variance, innovations=CASES[variance][0]), RETURNS)


def their_model(variance, returns):
    return ConstantMean(returns, volatility=CASES[variance][1], distribution=CASES[variance][2], rescale=False)


@pytest.mark.parametrize("variance", CASES)
def test_a_fit_is_archs_in_the_units_of_the_returns(variance):
    ours, theirs = fitted(variance), their_model(variance, 100 * RETURNS).fit(disp="off")
    summary = describe_filter(ours, RETURNS)
    assert summary.log_likelihood == approx(theirs.loglikelihood + len(RETURNS) * np.log(100), abs=0.1)
    assert ours.next_volatility == approx(theirs.forecast().variance.iloc[-1, 0] ** 0.5 / 100, rel=5e-3)
    assert summary.robust_standard_errors[ours.structure.names[-1]] == approx(theirs.std_err.iloc[-1], rel=0.15)
    assert 0.95 < summary.persistence < 1


@each_process
def test_an_update_equals_filtering_the_whole_series(variance):
    moved = fitted(variance).advance(LATER[:25], 500).advance(LATER[25:25], 500).advance(LATER[25:], 500)
    theirs = their_model(variance, np.append(RETURNS, LATER)).fix(moved.parameters)
    assert moved.volatility == approx(theirs.conditional_volatility[-500:], rel=1e-4)
    assert moved.next_volatility**2 == approx(theirs.forecast().variance.iloc[-1, 0], rel=1e-4)


@each_process
def test_paths_are_archs_simulated_forecasts_over_the_longest_horizon(variance):
    z = np.random.default_rng(0).standard_normal((40, MAX_HORIZON))
    ours, theirs = fitted(variance), their_model(variance, RETURNS).fix(fitted(variance).parameters)
    expected = theirs.forecast(horizon=MAX_HORIZON, method="simulation", simulations=40, rng=lambda _: z)
    paths = ours.paths(40)
    found = np.vstack([paths.simulate(day[None]) for day in z.T])
    assert MAX_HORIZON <= MOST_DAYS and paths.capped.mean() < 0.2
    assert found.T[~paths.capped] == approx(expected.simulations.values[-1][~paths.capped], rel=1e-3, abs=1e-6)


@each_process
def test_a_stress_scales_the_shocks_or_replays_the_volatility_of_a_past_day(variance):
    ours, z = fitted(variance), np.random.default_rng(1).standard_normal((10, 5))
    mean = ours.parameters[0]
    assert ours.paths(5, 2.0).simulate(z) - mean == approx(2 * (ours.paths(5).simulate(z) - mean))
    replayed = ours.paths(1, day=900).simulate(ours.residuals[900:930, None])
    assert replayed[:, 0] == approx(RETURNS[900:930], rel=1e-3, abs=1e-6)


@each_process
def test_its_own_residuals_give_a_filter_its_sample_back(variance):
    assert fitted(variance).resimulate(fitted(variance).residuals) == approx(RETURNS, abs=1e-7)


def test_weights_that_are_only_rounding_errors_leave_no_memory():
    mu, omega, phi, d, beta, nu = 0.0, 1e-4, 0.3, 1e-15, 0.3, 1.5
    assert not len(memory_of(fitted("figarch").structure, (mu, omega, phi, d, beta, nu)).effect)


def test_a_stored_filter_moves_on_as_the_original_does():
    ours, adapter = fitted("figarch", ar=1), TypeAdapter(AnyFilter)
    stored = unpack(pack("filter", adapter, ours)).read(adapter).advance(LATER, 300)
    assert stored.next_volatility == ours.advance(LATER, 300).next_volatility
    assert stored.next_mean == approx(ours.parameters[:2] @ [1, LATER[-1]])


def test_aparch_recovers_known_parameters_beside_an_arma_mean():
    truth = {"omega": 0.03, "alpha1": 0.08, "gamma1": 0.5, "beta1": 0.9, "delta": 1.4}
    shocks = APARCH().simulate(list(truth.values()), 3000, Normal(seed=2).simulate([]))[0]
    returns = lfilter([1, 0.3], [1, -0.5], shocks)
    found = describe_filter(fit_filter(FilterSpec(ma=1, variance="aparch", innovations="normal"), returns), returns)
    for name, value in (truth | {"ar1": 0.5, "ma1": 0.3}).items():
        assert abs(found.parameters[name] - value) < 3 * found.standard_errors[name] < 1.2 * value


def test_igarch_with_ged_has_weights_that_sum_to_one():
    found = fit_filter(FilterSpec(variance="igarch", innovations="ged"), RETURNS)
    assert (found.structure.label, found.persistence) == ("AR[1] MA[] IGARCH(1,1) with ged innovations", approx(1))


def test_a_search_that_does_not_converge_is_never_used(monkeypatch):
    monkeypatch.setattr("models.filters.arch_likelihood._MOST_ITERATIONS", 1)
    found = fit_filter(FilterSpec(variance="aparch"), RETURNS)
    assert found.structure.variance == "gjr" and "APARCH" in found.notes[-1].message


def test_auto_keeps_to_our_own_variances_and_figarch_to_its_orders():
    assert {each.variance for each in structures(FilterSpec(variance="auto"))} == {"garch", "gjr", "egarch", "igarch"}
    assert len(structures(FilterSpec(variance="figarch", arch="auto", garch="auto"))) == 1
    with pytest.raises(InputError, match="figarch takes arch 1"):
        check_filter(FilterSpec(variance="figarch", garch=2), 1000, None)


def test_a_short_history_borrows_no_weights_from_aparch():
    assert borrow_filter(LATER, [fitted("aparch")]).parameters == approx(borrow_filter(LATER, []).parameters)
