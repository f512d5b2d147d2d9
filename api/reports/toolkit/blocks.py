"""What a report is made of. Every string is plain text, which the templates escape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Literal, Self
from uuid import UUID

from markupsafe import Markup

from models.notes import Note

Tone = Literal["", "green", "yellow", "red", "muted"]

_LEAST_HEADING, _PADDING, _PROSE_ROOM = 10, 2, 15
"""In characters, as page.css has them: the first column, the space around a cell, and more for one of words."""


class Rounded(str):
    """A figure, date or name as people read it. A table's CSV has its `exact` value instead."""

    exact: object

    @classmethod
    def of(cls, exact: object, text: str) -> Self:
        rounded = cls(text)
        rounded.exact = exact
        return rounded


@dataclass(frozen=True)
class Cell:
    text: str
    aside: str = ""
    """Smaller, beneath the text."""
    tone: Tone = ""
    link: str = ""
    bar: float | None = None
    """A bar beside the text, from -1 to 1."""
    heat: float | None = None
    """The cell's shade, from -1 to 1."""
    depth: int = 0
    """How far a row's heading is indented, in a tree."""

    @staticmethod
    def of(content: "Cell | str") -> "Cell":
        return Cell(content) if isinstance(content, str) else content


@dataclass(frozen=True)
class Table:
    """The first cell of a row is its heading."""

    kind: ClassVar[str] = "table"
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""
    prose: Sequence[int] = ()
    """The columns that hold words and not figures."""
    most: int | None = None
    """The page shows only so many rows, and the CSV all."""

    @property
    def shown(self) -> Sequence[Sequence[Cell | str]]:
        return self.rows[: self.most]

    @property
    def width(self) -> int:
        """Roughly the characters that a row needs if no figure is broken, margins included."""

        def needed(cell: Cell | str, breakable: bool) -> int:
            cell = Cell.of(cell)
            unbroken = [*(cell.text.split() if breakable else [cell.text]), *cell.aside.split()]
            return max(map(len, unbroken), default=0) + (_PADDING if cell.tone else 0)

        total = 0
        for place, heading in enumerate(self.columns):
            is_prose = place in self.prose
            width = max([needed(heading, True), *(needed(row[place], is_prose or place == 0) for row in self.shown)])
            total += max(width, _LEAST_HEADING if place == 0 else 0) + _PADDING + (_PROSE_ROOM if is_prose else 0)
        return total


@dataclass(frozen=True)
class Key:
    """An entry of a chart's legend."""

    label: str
    colour: str
    mark: Literal["line", "dashes", "dot", "area"] = "line"


@dataclass(frozen=True)
class Chart:
    title: str
    svg: Markup
    wide_svg: Markup | None = None
    """Drawn again for the page's full width."""
    keys: Sequence[Key] = ()
    caption: str = ""


@dataclass(frozen=True)
class Charts:
    kind: ClassVar[str] = "charts"
    charts: Sequence[Chart]


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    small: bool = False
    link: str = ""
    """With a link, the text is left out of a copy that has none."""


@dataclass(frozen=True)
class Choice:
    """The values that one of the page's query parameters can take."""

    kind: ClassVar[str] = "choice"
    parameter: str
    options: dict[str, str]
    """Labels by value."""
    chosen: Sequence[str]
    keep: Sequence[tuple[str, str]] = ()
    """The rest of the query."""


@dataclass(frozen=True)
class FormField:
    name: str
    label: str
    type: Literal["text", "date", "hidden"] = "text"
    value: str = ""
    options: Mapping[str, str] | None = None
    """Labels by value, for a list to choose from."""


@dataclass(frozen=True)
class Form:
    """Without an `action`, it asks for another view of its own page."""

    kind: ClassVar[str] = "form"
    button: str
    fields: Sequence[FormField]
    action: str = ""
    """Where it is posted, from the service's root."""
    purpose: str = ""


@dataclass(frozen=True)
class Alert:
    """Something that needs attention."""

    label: str
    text: str
    tone: Tone
    link: str = ""


Block = Table | Charts | Text | Choice | Form


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]

    @property
    def is_form(self) -> bool:
        """Then it has nothing to say on paper, or in a copy without links."""
        return all(isinstance(block, Form) for block in self.blocks)


def sections_of(blocks: Mapping[str, Sequence[Block | None]]) -> list[Section]:
    """A section for each title that has any block."""
    return [Section(title, list(filter(None, own))) for title, own in blocks.items() if any(own)]


@dataclass(frozen=True)
class Identity:
    """Which stored result a page shows."""

    noun: str
    id: UUID | str
    """The last part of its address."""
    name: str | None
    version: str
    computed_at: datetime


@dataclass(frozen=True)
class Report:
    identity: Identity
    scope: str
    """One line on what was measured."""
    headline: str
    answer: Sequence[str]
    notes: Sequence[Note]
    sections: Sequence[Section]
    tone: Tone = ""
    cards: Sequence[tuple[str, Cell]] = ()
    choices: Sequence[Choice | Form] = ()
    settings: dict[str, Cell | str] = field(default_factory=dict)
    overview: Table | None = None
    """A small table that ends the answer."""
    alerts: Sequence[Alert] = ()
    """They come before the answer."""
