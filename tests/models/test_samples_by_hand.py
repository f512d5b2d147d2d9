"""`Sample` and `fit` refuse from a Python caller what the service refuses from a request."""

import numpy as np
import pytest

from models.data.factors import Factor
from models.data.sample import Sample
from models.errors import InputError
from models.methods.registry import fit
from tests.models.markets import EVERY_METHOD, codes, fitted, recent, spec_of

RETURNS = np.random.default_rng(0).normal(0, 0.01, (300, 2))
DATES = np.datetime64("2020-01-01") + np.arange(300)
HISTORICAL = spec_of({"method": "historical"})


def with_value(value):
    returns = RETURNS.copy()
    returns[7, 1] = value
    return returns


@pytest.mark.parametrize(
    ("fields", "code", "said"),
    [
        ({"returns": with_value(np.nan)}, "not_finite", "B has the return nan in row 7"),
        ({"returns": with_value(-np.inf)}, "not_finite", "B"),
        ({"returns": RETURNS.T}, "unequal_lengths", "column"),
        ({"prices": np.ones((301, 2))}, "unequal_lengths", "prices"),
        ({"assets": ("A", "A")}, "repeated_asset", "name"),
        ({"dates": DATES[::-1]}, "unordered_rows", "later"),
        ({"returns": RETURNS * [1, 100]}, "percent_as_fraction", "B .* 0.01 for 1%"),
        ({"returns": RETURNS * 100, "unit": "percent"}, "percent_as_fraction", "whatever its kind and unit"),
        ({"returns": np.exp(RETURNS.cumsum(axis=0))}, "prices_as_returns", "A looks like prices"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fields, code, said):
    with pytest.raises(InputError, match=said) as refusal:
        fit(HISTORICAL, Sample(**{"assets": ("A", "B"), "returns": RETURNS} | fields))
    assert refusal.value.code == code


def test_a_filter_needs_as_many_returns_as_in_the_service():
    with pytest.raises(InputError, match="needs 250 returns"):
        fit(spec_of({}), Sample(("A", "B"), RETURNS[:100]))


def test_very_large_returns_warn_but_the_differences_of_a_level_do_not():
    assert "doubtful_unit" in codes(fit(HISTORICAL, Sample(("A", "B"), RETURNS * [1, 10])))
    factors = Factor(), Factor(type="level")
    assert not codes(fit(HISTORICAL, Sample(("A", "B"), RETURNS * [1, 1000], factors=factors)))


@pytest.mark.parametrize("name", ["default", "normal", "historical", "pot", "block_maxima", "two_scale", "ensemble"])
def test_only_a_model_with_parameters_ages(name):
    model = fitted(EVERY_METHOD[name], recent(305).rows(0, 300)).advance(recent(305), 5)
    assert (model.has_parameters, model.parameter_age) == (
        (True, 5) if name in ("default", "normal", "ensemble") else (False, 0)
    )
