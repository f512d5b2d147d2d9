"""What `combine` did to a dataset's series. New rows must have had the same done to them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from models.notes import Note, notes_by_asset, warning

Transformation = Literal["shifted", "inverted", "converted"]
Transformations = dict[str, list[Transformation]]

AlreadyTransformed = Annotated[
    bool,
    Field(
        description="Says that the new values of series that `combine` shifted, inverted or converted have had the "
        "same done to them. Otherwise such rows get a warning."
    ),
]


def untransformed_notes(done: Mapping[str, Sequence[Transformation]], assets: Iterable[str]) -> list[Note]:
    """A warning for those of the new rows' assets whose stored values are not the raw quotes."""
    return notes_by_asset((asset, _untransformed(done[asset])) for asset in assets if asset in done)


def _untransformed(steps: Sequence[Transformation]) -> Note:
    done = " and ".join(steps)
    return warning(
        "untransformed_rows",
        f"the earlier values were {done} by combine, but the new rows were taken as sent. If they are raw quotes, "
        f"append them to the source datasets and combine again. If they are {done} too, "
        "set already_transformed to true.",
    )
