"""The mistakes in positions that only the data reveals: unknown or unsuitable factors, and dates that have passed."""

from collections.abc import Mapping
from datetime import date

from models.errors import InputError
from models.notes import Note, info, name_some
from models.portfolios.instruments.columns import Columns
from models.portfolios.instruments.interface import Instrument
from models.portfolios.market import Market
from models.portfolios.names import check_assets

ByType = Mapping[type[Instrument], Columns]


def factors_named(by_type: ByType) -> list[tuple[type[Instrument], str, str]]:
    """Each type of position, field and factor that the field names, once."""
    return [
        (kind, field, name)
        for kind, positions in by_type.items()
        for field in kind.factor_fields
        for name in dict.fromkeys(positions[field])
        if isinstance(name, str)
    ]


def check_factors(by_type: ByType, market: Market) -> None:
    """Refuse all unknown factors at once, then any of a type that its field does not accept."""
    named, factors = factors_named(by_type), market.factors
    if any(name not in factors for _, _, name in named):
        places = {
            name: f"position {position}, field {field}"
            for kind, positions in by_type.items()
            for field in kind.factor_fields
            for name, position in zip(positions[field], positions["id"], strict=True)
            if isinstance(name, str)
        }
        check_assets(places, market.sample, places)
    for kind, field, name in named:
        if name in factors and (found := factors[name].type) not in (accepted := kind.factor_fields[field]):
            advice = "Declare its type in the dataset's factors."
            if field == "asset":
                advice = "Use a sensitivity to it; a bond takes a curve of rates, and an option a volatility."
            problem = f"{name} is of the type {found}, and this position needs {' or '.join(accepted)}. {advice}"
            code = "not_holdable" if field == "asset" else "wrong_factor"
            raise by_type[kind].mistake(by_type[kind][field].index(name), code, field, problem)


def without_ended(by_type: ByType, market: Market, lenient: bool) -> tuple[ByType, list[Note]]:
    """The positions that end after today. The others are refused, unless `lenient`.

    Then there is one note for each day on which positions ended, worded alike on every later day.
    """
    live, today = {}, market.sample.as_of
    ended: dict[date, list[str]] = {}
    for kind, positions in by_type.items():
        field = kind.end_field
        past = [k for k, day in enumerate(positions[field] if field else ()) if day and (not today or day <= today)]
        if field and past and not today:
            raise positions.mistake(past[0], "needs_dates", field, "the data has no dates to count from. Send dates.")
        for index in past:
            assert field
            name, day = positions["id"][index], positions[field][index]
            ended.setdefault(day, []).append(name if lenient else f"{name} ({field} {day})")
        if len(past) < len(positions):
            live[kind] = positions.without(past) if past else positions
    if ended and not lenient:
        listed = name_some([name for names in ended.values() for name in names], 20)
        raise InputError(
            "position_ended",
            f"the data ends on {today}, and these positions have ended by then: {listed}. Remove them, or correct "
            "their dates.",
        )
    return live, [
        info("position_ended", f"{name_some(names)} ended on {day}, and dropped out from that day.")
        for day, names in sorted(ended.items())
    ]
