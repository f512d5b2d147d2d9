"""Lets a file's own durations correct the terms of its bonds, for the calls, prepayments and resets that it omits."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from scipy.optimize.elementwise import find_root

from models.arrays import Array
from models.data.period import DAYS_PER_YEAR
from service.datasets.holdings.debt import is_floater, is_prepaid
from service.datasets.holdings.lines import Line

# A stated duration is not that of the stated maturity if it misses both by this share and by this many years.
_TOLERANCE, _TOLERANCE_YEARS = 0.1, 0.25
# Most floaters have a duration below this.
_FLOATING_DURATION = 0.3
# Below this price, as a fraction of par, a duration reflects a likely default and not a call.
_DISTRESSED = 0.5
_LONGEST_YEARS, _LONGEST_MORTGAGE_YEARS = 100, 30
# In this range a bond's duration tells its years to maturity, and so many such bonds tell the day of a file.
_TELLING_DURATIONS, _FEWEST_TO_DATE = (1, 10), 5


def with_effective_maturities(bonds: Sequence[Line], today: date | None) -> list[Line]:
    """The bonds, with an `effective_maturity` where the file's duration is not that of the stated maturity.

    Calls and prepayments shorten a duration. A mortgage pool's is longer if it is dated by its delivery, as a TBA is.
    If most of a file's longer bonds have next to no duration, those are floaters.
    """
    places = [k for k, bond in enumerate(bonds) if bond.terms.duration is not None and 0 <= _coupon(bond) < 1]
    known = [bonds[place] for place in places]
    if not known or not (today := today or _day_of_durations(known)):
        return [replace(bond, terms=replace(bond.terms, duration=None)) for bond in bonds]
    coupons, prices, stated = _figures(known)
    years = np.array([(end - today).days / DAYS_PER_YEAR if (end := each.terms.maturity) else np.inf for each in known])
    longest = years.clip(0.01, _LONGEST_YEARS)
    to_maturity = _duration(longest, coupons, prices)
    tolerance = np.maximum(_TOLERANCE * to_maturity, _TOLERANCE_YEARS)
    ends_earlier = (stated < to_maturity - tolerance) | np.isinf(years)
    ends_later = (stated > to_maturity + tolerance) & (years < 1) & np.array(list(map(is_prepaid, known)))
    targets = np.where(ends_later, stated, stated.clip(1 / 12, to_maturity - 0.01))
    effective = _years_at(targets, coupons, prices, np.where(ends_later, _LONGEST_MORTGAGE_YEARS, longest))
    moved = (ends_earlier | ends_later) & (prices > _DISTRESSED) & np.isfinite(effective)
    resets = (stated < _FLOATING_DURATION) & (years > 1) & np.isfinite(years)
    resets &= 2 * resets.sum() > (years > 1).sum()
    found = list(bonds)
    for k, (place, bond) in enumerate(zip(places, known, strict=True)):
        if resets[k]:
            found[place] = replace(bond, terms=replace(bond.terms, coupon_type="floating"))
        elif moved[k] and not is_floater(bond):
            end = today + timedelta(round(effective[k] * DAYS_PER_YEAR))
            found[place] = replace(bond, terms=replace(bond.terms, effective_maturity=end))
    return found


def _day_of_durations(bonds: Sequence[Line]) -> date | None:
    """The day of an undated file: when its bonds had their durations. Those that may end early point to later days."""
    low, high = _TELLING_DURATIONS
    telling = [each for each in bonds if low < (each.terms.duration or 0) < high and not is_prepaid(each)]
    coupons, prices, stated = _figures(telling)
    years = _years_at(stated, coupons, prices, 3 * stated)
    ends = np.array([each.terms.maturity.toordinal() if each.terms.maturity else np.nan for each in telling])
    days = ends - years * DAYS_PER_YEAR
    days = days[days > 1]
    return date.fromordinal(round(np.quantile(days, 0.1))) if len(days) >= _FEWEST_TO_DATE else None


def _coupon(bond: Line) -> float:
    return bond.terms.coupon or 0


def _figures(bonds: Sequence[Line]) -> Array:
    """The coupons, prices as fractions, and durations."""
    rows = [(_coupon(each), (each.price or 100) / 100, each.terms.duration) for each in bonds]
    return np.array(rows, float).reshape(-1, 3).T


def _years_at(durations: Array, coupons: Array, prices: Array, longest: Array) -> Array:
    """The years to maturity, up to the `longest`, at which bonds have these durations. NaN if there are none."""
    solved = find_root(
        lambda years, coupon, price, duration: _duration(years, coupon, price) - duration,
        (durations / 2, longest),
        args=(coupons, prices, durations),
        tolerances={"xatol": 1e-3},
    )
    return np.where(solved.success, solved.x, np.nan)


def _duration(years: Array, coupons: Array, prices: Array) -> Array:
    """-P'(y) / P of the price P = c (1 - v) / y + v, where v = (1 + y/2)^(-2T), at the yield y of `prices`."""

    def log_price(rates: Array) -> Array:
        discounts = (1 + rates / 2) ** (-2 * years)
        return np.asarray(np.log(coupons * (1 - discounts) / rates + discounts))

    rates, step = np.full(np.shape(years), 0.0301), 1e-6
    with np.errstate(all="ignore"):
        for _ in range(8):  # Newton's method
            durations = (log_price(rates - step) - log_price(rates + step)) / (2 * step)
            rates = (rates + (log_price(rates) - np.log(prices)) / durations).clip(-1, 1e3)
    return np.asarray(durations)
