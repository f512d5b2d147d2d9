"""The types of position. A new one needs a file beside this one, and a line in `Position`."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from models.notes import name_some
from models.portfolios.instruments import (
    bond,
    bond_future,
    cash,
    floater,
    forward,
    future,
    holding,
    option,
    sensitivity,
    swap,
)
from models.portfolios.instruments.interface import Instrument
from models.schema import MAX_NAME_LENGTH


def _type_of(position: Any) -> str:
    return str(position.get("type", "holding") if isinstance(position, dict) else getattr(position, "type", "holding"))


Position = Annotated[
    Annotated[holding.Holding, Tag("holding")]
    | Annotated[cash.Cash, Tag("cash")]
    | Annotated[future.Future, Tag("future")]
    | Annotated[option.Option, Tag("option")]
    | Annotated[bond.Bond, Tag("bond")]
    | Annotated[floater.Floater, Tag("floater")]
    | Annotated[swap.Swap, Tag("swap")]
    | Annotated[bond_future.BondFuture, Tag("bond_future")]
    | Annotated[forward.Forward, Tag("forward")]
    | Annotated[sensitivity.Sensitivity, Tag("sensitivity")],
    Discriminator(_type_of),
]


def _with_ids(positions: Sequence[Instrument]) -> list[Instrument]:
    """Default ids run `BP`, `BP 2`, `BP 3`, so that a trade added at the end renames no other."""
    taken = Counter(each.id for each in positions if each.id is not None)
    if repeated := [name for name, count in taken.items() if count > 1]:
        raise ValueError(f"several positions have the id {name_some(repeated)}; give each an id of its own")
    named, last_number = list(positions), Counter[str]()
    for index, position in enumerate(positions):
        if position.id is None:
            name = stem = vars(position).get("asset", position.type)
            while name in taken:
                last_number[stem] += 1
                suffix = f" {last_number[stem] + 1}"
                name = stem[: MAX_NAME_LENGTH - len(suffix)] + suffix
            taken[name] = 1
            named[index] = position.model_copy(update={"id": name})
    return named


PositionList = Annotated[list[Position], Field(min_length=1, fail_fast=True), AfterValidator(_with_ids)]
