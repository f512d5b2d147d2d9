"""The mistakes in positions that only the data reveals: unknown or unsuitable factors, and dates that have passed."""

from collections.abc import Iterable, Sequence
from datetime import date
from operator import attrgetter

from models.errors import InputError
from models.notes import Note, info, name_some
from models.portfolios.instruments.interface import Instrument
from models.portfolios.market import Market
from models.portfolios.names import check_assets


def factors_named(alike: Sequence[Instrument]) -> dict[tuple[str, str], Instrument]:
    """For positions of one type: each field and factor that they name, with the last position that does."""
    return {
        (field, name): position
        for field in alike[0].factor_fields
        for name, position in dict(zip(map(attrgetter(field), alike), alike, strict=True)).items()
        if isinstance(name, str)
    }


def check_factors(by_type: Iterable[Sequence[Instrument]], market: Market) -> None:
    """Refuse all unknown factors at once, then any of a type that its field does not accept."""
    named = [(*key, position) for alike in by_type for key, position in factors_named(alike).items()]
    places = {name: f"position {position.id}, field {field}" for field, name, position in named}
    check_assets(places, market.sample, places)
    for field, name, position in named:
        accepted = position.factor_fields[field]
        if name in market.factors and (found := market.factors[name].type) not in accepted:
            advice = "Declare its type in the dataset's factors."
            if field == "asset" and found != "price":
                advice = "Use a sensitivity, a bond on a rate's curve, or an option with that volatility."
            problem = f"{name} is of the type {found}, and this {position.type} needs {' or '.join(accepted)}. {advice}"
            raise position.mistake("not_holdable" if field == "asset" else "wrong_factor", field, problem)


def ended(alike: Sequence[Instrument], market: Market, lenient: bool) -> dict[int, date]:
    """Which of these positions of one type end today or earlier, and when. They are refused unless `lenient`."""
    if (field := alike[0].end_field) is None:
        return {}
    ends = {index: day for index, day in enumerate(map(attrgetter(field), alike)) if day is not None}
    if (today := market.sample.as_of) is None:
        for index in ends:
            raise alike[index].mistake("needs_dates", field, "the data has no dates to count from. Send dates.")
        return {}
    past = {index: day for index, day in ends.items() if day <= today}
    if past and not lenient:
        listed = name_some([f"{alike[index].id} ({field} {day})" for index, day in past.items()], 20)
        raise InputError(
            "position_ended",
            f"the data ends on {today}, and these positions have ended by then: {listed}. Remove them, or correct "
            f"the {field}.",
        )
    return past


def ended_notes(alike: Sequence[Instrument], past: dict[int, date]) -> list[Note]:
    """One note for each day on which positions ended, worded alike on every later day."""
    by_day: dict[date, list[str]] = {}
    for index, day in past.items():
        by_day.setdefault(day, []).append(str(alike[index].id))
    return [
        info("position_ended", f"{name_some(ids)} ended on {day}, and dropped out from that day.")
        for day, ids in sorted(by_day.items())
    ]
