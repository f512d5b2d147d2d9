"""A stress scenario, once it is turned into a move of every factor."""

from datetime import date
from typing import NamedTuple

from models.arrays import Array
from models.notes import Note


class MarketMove(NamedTuple):
    """One named scenario."""

    name: str
    moves: Array
    """One per factor: a simple return, or the difference of a rate or level."""
    start: date | None = None
    end: date | None = None
    notes: tuple[Note, ...] = ()
    """Each written to follow the scenario's name."""
    shocked: tuple[int, ...] = ()
    """The factors whose moves were given."""
