"""Corporate actions, as users declare them. `adjustment.py` applies them to prices."""

import datetime as dt
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.errors import InputError
from models.schema import Input, Name

_LARGEST_RATIO = 1e9


class _Action(Input):
    type: str
    asset: Name
    """The series, by its name on the day before."""
    date: dt.date
    """The first day on the new terms: for a split or a dividend, the ex-date."""

    @property
    def key(self) -> tuple[str, str, dt.date]:
        """An asset has one action of each type on a day."""
        return self.type, self.asset, self.date

    def on(self, asset: str) -> Self:
        """The same action, with its asset under another name."""
        return self.model_copy(update={"asset": asset})

    def refusal(self, reason: str, code: str = "bad_action") -> InputError:
        """An error that names the action. `reason` completes the sentence."""
        return InputError(code, f"The {self.type} of {self.asset} on {self.date} {reason}")


class Split(_Action):
    """A split, reverse split or stock dividend. Prices are sent as traded, and the model sees no jump."""

    type: Literal["split"] = "split"
    """Selects this type of action."""
    ratio: float
    """New shares per old: 1.5 for a 3:2 split, and 0.1 for a 1:10 reverse split."""

    @model_validator(mode="after")
    def _is_a_ratio(self) -> Self:
        if not 1 / _LARGEST_RATIO <= self.ratio <= _LARGEST_RATIO:
            raise ValueError(f"the split of {self.asset} needs a positive ratio of new shares to old, not {self.ratio}")
        return self


class Dividend(_Action):
    """A cash dividend. The day's return is (price + amount) ÷ the previous price - 1."""

    type: Literal["dividend"] = "dividend"
    """Selects this type of action."""
    amount: float
    """Per share, in the units in which the series is quoted on that day."""

    @model_validator(mode="after")
    def _is_paid(self) -> Self:
        if self.amount < 0:
            raise ValueError(f"the dividend of {self.asset} cannot be negative")
        return self


class Rename(_Action):
    """A new ticker, which takes over the old one's history, factor and positions."""

    type: Literal["rename"] = "rename"
    """Selects this type of action."""
    to: Name
    """The new name."""


class Delisting(_Action):
    """The end of a series, by a takeover for cash or a bankruptcy."""

    type: Literal["delisting"] = "delisting"
    """Selects this type of action."""
    price: float
    """What holders get for a share, in quoted units. It may be 0."""

    @model_validator(mode="after")
    def _is_a_price(self) -> Self:
        if self.price < 0:
            raise ValueError(f"the delisting of {self.asset} needs a price of 0 or more")
        return self


Action = Annotated[Split | Dividend | Rename | Delisting, Field(discriminator="type")]
Actions = Annotated[list[Action], Field(max_length=100_000, fail_fast=True)]

_ORDER_IN_A_DAY = ("rename", "split", "dividend", "delisting")


def in_order(actions: Iterable[Action]) -> tuple[Action, ...]:
    """The actions as they take effect, each once. Two that differ only in their terms are refused."""
    distinct: dict[tuple[str, str, dt.date], Action] = {}
    for action in actions:
        if distinct.setdefault(action.key, action) != action:
            raise action.refusal("is given twice, on different terms. Keep one, and add up a day's dividends.")
    return tuple(sorted(distinct.values(), key=lambda action: (action.date, _ORDER_IN_A_DAY.index(action.type))))
