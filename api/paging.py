"""Pages of long lists, encoded an item at a time, since the items take ten times the memory of their text."""

from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Literal, Self

import orjson
from fastapi import Request, Response
from pydantic import BaseModel, Field

from api import tables
from api.responses import encode
from models.schema import Input
from service.monitors.requests import MOST_ROWS
from service.risk import Reserve

_USUAL_ROWS = 1000
_ROW_BYTES = 2000
"""About what a row takes in memory, as text."""


class PageQuery(Input):
    """The form and the size of a page."""

    format: Literal["json", "csv"] = "json"
    """CSV has every row that matches, up to 100,000, unless `limit` is given. `Link` then names the next page."""
    limit: Annotated[int, Field(ge=1, le=MOST_ROWS)] | None = None
    """The most rows in the page: 1,000 by default in JSON."""

    def sized(self, reserve: Reserve) -> Self:
        """The query with its `limit` set, once the memory for so many rows is reserved."""
        limit = self.limit or (MOST_ROWS if self.format == "csv" else _USUAL_ROWS)
        reserve(limit * _ROW_BYTES)
        return self.model_copy(update={"limit": limit})


def json_page(items: Iterable[BaseModel], next_cursor: Callable[[], str | None]) -> Iterator[bytes]:
    """The page in pieces. `next_cursor` is asked after the last item, since only then may it be known."""
    yield b'{"items":['
    for place, item in enumerate(items):
        yield b"," * bool(place) + encode(item)
    yield b'],"next_cursor":%s}' % orjson.dumps(next_cursor())


def csv_page(request: Request, name: str, rows: tables.Rows, next_cursor: Callable[[], str | None]) -> Response:
    """The page as a file, whose `Link` names the next if there is one."""
    page = Response(b"".join(tables.csv_lines(rows)), headers=tables.attachment(f"{name}.csv"), media_type=tables.CSV)
    if cursor := next_cursor():
        page.headers["Link"] = f'<?{request.url.include_query_params(cursor=cursor).query}>; rel="next"'
    return page
