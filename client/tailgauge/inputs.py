"""Turns frames, files, dates and portfolios into what the service reads. It never imports pandas or numpy."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias
from uuid import UUID

from tailgauge.shapes import Json, Object, PortfolioForms

if TYPE_CHECKING:
    import pandas

File: TypeAlias = str | os.PathLike[str]
Prices: TypeAlias = "pandas.DataFrame | pandas.Series | File | Sequence[File] | Object"
"""A frame with a column per asset, one dated row of it, files, or `{"dates": [...], "series": {...}}`."""

DEFAULT_PORTFOLIO = "portfolio"


def plain(value: Any) -> Any:
    """The value in JSON's types. A moment becomes its date, in its own time zone."""
    if isinstance(value, dt.date):
        return value.isoformat()[: len("2024-12-31")]
    if isinstance(value, UUID):
        return str(value)
    if hasattr(value, "columns"):  # a frame of positions or limits, where an empty cell is a field left out
        rows = zip(value.to_dict("records"), value.notna().to_dict("records"), strict=True)
        return [plain({field: cell for field, cell in row.items() if given[field]}) for row, given in rows]
    if hasattr(value, "items"):
        members = {str(key): plain(member) for key, member in value.items()}
        if len(members) < len(value):
            raise ValueError("A name appears twice, and one of its values would be lost. Add them up, or rename one.")
        return members
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def query_of(options: Object) -> Json:
    """The options that are given, for a query string."""
    return {name: plain(value) for name, value in options.items() if value is not None}


def request_of(options: Object) -> Json:
    """The options as a request's body, with `weights`, `amounts` and the like gathered into one portfolio."""
    request: Json = plain(options)
    if portfolio := {form: request.pop(form) for form in PortfolioForms.__annotations__ if form in request}:
        if "portfolios" in request:
            raise TypeError(f"Give either portfolios or {', '.join(portfolio)}, not both.")
        request["portfolios"] = [{"name": DEFAULT_PORTFOLIO} | portfolio]
    return request


def is_files(source: object) -> bool:
    """Whether the source is a path, or several."""
    return isinstance(source, str | os.PathLike | list | tuple)


def upload_of(source: Any, options: Object) -> Json:
    """httpx's arguments for sending files with the options in the query, or anything else with them in the body."""
    if not is_files(source):
        return {"json": (plain(source) if isinstance(source, Mapping) else _observations(source)) | query_of(options)}
    paths = [Path(path) for path in (source if isinstance(source, list | tuple) else [source])]
    return {"files": [("file", (path.name, path.read_bytes())) for path in paths], "params": query_of(options)}


def _observations(frame: Any) -> Json:
    """`dates` and `series` from a frame that is dated by its index or by a `date` column. NaN becomes null."""
    if frame.ndim == 1:
        is_one_day = frame.index.inferred_type == "string" and frame.name is not None and _is_day(frame.name)
        frame = frame.to_frame().T if is_one_day else frame.to_frame()
    if dated_by := [column for column in frame.columns if str(column).lower() == "date"]:
        frame = frame.set_index(dated_by[0])
    if frame.columns.has_duplicates or frame.columns.nlevels > 1:
        raise ValueError("The frame needs one column per asset, each under a name of its own.")
    values = frame.astype("Float64").astype(object)
    series = {str(asset): plain(column.where(column.notna(), None).tolist()) for asset, column in values.items()}
    if frame.index.inferred_type != "integer":
        return {"dates": [str(plain(day)) for day in frame.index], "series": series}
    if list(frame.index) != list(range(len(frame))):
        raise ValueError(
            "The frame's index holds numbers, not dates. Index it by date, or for rows without dates, "
            "oldest first, call reset_index(drop=True)."
        )
    return {"series": series}


def _is_day(label: object) -> bool:
    try:
        dt.date.fromisoformat(str(plain(label)))
    except ValueError:
        return False
    return True
