"""What a note concerns is data, whatever its message and its subjects' names."""

from datetime import date

from models.notes import Cause, Note, notes_by_asset, notes_by_portfolio, relevant_to, warning

DAY = date(2020, 3, 9)


def test_a_stored_note_is_narrowed_to_the_assets_held_whatever_their_names():
    assets = ["A: x", "B, C", *"DEFGHIJKLM"]
    (merged,) = notes_by_asset(((asset, warning("jump", "it jumps.", dates=[DAY])) for asset in assets), most=2)
    (narrowed,) = relevant_to([Note.model_validate_json(merged.model_dump_json())], ["M", "A: x", "other"])
    assert (narrowed.message, narrowed.assets, narrowed.dates) == ("A: x, M: it jumps.", ("A: x", "M"), (DAY,))
    assert relevant_to([merged], ["B"]) == []


def test_a_note_that_is_led_by_its_portfolio_keeps_that_lead():
    (merged,) = notes_by_asset((asset, warning("jump", "it jumps.")) for asset in "AB")
    assert relevant_to([merged.of_portfolios("fund")], ["A"])[0].message == "fund: A, B: it jumps."


def test_notes_that_are_shown_as_one_name_all_their_portfolios_and_assets():
    names = [f"Fund: {letter}" for letter in "ABCDE"]
    (merged,) = notes_by_portfolio((name, warning("lost", f"{name[-1]} is gone.", name[-1])) for name in names)
    assert (merged.portfolios, merged.assets) == (tuple(names), tuple("ABCDE"))
    assert merged.message.startswith("Fund: A: A is gone. The same holds for Fund: B, ")


def test_causes_do_not_depend_on_the_wording():
    first, second = (warning("jump", text, "AB", dates=[DAY]).of_portfolios("p") for text in ("-9%", "-10%"))
    assert first.causes == second.causes == [Cause("jump", "p", "A", DAY), Cause("jump", "p", "B", DAY)]


def test_a_note_of_the_first_release_opens_with_its_severity():
    assert Note.model_validate({"code": "long_gap", "message": "A gap."}) == warning("long_gap", "A gap.")
