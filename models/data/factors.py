"""What a dataset's series are: prices, levels, exchange rates, implied volatilities, interest rates or spreads."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from models.data.changes import ReturnConvention
from models.errors import InputError
from models.notes import name_some
from models.schema import Input, Name

FactorType = Literal["price", "level", "fx", "volatility", "rate", "spread"]
RateConvention = Literal["par", "zero"]
Scale = Annotated[float, Field(ge=1e-12, le=1e12)]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z][A-Z0-9]{1,9}$")]
"""A code in capitals, such as USD or USDT."""

DEFAULT_CURVE = "default"

_PERCENT = 0.01
_LONGEST_TENOR = 100
_UNITS_PER_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_TERM = re.compile(
    r"(?<![\d.])(\d{1,3}(?:\.\d+)?)[ _-]?(y(?:rs?|ears?)?|m(?:os?|ths?|onths?)?|w(?:ks?|eeks?)?|d(?:ays?)?)(?![a-z])",
    re.IGNORECASE,
)
# The Federal Reserve's names for Treasury yields count years, as DGS10 does, unless they end in MO.
_FEDERAL_RESERVE_NAME = re.compile(r"(?:dgs|gs|dfii|sveny)(\d{1,2})", re.IGNORECASE)


class Factor(Input):
    """What one series is. Its values and their differences stay in the quoted units."""

    type: FactorType = "price"
    """A `level`, `rate` or `spread` moves by differences, and may be zero or below. The others move by log returns."""
    currency: Currency | None = None
    """Null is the currency of whichever portfolio uses it. That of an `fx` is its `quote`."""
    scale: Scale = 1
    """Turns a quote into money or a fraction. Pence and percent are 0.01, as is a rate, spread or volatility."""
    base: Currency | None = None
    """For `fx`: the series is the price of one `base` in `quote`."""
    quote: Currency | None = None
    """For `fx`."""
    curve: Name | None = None
    """For a `rate`: the yield curve that it belongs to, `default` unless given."""
    tenor: Annotated[float, Field(ge=0, le=_LONGEST_TENOR)] | None = None
    """For a `rate`, in years. By default from a name such as `10Y` or `3 Mo`. Without one, no bond is priced on it."""
    convention: RateConvention | None = None
    """For a `rate`: a `par` yield (the default) or a continuously compounded `zero` rate."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        defaults: dict[str, object] = {}
        match given.get("type"):
            case "rate":
                defaults = {"scale": _PERCENT, "curve": DEFAULT_CURVE, "convention": "par"}
            case "volatility" | "spread":
                defaults = {"scale": _PERCENT}
            case "fx":
                defaults = {"currency": given.get("quote")}
        return given | {field: value for field, value in defaults.items() if given.get(field) is None}

    @model_validator(mode="after")
    def _fields_suit_the_type(self) -> Self:
        for owner, fields in (("fx", ("base", "quote")), ("rate", ("curve", "tenor", "convention"))):
            if self.type != owner and (given := [field for field in fields if getattr(self, field) is not None]):
                raise ValueError(f"{given[0]} belongs to the type {owner}, not {self.type}: set type, or leave it out")
        if self.type == "fx":
            if self.base is None or self.quote is None or self.base == self.quote:
                raise ValueError("an fx needs two different currencies: it is the price of one base in quote")
            if self.currency != self.quote:
                raise ValueError(f"the currency of an fx is its quote, {self.quote}: leave currency out")
        return self

    @property
    def differenced(self) -> bool:
        """Whether it moves by differences rather than by log returns."""
        return self.type in ("level", "rate", "spread")


PRICE = Factor()
"""What a series is unless its dataset says otherwise."""


def convention_of(factors: Sequence[Factor]) -> ReturnConvention:
    """How these factors' levels turn into changes."""
    return ReturnConvention(tuple(index for index, factor in enumerate(factors) if factor.differenced))


def tenor_in(name: str) -> float | None:
    """The years in a name such as `10Y`, `3 Mo`, `EUR_1Y6M` or `DGS10`. None if there is no term, or no single one."""
    if whole := _FEDERAL_RESERVE_NAME.fullmatch(name):
        return float(whole[1])
    terms = list(_TERM.finditer(name))
    units = "".join(term[2][0] for term in terms).lower()
    if len(terms) != 1 and not (units == "ym" and terms[0].end() == terms[1].start()):
        return None
    return sum(float(term[1]) / _UNITS_PER_YEAR[unit] for term, unit in zip(terms, units, strict=True))


def declare_factors(assets: Sequence[str], declared: Mapping[str, Factor]) -> tuple[Factor, ...]:
    """One factor for each asset, with tenors read from the names and curves checked. Empty if none is declared."""
    if not declared:
        return ()
    known = set(assets)
    if unknown := [name for name in declared if name not in known]:
        raise InputError(
            "unknown_asset", f"factors names {name_some(unknown)}, but the series are {name_some(assets, 20)}."
        )
    factors = tuple(_with_tenor(asset, declared.get(asset, PRICE)) for asset in assets)
    _check_curves(assets, factors)
    return factors


def _with_tenor(asset: str, factor: Factor) -> Factor:
    if factor.type != "rate" or factor.tenor is not None:
        return factor
    tenor = tenor_in(asset)
    if tenor is not None and tenor <= _LONGEST_TENOR:
        return factor.model_copy(update={"tenor": tenor})
    if factor.curve != DEFAULT_CURVE:
        raise InputError(
            "bad_curve", f"{asset} is on the curve {factor.curve}, but its name gives no tenor: give tenor, in years."
        )
    return factor


def _check_curves(assets: Sequence[str], factors: Sequence[Factor]) -> None:
    """A curve has one currency, one convention and one rate per tenor."""
    first_on_curve: dict[str | None, tuple[str, Factor]] = {}
    points: dict[tuple[str | None, float], str] = {}
    for asset, factor in zip(assets, factors, strict=True):
        if factor.tenor is None:
            continue
        first, model = first_on_curve.setdefault(factor.curve, (asset, factor))
        for field in ("currency", "convention"):
            if (own := getattr(factor, field)) != (theirs := getattr(model, field)):
                raise InputError(
                    "bad_curve",
                    f"The curve {factor.curve} needs one {field}, but {first} has {theirs or 'none'} and {asset} has "
                    f"{own or 'none'}. Give them the same {field}, or each a curve of its own.",
                )
        if (other := points.setdefault((factor.curve, round(factor.tenor, 6)), asset)) != asset:
            raise InputError(
                "bad_curve",
                f"{other} and {asset} both have the tenor {factor.tenor:g} on the curve {factor.curve}. "
                "Give one of them another tenor or curve.",
            )
