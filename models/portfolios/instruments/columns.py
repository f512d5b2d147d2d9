"""The positions of one type, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from models.arrays import Array, Dates, Integers
from models.errors import InputError

_UNIX_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class Columns:
    """One list for each field. Reading a large book's positions is slow, so each is read only once."""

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

    def mistake(self, index: int, code: str, field: str, problem: str) -> InputError:
        """A refusal that names one position and one of its fields."""
        return InputError(code, f"position {self['id'][index]}, field {field}: {problem}")
