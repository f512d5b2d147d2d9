"""The service's answers as mappings, with their rows as frames."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from tailgauge.shapes import Json, Note

if TYPE_CHECKING:
    import pandas

log = logging.getLogger("tailgauge")

AnyRow = TypeVar("AnyRow", bound=Mapping[str, Any])

_DATE_COLUMNS = ("date", "start", "end", "as_of", "computed_at", "created_at", "timestamp")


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
        if "exception" in frame:  # so that it can select rows although the first day has none
            frame["exception"] = frame["exception"].astype("boolean")
        return frame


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
