"""What a report is made of. Every string is plain text, which the templates escape."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Literal
from uuid import UUID

from markupsafe import Markup

from models.notes import Note

Tone = Literal["", "green", "yellow", "red", "muted"]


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


Block = Table | Charts | Text | Choice


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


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
    choices: Sequence[Choice] = ()
    settings: dict[str, Cell | str] = field(default_factory=dict)
    overview: Table | None = None
    """A small table that ends the answer."""
