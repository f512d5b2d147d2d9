"""The small numerical pieces under the fits, against SciPy and the C library."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from models.data.sample import Sample
from models.numerics import near_zero, parallel
from models.numerics.elementary import exp, log, log1p
from models.numerics.quadratic import best_step
from tests.models.markets import fitted, garch_returns, risk


def test_the_logarithm_matches_the_c_librarys():
    rng = np.random.default_rng(0)
    for x in np.concatenate([np.exp(rng.uniform(-700, 700, 2000)), rng.uniform(0.5, 2, 2000)]):
        assert abs(log(x) - math.log(x)) <= 3 * math.ulp(math.log(x))
    for x in (1e-18, -3e-9, 1e-4, -0.999, 40.0):
        assert log1p(x) == approx(math.log1p(x), rel=1e-15)
    assert all(math.isnan(log(x)) for x in (0.0, -1.0, math.inf, math.nan))


@pytest.mark.parametrize("name", ["log1p", "expm1"])
def test_functions_of_whole_arrays_match_numpys_at_every_size_and_at_their_edges(name):
    sizes = np.geomspace(1e-300, 1e300, 2001)
    x = np.append([sizes, -sizes], [0, -1, -1 + 1e-16, 705, -705, np.inf, -np.inf, np.nan]).reshape(2, -1).T
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(getattr(near_zero, name)(x), getattr(np, name)(x), rtol=1e-13)


def test_the_exponential_matches_the_c_librarys():
    for x in np.concatenate([np.linspace(-699, 699, 1001), np.linspace(-1, 1, 1001)]):
        assert exp(x) == approx(math.exp(x), rel=1e-15 * (1 + abs(x)), abs=0)


@pytest.mark.parametrize("seed", range(30))
def test_a_step_solves_its_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 8))
    root, gradient = rng.standard_normal((size + 2, size)), 3 * rng.standard_normal(size)
    rows = rng.standard_normal((2 * size, size))
    rows[-1] = rows[0] + rows[1]  # constraints may depend on one another
    floors, matrix = -rng.uniform(0.01, 1, 2 * size), root.T @ root
    step = best_step(matrix, gradient, np.zeros(size), rows, floors, np.eye(size))
    limits = {"type": "ineq", "fun": lambda d: rows @ d - floors}
    theirs = minimize(lambda d: d @ matrix @ d / 2 - gradient @ d, np.zeros(size), constraints=limits, tol=1e-13)
    assert step == approx(theirs.x, abs=1e-5) and (rows @ step >= floors - 1e-8).all()


def test_a_wide_job_gives_the_same_numbers_on_one_thread_and_on_two(monkeypatch):
    rng = np.random.default_rng(0)
    returns = np.column_stack(
        [garch_returns(z)[0] for z in (rng.standard_t(6, (40, 300)) + rng.standard_t(6, 300)) / 2]
    )
    found = []
    for threads in (1, 2):
        monkeypatch.setattr(parallel, "_THREADS", threads)
        model = fitted({}, Sample(tuple(map(str, range(40))), returns))
        found.append((model.summary(), risk(model, horizon=2)))
    assert found[0] == found[1]
