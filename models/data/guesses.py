"""What the name and values of a series say about it, where its factor was not declared in full."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from models.arrays import Array

_UNITS_PER_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_TERM = re.compile(
    r"(?<![\d.])(\d{1,3}(?:\.\d+)?)[ _-]?(y(?:rs?|ears?)?|m(?:os?|ths?|onths?)?|w(?:ks?|eeks?)?|d(?:ays?)?)(?![a-z])",
    re.IGNORECASE,
)
# The Federal Reserve's names for Treasury yields count years, as DGS10 does, unless they end in MO.
_FEDERAL_RESERVE_NAME = re.compile(r"(dgs|gs|dfii|sveny)(\d{1,2})", re.IGNORECASE)
# Its names for the difference of two yields, such as T10Y3M and BAA10Y.
_FEDERAL_RESERVE_SPREAD = re.compile(r"t\d+y\d+mm?|(aaa|baa)10ym?", re.IGNORECASE)
_NO_NOMINAL_YIELD = re.compile(
    r"spread|sprd|break.?even|inflation|premium|slope|basis|forward|average"
    r"|(?<![a-z])(oas|cds|bei|real|tips|dfii|fwd|avg|vol|vs|minus|less)(?![a-z])",
    re.IGNORECASE,
)
_ZERO_RATE = re.compile(r"sveny|(?<![a-z])(zeros?|zc|spot|sr|strips?)(?![a-z])", re.IGNORECASE)
_PAR_YIELD = re.compile(r"dgs|treasur|swap|(?<![a-z])(par|ust|cmt|gs|irs|ois|ytm)(?![a-z])", re.IGNORECASE)
# Par yields are published to a tenth of a basis point at most. Finer rates come from a fitted curve.
_PAR_DECIMALS = 5
_LOWEST_TREASURY_YIELD = -0.001
_TREASURY_TENORS = {2, 3, 5, 7, 10, 20, 30}  # beyond a year

_NEAR_A_DOLLAR = re.compile("AUD|BGN|BHD|CAD|CHF|EUR|GBP|JOD|KWD|NZD|OMR|SGD|USD")
_FAR_BELOW_A_DOLLAR = re.compile(
    "AED|ARS|BRL|CLP|CNH|CNY|COP|CZK|DKK|EGP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|KRW|KZT|MXN|MYR|NGN|NOK|PEN|PHP|PKR|PLN|"
    "QAR|RON|RUB|SAR|SEK|THB|TRY|TWD|UAH|VND|ZAR"
)
_FAR_FROM_PARITY = 2


def tenor_in(name: str) -> float | None:
    """The years in a name such as `10Y`, `3 Mo`, `EUR_1Y6M` or `DGS10`. None if there is no term, or no single one."""
    if whole := _FEDERAL_RESERVE_NAME.fullmatch(name):
        return float(whole[2])
    terms = list(_TERM.finditer(name))
    units = "".join(term[2][0] for term in terms).lower()
    is_one_term = len(terms) == 1 or (units == "ym" and terms[0].end() == terms[1].start())
    if not is_one_term or _FEDERAL_RESERVE_SPREAD.fullmatch(name):
        return None
    return sum(float(term[1]) / _UNITS_PER_YEAR[unit] for term, unit in zip(terms, units, strict=True))


def family_of(name: str) -> str:
    """A rate's name without its term, which the points of one curve share: `dgs` for both DGS3MO and DGS10."""
    return re.sub(r"[\W\d_]", "", _TERM.sub("", name)).lower()


def off_the_curve(names: Sequence[str]) -> set[str]:
    """Among the rates of one curve, those named as spreads, real yields or the like beside plain yields."""
    found = {name for name in names if _NO_NOMINAL_YIELD.search(name) or _FEDERAL_RESERVE_SPREAD.fullmatch(name)}
    return found if any(tenor_in(name) is not None for name in set(names) - found) else set()


def odd_ones_out(names: Sequence[str]) -> set[str]:
    """Among the points of one curve, those named unlike most, or like `10Y3M`, a difference, beside plain terms."""
    families = Counter(map(family_of, names))
    odd = {name for name in names if 2 * families[family_of(name)] <= len(names)}
    joined = {name for name in names if len(_TERM.findall(name)) > 1}
    return odd | {name for name in joined if 2 * len(joined) < len(names) and (tenor_in(name) or 0) > 2}


def names_a_zero_rate(name: str) -> bool:
    """Such as `SVENY10`, `Zero 5Y` or the ECB's `SR_10Y`."""
    return bool(_ZERO_RATE.search(name))


def may_be_zero_rates(names: str, currency: str | None, tenors: Collection[float], fractions: Array) -> bool:
    """Whether nothing speaks for par yields. Their names may, and so may tenors and values like the US Treasury's.

    The curves that central banks publish are mostly fitted zero curves.
    """
    if _PAR_YIELD.search(names):
        return False
    if currency not in (None, "USD") or any(tenor > 1 and tenor not in _TREASURY_TENORS for tenor in tenors):
        return True
    rates = fractions[~np.isnan(fractions)]
    fitted = 2 * np.isclose(rates, rates.round(_PAR_DECIMALS), rtol=0, atol=1e-8).sum() < len(rates)
    return bool(fitted or (rates < _LOWEST_TREASURY_YIELD).any())


def is_upside_down(base: str, quote: str, price: float) -> bool | None:
    """Whether this price of one `base` in `quote` can only be that of one `quote` in `base`.

    Its size tells only between a currency worth about a dollar and one worth far less. Otherwise this is None.
    """
    if 1 / _FAR_FROM_PARITY <= price <= _FAR_FROM_PARITY or not price > 0:
        return None
    if _NEAR_A_DOLLAR.fullmatch(base) and _FAR_BELOW_A_DOLLAR.fullmatch(quote):
        return price < 1
    if _NEAR_A_DOLLAR.fullmatch(quote) and _FAR_BELOW_A_DOLLAR.fullmatch(base):
        return price > 1
    return None
