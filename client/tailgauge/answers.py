"""The service's answers as mappings, with their rows as frames."""

import html
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from tailgauge.shapes import Json, Note

if TYPE_CHECKING:
    import pandas

log = logging.getLogger("tailgauge")

AnyRow = TypeVar("AnyRow", bound=Mapping[str, Any])

_DATE_COLUMNS = ("date", "start", "end", "as_of", "computed_at", "created_at", "timestamp")
_SHOWN_ROWS = 30


class Table(list[AnyRow]):
    """A list of rows. `columns` names those of a table that may have no rows."""

    columns: Sequence[str] | None = None

    @property
    def rows(self) -> Self:
        """The table itself, so that every answer has `rows`."""
        return self

    def to_frame(self) -> "pandas.DataFrame":
        """The rows as a DataFrame, with dates parsed."""
        frame = _pandas().DataFrame(self, columns=None if self else self.columns)
        for column in frame.columns.intersection(_DATE_COLUMNS):
            frame[column] = _pandas().to_datetime(frame[column], format="ISO8601")
        for column in frame.columns.intersection(["exception", "actual_exception"]):
            frame[column] = frame[column].astype("boolean")  # so that it can select rows although some days have none
        return frame

    def _repr_html_(self) -> str:
        """A notebook shows the first and last rows, without the columns that are empty or hold tables themselves."""
        half = _SHOWN_ROWS // 2
        rows: Sequence[Mapping[str, Any]] = self if len(self) <= _SHOWN_ROWS else [*self[:half], {}, *self[-half:]]
        columns = dict.fromkeys(name for row in self[:1] + self[-1:] for name in row)
        shown = [name for name in columns if any(_text(row.get(name)) for row in rows)]
        lines = ["".join(f"<th>{html.escape(name)}</th>" for name in shown)]
        lines += ["".join(f"<td>{_text(row.get(name)) if row else '…'}</td>" for name in shown) for row in rows]
        count = "" if 0 < len(self) <= _SHOWN_ROWS else f"<p>{len(self):,} rows</p>"
        return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{count}"


class Answer(Mapping[str, Any], Generic[AnyRow]):
    """An answer's JSON, by key. Its main table is under `rows`."""

    def __init__(self, body: Json, table: str = "results") -> None:
        self._body, self._table = body, table

    def __getitem__(self, field: str) -> Any:
        return self._body[field]

    def __iter__(self) -> Iterator[str]:
        return iter(self._body)

    def __len__(self) -> int:
        return len(self._body)

    def __repr__(self) -> str:
        brief = (f"{field}={self[field]!r}" for field in ("id", "name", "status", "as_of") if self.get(field))
        return f"{type(self).__name__}({', '.join(brief)})"

    def _repr_html_(self) -> str:
        """A notebook shows the rows, with the warnings that qualify them. Unfinished work is not waited for."""
        title = f"<p>{html.escape(repr(self))}</p>"
        if "result" in self and self["result"] is None:
            return title
        warnings = [html.escape(note["message"]) for note in self.notes if note["severity"] == "warning"]
        return title + self.rows._repr_html_() + "".join(f"<p><b>Warning:</b> {text}</p>" for text in warnings)

    @property
    def _result(self) -> Json:
        return self._body

    @property
    def rows(self) -> Table[AnyRow]:
        """The figures, a row per portfolio and level or scenario."""
        return Table(self._result[self._table])

    @property
    def notes(self) -> list[Note]:
        """What was dropped, repaired or is doubtful."""
        return list(self._result.get("notes", ()))

    def to_frame(self) -> "pandas.DataFrame":
        """`rows` as a DataFrame."""
        return self.rows.to_frame()

    def log_warnings(self) -> Self:
        """Log each warning, so that a script that reads only the figures still shows why they may be wrong."""
        for note in self.notes:
            if note["severity"] == "warning":
                log.warning("%s: %s", note["code"], note["message"])
        return self


def _text(cell: object) -> str:
    """A cell as HTML. It is empty for null, and for anything nested more deeply than a list."""
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 100_000 else f"{cell:,.6g}"
    if isinstance(cell, list):
        return ", ".join(filter(None, map(_text, cell)))
    return "" if cell is None or isinstance(cell, dict) else html.escape(str(cell))


def rows_of(columns: Json) -> Table[Json]:
    """A table from its columns."""
    return Table(dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))


def dated_frame(values: Json) -> "pandas.DataFrame":
    """`dates` and `series` as a DataFrame with a column per asset."""
    index = values.get("dates") and _pandas().DatetimeIndex(values["dates"], name="date")
    return _pandas().DataFrame(values["series"], index=index, dtype=float)


def _pandas() -> Any:
    """pandas is optional, so it is imported only when a frame is asked for."""
    try:
        import pandas
    except ImportError:
        raise ImportError("A DataFrame needs pandas: pip install pandas. The rows can be read without it.") from None
    return pandas
