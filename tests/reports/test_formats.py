import pytest

from api.reports.toolkit.formats import amount, interval, level, p_value, short, tick
from api.reports.toolkit.notes import split_notes
from api.reports.toolkit.wording import describe_shape
from models.notes import info, notes_by_asset, warning


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.023456, "fraction", "2.35%"),
        (0.000123, "fraction", "0.0123%"),
        (-0.125, "fraction", "−12.50%"),
        (1234567.8, "money", "1,234,568"),
        (141.3, "money", "141.30"),
        (0.00123, "money", "0.001230"),
        (-0.0, "money", "0"),
        (None, "money", "undefined"),
    ],
)
def test_an_amount_keeps_its_sign_and_enough_digits(value, unit, text):
    assert amount(value, unit) == text


def test_a_p_value_is_never_rounded_across_the_level_that_decides():
    assert [p_value(p) for p in (0.05004, 0.05, 0.0499, 1e-9, None)] == ["0.05004", "0.050", "0.050", "<0.001", "–"]


def test_a_level_is_never_rounded_up_to_certainty():
    assert [level(each) for each in (0.975, 0.999999, 1 - 0.99)] == ["97.5%", "99.9999%", "1%"]


def test_an_interval_says_which_end_it_lacks():
    assert interval([0.01, None], "fraction") == "from 1.00%, no upper end"
    assert interval([None, None], "fraction") == "not available"


def test_ticks_are_short():
    assert [tick(2.5e6, "money"), tick(-15000, "money"), tick(0.07, "fraction")] == ["2.5M", "−15k", "7%"]


def test_long_names_that_differ_only_at_the_end_stay_apart():
    assert short("x" * 199 + "a") != short("x" * 199 + "b")


def test_a_tail_is_not_called_light_on_an_estimate_within_its_error():
    assert describe_shape(-0.1, 0.1).startswith("not clearly")
    assert describe_shape(-0.3, 0.1).startswith("light")


def test_many_warnings_of_one_kind_do_not_bury_another():
    jumps = notes_by_asset((asset, warning("jump", f"it jumps on day {day}.")) for day, asset in enumerate("ABCDE"))
    first, further = split_notes([info("sorted", "Sorted."), *jumps, warning("grave", "Grave.")])
    assert first[:4] == ["A: it jumps on day 0.", "B: it jumps on day 1.", "C: it jumps on day 2.", "Grave."]
    assert first[4:] == ["The notes at the end have 2 more like these, about D, E."]
    assert further == ["D: it jumps on day 3.", "E: it jumps on day 4.", "Sorted."]


def test_of_many_remarks_of_one_kind_the_first_are_shown_and_the_other_assets_named():
    notes = notes_by_asset((asset, info("tail", f"its shape is {shape}.")) for shape, asset in enumerate("ABCDE"))
    shown = ["A: its shape is 0.", "B: its shape is 1.", "C: its shape is 2."]
    assert split_notes(notes) == ([], [*shown, "The JSON has 2 more like these, about D, E."])
