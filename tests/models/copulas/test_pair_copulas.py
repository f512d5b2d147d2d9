from itertools import product

import numpy as np
import pytest
import pyvinecopulib as pv
from pytest import approx
from scipy import optimize

from models.copulas.interface import clip
from models.copulas.search import maximise_newton
from models.copulas.vines.families import FAMILIES
from models.copulas.vines.pair import PairCopula, select_pair
from models.diagnostics.kendall import kendall_matrix

PARAMETERS = {
    "gaussian": (-0.6,),
    "student": (0.5, 4.0),
    "clayton": (1.7,),
    "gumbel": (1.9,),
    "frank": (-6.0,),
    "joe": (2.2,),
    "bb1": (0.6, 1.5),
    "bb6": (1.6, 1.4),
    "bb7": (1.7, 0.9),
    "bb8": (3.0, 0.85),
}
PAIRS = [
    PairCopula(family, rotation, parameters)
    for family, parameters in PARAMETERS.items()
    for rotation in ((0, 90, 180, 270) if FAMILIES[family].rotates else (0,))
]
every_pair = pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: f"{pair.family}-{pair.rotation}")


def oracle(pair):
    return pv.Bicop.from_family(pv.BicopFamily[pair.family], pair.rotation, np.array(pair.parameters)[:, None])


def sample(pair, days):
    return oracle(pair).sample(days, seeds=[1]).T.copy()


@every_pair
def test_functions_match_pyvinecopulib(pair):
    u, v = points = np.random.default_rng(0).uniform(0.001, 0.999, (2, 200))
    other = oracle(pair)
    assert pair.log_density(points) == approx(np.log(other.pdf(points.T)), abs=1e-6)
    assert pair.h_function(1, v, u) == approx(other.hfunc1(points.T), abs=1e-7)
    assert pair.h_function(0, u, v) == approx(other.hfunc2(points.T), abs=1e-7)
    assert pair.inverse_h_function(1, v, u) == approx(other.hinv1(points.T), abs=1e-6)
    assert pair.inverse_h_function(0, u, v) == approx(other.hinv2(points.T), abs=1e-6)
    assert pair.tau() == approx(other.tau, abs=1e-6)
    assert pair.tails() == approx(np.diagonal(other.taildep), abs=1e-9)


@pytest.mark.parametrize("family", PARAMETERS)
def test_quantiles_invert_in_the_corners_of_the_square_and_of_the_parameters(family):
    ends = [1e-10, 1e-7, 1e-4, 0.01, 0.3]
    probability, given = points = np.array(list(product(ends + [1 - end for end in ends], repeat=2))).T
    ranges = [
        (p.low, middle, p.high) for p, middle in zip(FAMILIES[family].parameters, PARAMETERS[family], strict=True)
    ]
    for parameters in product(*ranges):
        pair = PairCopula(family, 0, parameters)
        value = pair.inverse_h_function(1, probability, given)
        slack = 1e-6 * np.minimum(value, 1 - value) + 1e-14
        below, above = (pair.h_function(1, clip(value + side * slack), given) for side in (-1, 1))
        inside = np.minimum(value, 1 - value) > 1.1e-10
        assert ((below - 1e-6 <= probability) & (probability <= above + 1e-6))[inside].all()
        assert np.isfinite(pair.log_density(points)).all()


@pytest.mark.parametrize("pair", PAIRS[::3], ids=lambda pair: f"{pair.family}-{pair.rotation}")
def test_selection_is_as_good_as_pyvinecopulibs_exhaustive_one(pair):
    data = sample(pair, 400)
    families = [pv.BicopFamily[name] for name in PARAMETERS]
    controls = pv.FitControlsBicop(family_set=families, selection_criterion="aic", preselect_families=False)
    chosen = select_pair(data, kendall_matrix(data)[0, 1], FAMILIES, penalty=1)
    assert chosen.log_likelihood == approx(oracle(chosen).loglik(data.T), abs=1e-4)
    assert oracle(chosen).aic(data.T) <= pv.Bicop.from_data(data.T, controls).aic(data.T) + 0.05


@pytest.mark.parametrize("family", PARAMETERS)
def test_standard_errors_invert_the_hessian_of_pyvinecopulibs_likelihood(family):
    truth = PairCopula(family, 0, PARAMETERS[family])
    data = sample(truth, 2000)
    fit = truth.refit(data)

    def slope(point):
        return optimize.approx_fprime(point, lambda p: oracle(PairCopula(family, 0, tuple(p))).loglik(data.T), 1e-4)

    information = -np.atleast_2d(optimize.approx_fprime(np.array(fit.parameters), slope, 1e-4))
    errors = np.sqrt(np.linalg.inv(information).diagonal())
    assert fit.standard_errors(data) == approx(errors, rel=0.05)
    assert (np.abs(np.subtract(fit.parameters, truth.parameters)) < 3.5 * errors).all()


def test_a_parameter_on_its_bound_has_no_standard_error():
    data = sample(PairCopula("frank", 0, (2.0,)), 3000)
    fit = PairCopula("gumbel", 90, (1.5,)).refit(data)
    assert (fit.parameters, fit.standard_errors(data)) == ((1.0,), [None])


@pytest.mark.parametrize(("highest", "expected"), [(2.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_the_search_follows_a_curved_ridge_to_the_top_or_to_the_bound(highest, expected):
    summit = maximise_newton(lambda point: -1000 * optimize.rosen(np.array(point)), [-1.2, 1], [(-2, highest), (-2, 2)])
    assert summit.converged
    assert summit.point == approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "truth",
    [PairCopula("student", 0, (0.98, 4.0)), PairCopula("bb1", 180, (0.4, 1.3)), PairCopula("gumbel", 90, (1.05,))],
    ids=lambda truth: truth.family,
)
def test_a_long_sample_gets_the_copula_that_fitting_every_candidate_in_full_gives(truth, monkeypatch):
    given, probability = np.random.default_rng(0).random((2, 3000))
    data = np.array([given, truth.inverse_h_function(1, probability, given)])
    screened = select_pair(data, truth.tau(), FAMILIES, 1.0)
    monkeypatch.setattr("models.copulas.vines.pair._LONG_SAMPLE", 10**9)
    full = select_pair(data, truth.tau(), FAMILIES, 1.0)
    assert (screened.family, screened.rotation) == (full.family, full.rotation)
    assert screened.log_likelihood == approx(full.log_likelihood, abs=0.01)
