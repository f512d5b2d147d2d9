"""What a dataset's series are: prices, levels, exchange rates, implied volatilities, interest rates or spreads."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from models.arrays import Array
from models.data.changes import ReturnConvention
from models.data.guesses import may_be_zero_rates, names_a_zero_rate, odd_ones_out, off_the_curve, tenor_in
from models.errors import InputError
from models.notes import Note, name_some, warning
from models.schema import Input, Name

FactorType = Literal["price", "level", "fx", "volatility", "rate", "spread"]
RateConvention = Literal["par", "zero"]
Assumption = Literal["tenor", "convention", "pair"]
Scale = Annotated[float, Field(ge=1e-12, le=1e12)]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z][A-Z0-9]{1,9}$")]
"""A code in capitals, such as USD or USDT."""

DEFAULT_CURVE = "default"

_PERCENT = 0.01
_LONGEST_TENOR = 100
_ASSUMPTIONS = {
    "tenor": "{} joined a yield curve by the term in its name, but is named unlike the other points. If it is no yield "
    "of that curve, leave it out or give it a curve of its own. If it is, declare its tenor or rename it.",
    "convention": "{} was read as par yields, but may be zero rates. Declare convention as zero or as par.",
    "pair": "{} names only one currency, and may be quoted the other way round. Name it by its pair, such as GBPUSD "
    "for the price of one GBP in USD, or declare its base and quote.",
}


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
    """For a `rate`: a `par` yield or a continuously compounded `zero` rate. By default `par`, unless named as zero."""
    assumed: tuple[Assumption, ...] = Field((), exclude_if=lambda assumed: not assumed)
    """What the service had to guess, and warns of wherever the series is held. Leave it out when you declare."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        defaults: dict[str, object] = {}
        match given.get("type"):
            case "rate":
                defaults = {"scale": _PERCENT, "curve": DEFAULT_CURVE}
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
        if self.type == "rate" and self.convention is None:
            vars(self)["convention"] = "par"  # so that `model_fields_set` still tells whether it was declared
            self.model_fields_set.discard("convention")
        return self

    def assuming(self, assumption: Assumption) -> Self:
        """The same factor, with a doubtful guess on record."""
        return self.model_copy(update={"assumed": tuple(dict.fromkeys([*self.assumed, assumption]))})

    def agrees_with(self, other: "Factor") -> bool:
        """Whether the two differ at most in what was assumed."""
        return vars(self) | {"assumed": ()} == vars(other) | {"assumed": ()}

    @property
    def differenced(self) -> bool:
        """Whether it moves by differences rather than by log returns."""
        return self.type in ("level", "rate", "spread")


PRICE = Factor()
"""What a series is unless its dataset says otherwise."""


def convention_of(factors: Sequence[Factor]) -> ReturnConvention:
    """How these factors' levels turn into changes."""
    return ReturnConvention(tuple(index for index, factor in enumerate(factors) if factor.differenced))


def assumption_notes(factors: Mapping[str, Factor], ignored: Sequence[Assumption] = ()) -> list[Note]:
    """A warning for each kind of doubtful guess about these series."""
    assumed = {kind: [name for name, factor in factors.items() if kind in factor.assumed] for kind in _ASSUMPTIONS}
    return [
        warning("assumed_factor", "the series " + _ASSUMPTIONS[kind].format(name_some(names)), names)
        for kind, names in assumed.items()
        if names and kind not in ignored
    ]


def declare_factors(
    assets: Sequence[str], declared: Mapping[str, Factor], values: Array | None = None
) -> tuple[Factor, ...]:
    """One factor for each asset, with tenors read from the names and curves checked. Empty if none is declared.

    The `values`, with a column for each asset, help to tell par yields from zero rates.
    """
    if not declared:
        return ()
    known = set(assets)
    if unknown := [name for name in declared if name not in known]:
        raise InputError(
            "unknown_asset", f"factors names {name_some(unknown)}, but the series are {name_some(assets, 20)}."
        )
    factors = {asset: declared.get(asset, PRICE) for asset in assets}
    columns = dict(zip(assets, np.empty((len(assets), 0)) if values is None else values.T, strict=True))
    for curve in dict.fromkeys(factor.curve for factor in factors.values() if factor.curve):
        points = _points(curve, {asset: factor for asset, factor in factors.items() if factor.curve == curve})
        factors |= points | _conventions(curve, points, columns)
    _check_curves(assets, list(factors.values()))
    return tuple(factors.values())


def _points(curve: str, rates: Mapping[str, Factor]) -> dict[str, Factor]:
    """The points of one curve, with the tenors that were not declared read from their names."""
    apart = {name for name in off_the_curve(list(rates)) if rates[name].tenor is None}
    points = {}
    for name, factor in rates.items():
        if name in apart:
            continue
        tenor = tenor_in(name) if factor.tenor is None else factor.tenor
        if tenor is not None and tenor <= _LONGEST_TENOR:
            points[name] = factor.model_copy(update={"tenor": tenor})
        elif curve != DEFAULT_CURVE:
            raise InputError(
                "bad_curve", f"{name} is on the curve {curve}, but its name gives no tenor: give tenor, in years."
            )
    odd = [name for name in odd_ones_out(list(points)) if rates[name].tenor is None]
    return points | {name: points[name].assuming("tenor") for name in odd}


def _conventions(curve: str, points: Mapping[str, Factor], values: Mapping[str, Array]) -> dict[str, Factor]:
    """Of the points without a declared convention: those that are zero rates by their names, or that may be."""
    undeclared = {name: factor for name, factor in points.items() if "convention" not in factor.model_fields_set}
    named_zero = [name for name in undeclared if names_a_zero_rate(f"{curve} {name}")]
    if len(named_zero) == len(points):
        return {name: factor.model_copy(update={"convention": "zero"}) for name, factor in points.items()}
    doubtful = named_zero
    if len(undeclared) == len(points):
        currency = next(iter(points.values())).currency
        tenors = [points[name].tenor or 0 for name in points.keys() - odd_ones_out(list(points))]
        fractions = np.concatenate([values[name] * factor.scale for name, factor in points.items()])
        if may_be_zero_rates(" ".join([curve, *points]), currency, tenors, fractions):
            doubtful = list(points)
    return {name: points[name].assuming("convention") for name in doubtful}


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
