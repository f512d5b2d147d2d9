"""Data that contradicts itself or the record: undeclared splits, rescaled prices, and pairs against their crosses."""

import json
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pydantic import TypeAdapter

from models.data.actions import Action, Split
from models.data.adjustment import with_actions
from models.data.dataset_review import dataset_notes
from models.data.factors import Factor
from models.data.panel import Panel
from models.data.quality.splits import undeclared_split
from models.data.reshaping import append_rows
from models.data.sampling import take_sample
from models.errors import InputError

DATES = np.busday_offset("2020-01-01", np.arange(500))
SHOCKS = np.random.default_rng(0).normal(0, 0.01, (len(DATES) + 1, 5))


def panel(changes, assets="ABCD"):
    return Panel("prices", "fraction", tuple(assets), DATES, 100 * np.exp(np.cumsum(changes[: len(DATES)], axis=0)))


def advised(message):
    return TypeAdapter(Action).validate_python(json.loads(re.search(r"\{.*\}", message)[0]))


def warnings(notes):
    return [note for note in notes if note.severity == "warning"]


@pytest.mark.parametrize(("ratio", "market"), [(1.5, 0), (4, 0), (0.1, 0), (1.5, 0.14), (2, -0.12)])
def test_the_action_that_a_jump_advises_mends_it(ratio, market):
    changes = SHOCKS[:, :4] / 2 + SHOCKS[:, 4:]
    changes[300] += market
    traded = panel(changes)
    traded.values[300:, 1] /= ratio
    (note,) = (note for note in warnings(take_sample(traded).notes) if note.assets == ("B",))
    assert advised(note.message) == Split(asset="B", date=DATES[300].item(), ratio=ratio)
    assert not warnings(take_sample(with_actions(traded, [advised(note.message)])).notes)


@pytest.mark.parametrize(
    ("price", "quantity", "ratio"),
    [(1.18 / 1.5, 1.5, 1.5), (0.81, 1.25, 1.25), (0.255, 4.3, 4), (9.7, 0.1, 0.1), (0.99, 2, None), (0.5, 1, None)],
)
def test_a_quantity_that_moves_against_the_price_gives_the_ratio(price, quantity, ratio):
    notes = undeclared_split("A", date(2020, 3, 13), price, quantity)
    assert [advised(note.message).ratio for note in notes] == ([ratio] if ratio else [])


def test_adjusted_closes_get_the_action_as_advice_and_a_warning_if_they_replace_the_record():
    whole = panel(SHOCKS[:, :4])
    old = replace(whole, dates=DATES[:-1], values=whole.values[:-1])
    new = replace(whole, dates=DATES[-6:], values=whole.values[-6:] / [1, 4, 1, 1])
    with pytest.raises(InputError, match=r"all 0\.25 times those on record") as refusal:
        append_rows(old, new, revise=False)
    assert advised(refusal.value.detail) == Split(asset="B", date=DATES[-1].item(), ratio=4)
    assert [(note.code, note.assets) for note in warnings(append_rows(old, new, revise=True)[1])] == [
        ("rescaled_prices", ("B",))
    ]
    in_pence = replace(old, values=old.values * np.where(DATES[:-1, None] >= DATES[-6], 100, 1))
    assert not warnings(append_rows(in_pence, replace(new, values=whole.values[-6:]), revise=True)[1])
    corrected = replace(new, values=whole.values[-6:] + SHOCKS[:6, :4] * 300)
    assert not warnings(append_rows(old, corrected, revise=True)[1])


@pytest.mark.parametrize("inverted", [None, 0, 1, 2, 3])
def test_a_pair_is_checked_against_its_cross(inverted):
    pairs = ["EURUSD", "GBPJPY", "USDJPY", "EURGBP"]
    dollars = np.exp(np.cumsum(SHOCKS[1:, :4] / 10, axis=0)) * [1.1, 1.3, 0.009, 1]
    worth = dict(zip(("EUR", "GBP", "JPY", "USD"), dollars.T, strict=True))
    rates = np.column_stack([worth[pair[:3]] / worth[pair[3:]] for pair in pairs]) * np.exp(SHOCKS[:-1, :4] / 3)
    if inverted is not None:
        rates[:, inverted] **= -1
    factors = tuple(Factor(type="fx", base=pair[:3], quote=pair[3:]) for pair in pairs)
    notes = dataset_notes(Panel("prices", "fraction", tuple(pairs), DATES, rates, factors))
    found = [set(note.assets) for note in notes if note.code == "inconsistent_rates"]
    assert found == ([] if inverted is None else [set(pairs)])


@pytest.mark.parametrize(("same_day", "severity"), [(0.3, "info"), (0, "warning")])
def test_a_market_that_closes_earlier_is_no_warning_but_a_misdated_one_is(same_day, severity):
    changes = SHOCKS[1:, :2].copy()
    changes[:, 1] = same_day * SHOCKS[1:, 0] + (1 - same_day) * SHOCKS[:-1, 0] + SHOCKS[1:, 1] / 2
    (note,) = take_sample(panel(changes, "AB"), rolling=True).notes
    assert (note.code, note.severity, note.assets) == ("lagged_series", severity, ("B",))
    assert "shift" not in note.message


@pytest.mark.parametrize(("move", "lasting"), [(-0.2, False), (np.log(0.5), True)])
def test_a_daily_review_takes_a_surprise_as_real_after_three_days_but_not_a_split(move, lasting):
    changes = SHOCKS[:, :4].copy()
    changes[480, 0] = move
    found = [take_sample(panel(changes), end=DATES[row].item(), rolling=True).notes for row in (480, 482, 483, 499)]
    assert [bool(warnings(notes)) for notes in found] == [True, True, lasting, lasting]


@pytest.mark.parametrize(("day_before", "doubted"), [(0.0, True), (-0.06, False)])
def test_a_surprising_jump_is_taken_as_real_if_the_days_before_announced_it(day_before, doubted):
    changes = SHOCKS[:, :4].copy()
    changes[479:481, 0] = day_before, -0.13
    assert bool(warnings(take_sample(panel(changes), end=DATES[480].item(), rolling=True).notes)) == doubted
