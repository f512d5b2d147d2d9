"""From a list of positions to their book at the end of a sample."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.data.sample import Sample
from models.errors import InputError
from models.notes import Note, name_some
from models.portfolios.instruments.interface import Derivatives, Instrument, Priced
from models.portfolios.market import Leg, Market
from models.portfolios.position_book import ENDED, PositionBook, Valuation
from models.portfolios.position_checks import check_factors, ended, ended_notes, factors_named


class _Alike(NamedTuple):
    """The positions of one type, and their places in the portfolio."""

    places: Integers
    positions: list[Instrument]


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
    market, by_type = Market(sample), _by_type(positions)
    check_factors([alike.positions for alike in by_type], market)
    live, notes = _without_ended(by_type, market, lenient)
    if sample.unusable:
        sample.check_usable(dict.fromkeys(name for alike in live for _, name in factors_named(alike.positions)))
    conversions = _conversions(positions, live, currency or _only_currency(by_type, market), market)
    types, members, values = (
        np.full(len(positions), ENDED),
        np.zeros(len(positions), np.int64),
        np.zeros(len(positions)),
    )
    priced = []
    for number, (places, own) in enumerate(live):
        priced.append(own[0].price(own, market, conversions.rates[places]))
        types[places], members[places] = number, np.arange(len(own))
        values[places] = priced[-1].values * conversions.rates[places]
        notes += own[0].notes(own, market)
    valuation = Valuation(
        ids=[each.id or "" for each in positions],
        paths=[each.book for each in positions],
        priced=priced,
        types=types,
        members=members,
        conversions=conversions.legs,
        currencies=conversions.numbers,
        exchange_rates=conversions.rates,
        values=values,
        exposures=_exposures(live, priced, conversions, values, len(sample.assets)),
    )
    return PositionBook(valuation, np.arange(len(positions)), conversions.currency, tuple(notes))


def _by_type(positions: Sequence[Instrument]) -> list[_Alike]:
    """In a fixed order of types, so that a sum over some positions does not depend on the others."""
    places = defaultdict(list)
    for place, position in enumerate(positions):
        places[position.type].append(place)
    return [_Alike(np.array(own), list(map(positions.__getitem__, own))) for _, own in sorted(places.items())]


def _without_ended(by_type: list[_Alike], market: Market, lenient: bool) -> tuple[list[_Alike], list[Note]]:
    live, notes = [], []
    for places, own in by_type:
        if past := ended(own, market, lenient):
            notes += ended_notes(own, past)
            places, own = np.delete(places, list(past)), [each for k, each in enumerate(own) if k not in past]
        if own:
            live.append(_Alike(places, own))
    return live, notes


def _only_currency(by_type: list[_Alike], market: Market) -> str | None:
    """Ended positions count too, so that a backtest keeps one currency."""
    market.sample.check_usable(
        name for _, own in by_type for _, name in factors_named(own) if name not in market.row_of
    )
    found = sorted(filter(None, {code for _, own in by_type for code in own[0].currencies(own, market)}))
    if len(found) > 1:
        raise InputError("needs_currency", f"its positions are in {name_some(found)}. Give the portfolio a currency.")
    return found[0] if found else None


def _conversions(
    positions: Sequence[Instrument], live: list[_Alike], target: str | None, market: Market
) -> _Conversions:
    number_of: dict[str | None, int] = {None: 0}
    numbers = np.zeros(len(positions), np.int64)
    for places, own in live:
        codes = own[0].currencies(own, market)
        for code in dict.fromkeys(codes):
            number_of.setdefault(code, len(number_of))
        numbers[places] = list(map(number_of.__getitem__, codes))
    found = {code: market.legs(code, target) for code in number_of}
    if missing := [code for code, legs in found.items() if legs is None]:
        listed = ", ".join(
            f"{code} (position {positions[numbers.tolist().index(number_of[code])].id})" for code in missing
        )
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
    live: list[_Alike], priced: list[Priced], conversions: _Conversions, values: Array, factors: int
) -> sparse.csr_array:
    """∂(VX)/∂m = X ∂V/∂m by any factor's move m, plus ±VX by that of each exchange rate in the conversion."""
    entries = [Derivatives(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for alike, each in zip(live, priced, strict=True):
        places = alike.places[each.derivatives.positions]
        entries.append(Derivatives(places, each.derivatives.rows, each.derivatives.slopes * conversions.rates[places]))
    for number, legs in enumerate(conversions.legs):
        places = np.flatnonzero(conversions.numbers == number)
        entries += [Derivatives(places, np.full(len(places), row), power * values[places]) for row, power in legs]
    places, rows, slopes = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((slopes, (places, rows)), shape=(len(values), factors))
