"""What every type of position offers. All positions of one type are checked and priced together, as arrays."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, field_validator

from models.arrays import Array, Dates, Integers
from models.data.factors import FactorType
from models.errors import InputError
from models.notes import Note, name_some
from models.portfolios.market import Leg, Market
from models.portfolios.pricers.priced import Priced
from models.risk.book import DEFAULT_BOOK
from models.schema import Input, Name

_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_MOST_TAGS = 20
_DEEPEST_BOOK = 10

FactorFields = Mapping[str, tuple[FactorType, ...]]
Size = Annotated[float, Field(ge=-1e18, le=1e18)]
Multiplier = Annotated[float, Field(gt=0, le=1e12)]
OnMissing = Literal["refuse", "leave_out"]


def fraction_up_to(most: float) -> AfterValidator:
    """Refuses a number so far from zero that it must be in percent. The name of a factor passes."""

    def check(given: float | str) -> float | str:
        if not isinstance(given, str) and abs(given) > most:
            raise ValueError(f"it is a fraction, at most {most:g}: for {given:g}% write {given / 100:.10g}")
        return given

    return AfterValidator(check)


AnnualRate = Annotated[float, fraction_up_to(1)]


class PositionError(InputError):
    """Some positions cannot be valued. Without them, the rest of the portfolio may be."""

    def __init__(self, code: str, detail: str, reasons: Mapping[str, str] | None = None) -> None:
        super().__init__(code, detail)
        self.reasons = reasons or {}
        """By the position's id."""


@dataclass(frozen=True, eq=False)
class Columns:
    """The positions of one type, with one list for each field. Each is read only once, since that is slow."""

    places: Integers
    """Where the positions stand in their portfolio."""
    fields: dict[str, list[Any]]

    @classmethod
    def of(cls, positions: Sequence[BaseModel], places: Sequence[int]) -> Self:
        """The table of the positions at these places, which are all of one type."""
        names = list(vars(positions[places[0]]))
        cells = list(chain.from_iterable(map(dict.values, map(vars, map(positions.__getitem__, places)))))
        return cls(np.array(places), {name: cells[first :: len(names)] for first, name in enumerate(names)})

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, field: str) -> list[Any]:
        return self.fields[field]

    def numbers(self, field: str) -> Array:
        """A numeric field, with 0 where it was left out."""
        return np.array([each or 0.0 for each in self[field]], float)

    def days(self, field: str) -> Dates:
        """A field of dates."""
        return (np.fromiter(map(date.toordinal, self[field]), np.int64) - _UNIX_EPOCH).astype("datetime64[D]")

    def without(self, indices: Sequence[int]) -> Self:
        """The table of the other positions."""
        kept = np.delete(np.arange(len(self)), indices).tolist()
        return type(self)(self.places[kept], {name: [own[k] for k in kept] for name, own in self.fields.items()})

    def replacing(self, changes: Mapping[int, Mapping[str, Any]]) -> Self:
        """The table with new values in some fields of some positions."""
        changed = {name: list(self[name]) for name in set(chain.from_iterable(changes.values()))}
        for index, own in changes.items():
            for name, value in own.items():
                changed[name][index] = value
        return type(self)(self.places, self.fields | changed)

    def mistake(self, index: int, code: str, field: str, problem: str) -> InputError:
        """A refusal that names one position and one of its fields."""
        return InputError(code, f"position {self['id'][index]}, field {field}: {problem}")

    def refuse(self, code: str, field: str, problems: Mapping[int, str]) -> None:
        """Refuse the positions at these indices, if there are any. The message is about the first."""
        if problems:
            first = min(problems)
            reasons = {self["id"][index]: problem for index, problem in problems.items()}
            raise PositionError(code, self.mistake(first, code, field, problems[first]).detail, reasons)


def exchange_legs(
    currencies: Sequence[str | None], ids: Sequence[str], market: Market
) -> dict[str | None, tuple[Leg, ...]]:
    """The way from each of these positions' currencies into the portfolio's. Positions without one are refused."""
    found = {code: market.legs(code, market.currency) for code in dict.fromkeys(currencies)}
    missing = [code for code, legs in found.items() if legs is None]
    if not missing:
        return {code: legs or () for code, legs in found.items()}
    problem = f"the data has no exchange rate from {{}} to {market.currency}"
    listed = ", ".join(f"{code} (position {ids[currencies.index(code)]})" for code in missing)
    detail = f"{problem.format(listed)}, direct or through one other currency. Add one, as a factor of the type fx."
    if market.sample.unusable:
        detail += f" These have too few or too old values to be used: {name_some(list(market.sample.unusable))}."
    reasons = {name: problem.format(code) for name, code in zip(ids, currencies, strict=True) if code in missing}
    raise PositionError("no_exchange_rate", detail, reasons)


class Instrument(Input):
    """The fields that all positions have."""

    factor_fields: ClassVar[FactorFields] = {}
    """The fields that may name a factor, with the types of factor that each accepts."""
    end_field: ClassVar[str | None] = None
    """The field that holds the day on which the position ends."""
    ages: ClassVar[bool] = False
    """Whether its value changes as time passes."""

    type: str
    id: Name | None = None
    """Its name in answers. By default the asset's name, or else the type, numbered if it is repeated."""
    book: Name = DEFAULT_BOOK
    """The sub-book that holds it, as a path such as `equity/uk`."""
    tags: Annotated[dict[Name, Name], Field(max_length=_MOST_TAGS)] | None = None
    """Labels by which a request may group positions, such as `{"sector": "Energy"}`."""
    stated_value: Size | None = None
    """What your records say that it is worth, in the portfolio's currency. A value far from it gives a warning."""
    on_missing: OnMissing | None = None
    """What to do if the model cannot value this position. By default the portfolio's."""

    @field_validator("book", mode="before")
    @classmethod
    def _tidy_path(cls, path: Any) -> Any:
        if not isinstance(path, str):
            return DEFAULT_BOOK if path is None else path
        names = list(map(str.strip, path.split("/")))
        if not all(names) or len(names) > _DEEPEST_BOOK:
            raise ValueError(f"a book is a path of 1 to {_DEEPEST_BOOK} names with / between them, such as equity/uk")
        return "/".join(names)

    @classmethod
    def currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        """The currency of each position, by default that of its `asset`. None is the portfolio's."""
        return list(map(market.currencies.get, positions["asset"]))

    @classmethod
    def grouping_currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        """The currency under which each position's risk is reported."""
        return cls.currencies(positions, market)

    @classmethod
    def solve_open_terms(cls, positions: Columns, market: Market) -> dict[int, dict[str, Any]]:
        """By index, the new values of the fields that `has_open_terms` refers to."""
        return {}

    @classmethod
    @abstractmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """Value positions that end after today, on the market's day, with all that they pay until then.

        `exchange_rates` turn each one's currency into the portfolio's.
        """

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        """What the user should know about these positions."""
        return []

    @property
    def end(self) -> date | None:
        """Its expiry or maturity, if it has one."""
        return getattr(self, self.end_field) if self.end_field else None

    @property
    def has_open_terms(self) -> bool:
        """Whether a field, such as a bond's spread, is yet to be solved from the market of the first day held."""
        return False

    def size(self, market: Market) -> float | None:
        """Its value, or a derivative's notional, in the portfolio's currency, as far as is known without pricing it."""
        return None

    def after_split(self, ratio: float) -> Self:
        """The same position once each unit of its `asset` has become `ratio` units."""
        return self

    def cost(self) -> float:
        """The work of one revaluation, as a multiple of a holding's."""
        return 1
