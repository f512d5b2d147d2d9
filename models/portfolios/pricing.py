"""From a list of positions to their book at the end of a sample, with the mistakes that only the data reveals."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.data.sample import Sample
from models.errors import InputError
from models.notes import Note, info, name_some
from models.portfolios.instruments.interface import Columns, Instrument, OnMissing, PositionError, exchange_legs
from models.portfolios.market import Leg, Market
from models.portfolios.names import check_assets
from models.portfolios.position_book import PositionBook
from models.portfolios.pricers.priced import Derivatives, Priced
from models.portfolios.valuation import ENDED, ByType, Valuation
from models.risk.book import Unmodelled


def price_positions(
    positions: Sequence[Instrument],
    currency: str | None,
    sample: Sample,
    lenient: bool,
    on_missing: OnMissing = "refuse",
) -> PositionBook:
    """Check and value the positions. If `lenient`, one that has ended keeps its place, worth nothing, with a note.

    One that cannot be valued is refused, or else left out of the book and listed in its `unmodelled`.
    """

    def may_leave_out(position: Instrument) -> bool:
        return (position.on_missing or on_missing) == "leave_out"

    return price_on(Market(sample, currency), positions, lenient, may_leave_out)


def price_on(
    market: Market, positions: Sequence[Instrument], lenient: bool, may_leave_out: Callable[[Instrument], bool]
) -> PositionBook:
    """The positions' book, priced again without those that fail a check and may be left out.

    Each check refuses all the positions that fail it, so there are at most as many tries as checks.
    """
    left_out: list[tuple[Instrument, str]] = []
    while True:
        try:
            book = _book(positions, market, lenient)
            break
        except PositionError as error:
            failed = {each.id: each for each in positions if each.id in error.reasons and may_leave_out(each)}
            if not failed:
                raise InputError(error.code, error.detail) from None
            left_out += [(position, error.reasons[name or ""]) for name, position in failed.items()]
            positions = [each for each in positions if each.id not in failed]
    if not left_out:
        return book
    market = replace(market, currency=book.currency)
    return replace(book, unmodelled=tuple(_unmodelled(position, reason, market) for position, reason in left_out))


def _unmodelled(position: Instrument, reason: str, market: Market) -> Unmodelled:
    size = position.size(market) if position.stated_value is None else position.stated_value
    cause = reason.split(". ")[0].rstrip(".")  # without the advice
    return Unmodelled.model_construct(id=position.id or position.type, value=size, reason=cause)


def _book(positions: Sequence[Instrument], market: Market, lenient: bool) -> PositionBook:
    by_type, count = _by_type(positions), len(positions)
    check_factors(by_type, market)
    live, notes = without_ended(by_type, market, lenient)
    if market.sample.unusable:
        _check_usable(live, market.sample)
    if market.currency is None:
        market = replace(market, currency=_only_currency(by_type, market))
    ids = _gathered(((own, own["id"]) for own in by_type.values()), count)
    codes = _gathered(((own, kind.currencies(own, market)) for kind, own in live.items()), count)
    legs = exchange_legs(codes, ids, market)
    number_of = {code: number for number, code in enumerate(legs)}
    conversions = list(legs.values())
    currencies = np.fromiter(map(number_of.__getitem__, codes), np.int64, count)
    rates = np.array([market.exchange_rate(each) for each in conversions])[currencies]
    live = {kind: own.replacing(kind.solve_open_terms(own, market)) for kind, own in live.items()}
    priced = [kind.price(own, market, rates[own.places]) for kind, own in live.items()]
    types, members, values = np.full(count, ENDED), np.zeros(count, np.int64), np.zeros(count)
    for number, (kind, own) in enumerate(live.items()):
        types[own.places] = number
        members[own.places] = np.arange(len(own))
        values[own.places] = priced[number].values * rates[own.places]
        notes += kind.notes(own, market)
    entries = Derivatives.joined(_exposures(live, priced, rates, conversions, currencies, values))
    shape = (count, len(market.sample.assets))
    valuation = Valuation(
        ids=ids,
        paths=_gathered(((own, own["book"]) for own in by_type.values()), count),
        priced=priced,
        types=types,
        members=members,
        conversions=conversions,
        currencies=currencies,
        exchange_rates=rates,
        values=values,
        exposures=sparse.csr_array((entries.slopes, (entries.positions, entries.rows)), shape),
        positions=positions,
        live=live,
        market=market,
    )
    return PositionBook(valuation, np.arange(count), market.currency, tuple(notes))


def _by_type(positions: Sequence[Instrument]) -> ByType:
    """In a fixed order of types, so that a sum over some positions does not depend on the others."""
    places = defaultdict(list)
    for place, position in enumerate(positions):
        places[type(position)].append(place)
    return {kind: Columns.of(positions, places[kind]) for kind in sorted(places, key=lambda kind: kind.__name__)}


def _gathered(cells: Iterable[tuple[Columns, list]], count: int) -> list:
    """One cell for each position, in the portfolio's order, from a list for each type. The others are None."""
    found = np.empty(count, object)
    for own, column in cells:
        found[own.places] = np.fromiter(column, object, len(own))
    return found.tolist()


def _only_currency(by_type: ByType, market: Market) -> str | None:
    """Ended positions count too, so that a backtest keeps one currency.

    Of several, those that the data never mentions could not be converted whichever was chosen.
    """
    codes = {
        name: code
        for kind, own in by_type.items()
        for name, code in zip(own["id"], kind.currencies(own, market), strict=True)
    }
    found = sorted(filter(None, set(codes.values())))
    if len(found) > 1:
        known = {None, *(code for factor in market.sample.factors for code in (factor.currency, factor.base))}
        reasons = {name: f"the data has nothing in {code}" for name, code in codes.items() if code not in known}
        problem = f"its positions are in {name_some(found)}. Give the portfolio a currency."
        raise PositionError("needs_currency", problem, reasons)
    return found[0] if found else None


def _exposures(
    live: ByType, priced: list[Priced], rates: Array, ways: list[tuple[Leg, ...]], currencies: Integers, values: Array
) -> Iterable[Derivatives]:
    """∂(VX)/∂m = X ∂V/∂m by any factor's move m, plus ±VX by that of each exchange rate in the conversion."""
    for own, each in zip(live.values(), priced, strict=True):
        places = own.places[each.derivatives.positions]
        yield Derivatives(places, each.derivatives.rows, each.derivatives.slopes * rates[places])
    for number, legs in enumerate(ways):
        places = np.flatnonzero(currencies == number)
        yield from (Derivatives(places, np.full(len(places), row), power * values[places]) for row, power in legs)


def factors_named(by_type: ByType) -> list[tuple[type[Instrument], str, str]]:
    """Each type of position, field and factor that the field names, once."""
    return [
        (kind, field, name)
        for kind, positions in by_type.items()
        for field in kind.factor_fields
        for name in dict.fromkeys(positions[field])
        if isinstance(name, str)
    ]


def _uses(by_type: ByType, names: Container[str]) -> list[tuple[str, str, str]]:
    """The id, field and factor of every mention of these factors."""
    return [
        (position, field, name)
        for kind, positions in by_type.items()
        for field in kind.factor_fields
        for name, position in zip(positions[field], positions["id"], strict=True)
        if name in names
    ]


def check_factors(by_type: ByType, market: Market) -> None:
    """Refuse all unknown factors at once, then any of a type that its field does not accept."""
    named, factors = factors_named(by_type), market.factors
    if unknown := {name for _, _, name in named if name not in factors} - market.sample.left_out.keys():
        uses = _uses(by_type, unknown)
        places = {name: f"position {position}, field {field}" for position, field, name in uses}
        try:
            check_assets(places, market.sample, places)
        except InputError as error:
            reasons = {position: f"the data has no {name}" for position, _, name in uses}
            raise PositionError(error.code, error.detail, reasons) from None
    unsuitable: dict[tuple[type[Instrument], str], dict[str, str]] = {}
    for kind, field, name in named:
        accepted = kind.factor_fields[field]
        if name in factors and (found := factors[name].type) not in accepted:
            advice = "Declare its type in the dataset's factors."
            if field == "asset":
                advice = "Use a sensitivity to it; a bond takes a curve of rates, and an option a volatility."
            problem = f"{name} is of the type {found}, and this position needs {' or '.join(accepted)}. {advice}"
            unsuitable.setdefault((kind, field), {})[name] = problem
    for (kind, field), problems in unsuitable.items():
        found_in = {k: problems[name] for k, name in enumerate(by_type[kind][field]) if name in problems}
        by_type[kind].refuse("not_holdable" if field == "asset" else "wrong_factor", field, found_in)


def _check_usable(live: ByType, sample: Sample) -> None:
    uses = _uses(live, sample.unusable)
    try:
        sample.check_usable(dict.fromkeys(name for _, _, name in uses))
    except InputError as error:
        reasons = {position: f"{name} cannot be held, because {sample.unusable[name]}" for position, _, name in uses}
        raise PositionError(error.code, error.detail, reasons) from None


def without_ended(by_type: ByType, market: Market, lenient: bool) -> tuple[ByType, list[Note]]:
    """The positions that end after today. The others are refused, unless `lenient`.

    Then there is one note for each day on which positions ended, worded alike on every later day.
    """
    today = market.since or market.sample.as_of
    live = {}
    ended: dict[date, dict[str, str]] = {}
    for kind, positions in by_type.items():
        field = kind.end_field or ""
        past = [k for k, day in enumerate(positions[field] if field else ()) if day and (not today or day <= today)]
        if not today:
            positions.refuse(
                "needs_dates", field, dict.fromkeys(past, "the data has no dates to count from. Send dates.")
            )
        for index in past:
            ended.setdefault(positions[field][index], {})[positions["id"][index]] = field
        if len(past) < len(positions):
            live[kind] = positions.without(past) if past else positions
    if ended and not lenient:
        ends = {name: (field, day) for day, own in ended.items() for name, field in own.items()}
        listed = name_some([f"{name} ({field} {day})" for name, (field, day) in ends.items()], 20)
        raise PositionError(
            "position_ended",
            f"the data ends on {today}, and these positions have ended by then: {listed}. Remove them, or correct "
            "their dates.",
            {name: f"it ended on {day}" for name, (_, day) in ends.items()},
        )
    return live, [
        info("position_ended", f"{name_some(list(names))} ended on {day}, and dropped out from that day.")
        for day, names in sorted(ended.items())
    ]
