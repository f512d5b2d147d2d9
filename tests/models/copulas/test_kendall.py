import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.diagnostics.kendall import genest_favre, kendall_matrix


@pytest.mark.parametrize("days", [5, 63, 64, 65, 128, 1000])
def test_tau_b_matches_scipy_with_and_without_ties(days):
    rng = np.random.default_rng(days)
    rows = rng.normal(size=(5, days)) + rng.normal(size=days)
    rows[1] = rows[1].round()
    rows[2, ::2] = 0
    rows[4] = -rows[4].round(1)
    expected = [[stats.kendalltau(x, y).statistic for y in rows] for x in rows]
    assert kendall_matrix(rows) == approx(np.array(expected), abs=1e-12)


def test_a_constant_row_is_unrelated_to_the_others():
    assert kendall_matrix(np.array([[1.0, 1, 1], [1, 2, 3]])).tolist() == [[1, 0], [0, 1]]


def test_genest_favre_is_the_asymptotic_kendall_test():
    rows = np.random.default_rng(1).normal(size=(2, 300))
    _, p_value = genest_favre(kendall_matrix(rows), 300)
    assert p_value[0, 1] == approx(stats.kendalltau(*rows, method="asymptotic").pvalue)


def test_many_rows_have_the_tau_that_they_have_in_small_groups():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(203, 301)) + rng.normal(size=301)
    rows[::3], rows[7] = rows[::3].round(), 1
    tau = kendall_matrix(rows)
    assert tau[:30, :30] == approx(kendall_matrix(rows[:30]), abs=1e-12)
    assert tau[202, 3] == approx(stats.kendalltau(rows[202], rows[3]).statistic)
