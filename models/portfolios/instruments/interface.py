"""What every type of position offers. All positions of one type are checked and priced together, as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator, Field, field_validator

from models.arrays import Array, Integers
from models.data.factors import FactorType
from models.notes import Note
from models.portfolios.instruments.columns import Columns
from models.portfolios.market import Market
from models.schema import Input, Name

DEFAULT_BOOK = "other"
_DEEPEST_BOOK = 10

Span = tuple[int, int]
"""The scenarios from the first number to just before the second. A slice of `moves` would not be contiguous."""
FactorFields = Mapping[str, tuple[FactorType, ...]]
Size = Annotated[float, Field(ge=-1e18, le=1e18)]
Multiplier = Annotated[float, Field(gt=0, le=1e12)]


def fraction_up_to(most: float) -> AfterValidator:
    """Refuses a number so far from zero that it must be in percent. The name of a factor passes."""

    def check(given: float | str) -> float | str:
        if not isinstance(given, str) and abs(given) > most:
            raise ValueError(f"it is a fraction, at most {most:g}: for {given:g}% write {given / 100:.10g}")
        return given

    return AfterValidator(check)


AnnualRate = Annotated[float, fraction_up_to(1)]


class Derivatives(NamedTuple):
    """First derivatives as the entries of a sparse matrix. Repeated entries add up, and a zero marks dependence."""

    positions: Integers
    rows: Integers
    """The factors."""
    slopes: Array
    """The gain from a move of 1."""


@dataclass(frozen=True, eq=False)
class Priced(ABC):
    """Some positions of one type, ready to be revalued. Each is in its own currency."""

    values: Array
    derivatives: Derivatives

    @abstractmethod
    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        """The change in the value of these positions, one row each, in the `span` of the scenarios."""


class Instrument(Input):
    """The fields that all positions have."""

    factor_fields: ClassVar[FactorFields] = {}
    """The fields that may name a factor, with the types of factor that each accepts."""
    end_field: ClassVar[str | None] = None
    """The field that holds the day on which the position ends."""

    type: str
    id: Name | None = None
    """Its name in answers. By default the asset's name, or else the type, numbered if it is repeated."""
    book: Name = DEFAULT_BOOK
    """The sub-book that holds it, as a path such as `equity/uk`."""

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
    @abstractmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """Value positions that have not ended. `exchange_rates` turn each one's currency into the portfolio's."""

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        """What the user should know about these positions."""
        return []

    def cost(self) -> float:
        """The work of one revaluation, as a multiple of a holding's."""
        return 1
