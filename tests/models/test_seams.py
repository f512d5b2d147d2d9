"""Changes, valuation and rolling, each used as a new kind of factor, instrument or caller would use it."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

from models.data.changes import ReturnConvention
from models.data.sample import Sample
from models.errors import FitError
from models.methods.registry import fit
from models.methods.storage import dump_model, load_model
from models.risk import book as books
from models.risk.book import Book
from models.risk.scenarios import ScenarioForecast
from models.rolling.estimation import RollingState
from models.specs import CopulaMethodSpec, FilterSpec, NormalSpec, has_automatic_choices

PRICE_AND_RATE = ReturnConvention(differenced=(1,))


def test_prices_change_by_log_returns_and_rates_by_differences():
    levels = np.array([[100.0, 110.0], [0.25, -0.5]])
    changes = PRICE_AND_RATE.changes_between(levels)
    assert changes[:, 0] == approx([math.log(1.1), -0.75])
    assert PRICE_AND_RATE.to_moves(changes)[:, 0] == approx([0.1, -0.75])
    assert not PRICE_AND_RATE.impossible(levels).any()
    assert PRICE_AND_RATE.impossible(-levels).tolist() == [[True, True], [False, False]]


@pytest.mark.parametrize("seed", range(5))
def test_changes_lead_back_to_the_levels(seed):
    random = np.random.default_rng(seed)
    levels = np.array([random.uniform(1, 100, 3), random.normal(0, 3, 3)])
    first, second = PRICE_AND_RATE.changes_between(levels).T
    moves = PRICE_AND_RATE.to_moves(first[:, None])
    assert PRICE_AND_RATE.to_changes(moves)[:, 0] == approx(first)
    assert PRICE_AND_RATE.levels_after(levels[:, 0], PRICE_AND_RATE.compounded(moves, second))[:, 0] == approx(
        levels[:, 2]
    )


@dataclass(frozen=True)
class Squares(Book):
    """Each position loses its size times the square of the only factor's move."""

    sizes: np.ndarray
    ids = ("a", "b", "c")
    exposures = np.zeros(1)

    def position_losses(self, moves, positions):
        return self.sizes[positions, None] * moves[0] ** 2

    def select(self, positions):
        return replace(self, sizes=self.sizes * np.isin(range(3), positions))


def test_a_curved_book_is_revalued_in_batches_and_its_parts_add_up(monkeypatch):
    monkeypatch.setattr(books, "_BATCH_VALUES", 1)
    loss = ScenarioForecast(np.arange(1.0, 101)[None], False).revalue(Squares(np.array([1.0, 2, -1])))
    ((var, es, _, _),) = loss.measures([0.98])
    assert (var, es) == approx((2 * 98**2, 99**2 + 100**2))
    parts_of_var, parts_of_es = loss.contributions(0.98)
    assert parts_of_var == approx(var * np.array([0.5, 1, -0.5])) and parts_of_es == approx(
        es * np.array([0.5, 1, -0.5])
    )


def test_a_failed_refit_keeps_the_parameters_and_still_moves_the_model():
    sample = Sample(("a",), np.random.default_rng(0).normal(0, 0.01, (301, 1)))
    spec = NormalSpec(method="normal", covariance="ewma")

    def failing(_window, _previous):
        raise FitError("fit_failed", "No maximum.")

    before = RollingState().step(sample.rows(0, 300), 0, lambda window, _previous: fit(spec, window))
    after = RollingState(load_model(dump_model(before.model))).step(sample.rows(1, 301), 1, failing)
    assert after.failure == "No maximum."
    assert after.model.covariance == approx(0.94 * before.model.covariance + 0.06 * sample.returns[-1] ** 2)


def test_an_automatic_choice_is_found_inside_a_list():
    class Several(NormalSpec):
        members: list[CopulaMethodSpec]

    for variance, automatic in (("auto", True), ("gjr", False)):
        members = [CopulaMethodSpec(), CopulaMethodSpec(filter=FilterSpec(variance=variance))]
        assert has_automatic_choices(Several(method="normal", members=members)) == automatic
