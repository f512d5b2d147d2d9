"""From a list of positions to their book at the end of a sample."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.data.sample import Sample
from models.errors import InputError
from models.notes import name_some
from models.portfolios.instruments.columns import Columns
from models.portfolios.instruments.interface import Derivatives, Instrument, Priced
from models.portfolios.market import Leg, Market
from models.portfolios.position_book import ENDED, PositionBook, Valuation
from models.portfolios.position_checks import ByType, check_factors, factors_named, without_ended


class _Conversions(NamedTuple):
    """The distinct ways into the portfolio's currency; and for each position, which it takes and at what rate today."""

    currency: str | None
    legs: list[tuple[Leg, ...]]
    numbers: Integers
    rates: Array


def price_positions(
    positions: Sequence[Instrument], currency: str | None, sample: Sample, lenient: bool
) -> PositionBook:
    """Check and value the positions. If `lenient`, one that has ended keeps its place, worth nothing, with a note."""
    market, by_type, count = Market(sample), _by_type(positions), len(positions)
    check_factors(by_type, market)
    live, notes = without_ended(by_type, market, lenient)
    if sample.unusable:
        sample.check_usable(dict.fromkeys(name for _, _, name in factors_named(live)))
    ids = _gathered(by_type, "id", count)
    conversions = _conversions(ids, live, currency or _only_currency(by_type, market), market)
    types, members, values = np.full(count, ENDED), np.zeros(count, np.int64), np.zeros(count)
    priced = []
    for number, (kind, own) in enumerate(live.items()):
        rates = conversions.rates[own.places]
        priced.append(kind.price(own, market, rates))
        types[own.places], members[own.places] = number, np.arange(len(own))
        values[own.places] = priced[-1].values * rates
        notes += kind.notes(own, market)
    valuation = Valuation(
        ids=ids,
        paths=_gathered(by_type, "book", count),
        priced=priced,
        types=types,
        members=members,
        conversions=conversions.legs,
        currencies=conversions.numbers,
        exchange_rates=conversions.rates,
        values=values,
        exposures=_exposures(live, priced, conversions, values, len(sample.assets)),
    )
    return PositionBook(valuation, np.arange(count), conversions.currency, tuple(notes))


def _by_type(positions: Sequence[Instrument]) -> ByType:
    """In a fixed order of types, so that a sum over some positions does not depend on the others."""
    places = defaultdict(list)
    for place, position in enumerate(positions):
        places[type(position)].append(place)
    return {kind: Columns.of(positions, places[kind]) for kind in sorted(places, key=lambda kind: kind.__name__)}


def _gathered(by_type: ByType, field: str, count: int) -> list[str]:
    """A field that every type has, in the portfolio's order."""
    found = np.empty(count, object)
    for own in by_type.values():
        found[own.places] = np.fromiter(own[field], object, len(own))
    return found.tolist()


def _only_currency(by_type: ByType, market: Market) -> str | None:
    """Ended positions count too, so that a backtest keeps one currency."""
    found = sorted(filter(None, {code for kind, own in by_type.items() for code in kind.currencies(own, market)}))
    if len(found) > 1:
        raise InputError("needs_currency", f"its positions are in {name_some(found)}. Give the portfolio a currency.")
    return found[0] if found else None


def _conversions(ids: list[str], live: ByType, target: str | None, market: Market) -> _Conversions:
    number_of: dict[str | None, int] = {None: 0}
    numbers = np.zeros(len(ids), np.int64)
    for kind, own in live.items():
        codes = kind.currencies(own, market)
        for code in dict.fromkeys(codes):
            number_of.setdefault(code, len(number_of))
        numbers[own.places] = np.fromiter(map(number_of.__getitem__, codes), np.int64, len(own))
    found = {code: market.legs(code, target) for code in number_of}
    if missing := [code for code, legs in found.items() if legs is None]:
        listed = ", ".join(f"{code} (position {ids[int(np.argmax(numbers == number_of[code]))]})" for code in missing)
        unusable = list(market.sample.unusable)
        raise InputError(
            "no_exchange_rate",
            f"the data has no exchange rate from {listed} to {target}, direct or through one other currency. Add "
            "one, as a factor of the type fx."
            + (f" These have too few or too old values to be used: {name_some(unusable)}." if unusable else ""),
        )
    legs = [each or () for each in found.values()]
    return _Conversions(target, legs, numbers, np.array([market.exchange_rate(each) for each in legs])[numbers])


def _exposures(
    live: ByType, priced: list[Priced], conversions: _Conversions, values: Array, factors: int
) -> sparse.csr_array:
    """∂(VX)/∂m = X ∂V/∂m by any factor's move m, plus ±VX by that of each exchange rate in the conversion."""
    entries = [Derivatives(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for alike, each in zip(live.values(), priced, strict=True):
        places = alike.places[each.derivatives.positions]
        entries.append(Derivatives(places, each.derivatives.rows, each.derivatives.slopes * conversions.rates[places]))
    for number, legs in enumerate(conversions.legs):
        places = np.flatnonzero(conversions.numbers == number)
        entries += [Derivatives(places, np.full(len(places), row), power * values[places]) for row, power in legs]
    places, rows, slopes = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((slopes, (places, rows)), shape=(len(values), factors))
