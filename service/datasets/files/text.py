"""Splits a text file into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np
import pyarrow as pa

from models.errors import InputError
from service.datasets.files.cells import DATE, MISSING, NUMBER, classify
from service.datasets.files.encodings import decode
from service.datasets.files.grid import Grid, build_grid, check_cells
from service.datasets.files.markup import is_markup
from service.datasets.files.options import Delimiter, ReadOptions
from service.settings import Settings

# In order of preference. Text that holds a NUL is refused, so that one splits nothing.
MARKS: dict[Delimiter, str] = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "none": "\0", "space": " "}

_LONGEST_ROW = 4_000_000
_SAMPLE = 30_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


@dataclass(frozen=True)
class Text:
    content: str
    encoding: str | None
    delimiter: Delimiter

    @property
    def cells(self) -> int:
        """Found without parsing, so too many if there are quoted delimiters or empty lines."""
        lines = max(self.content.count("\n"), self.content.count("\r"))
        return lines + (0 if self.delimiter == "space" else self.content.count(MARKS[self.delimiter]))

    def lines(self, count: int) -> "Text":
        return replace(self, content="".join(line[0] for line in islice(_LINE.finditer(self.content), count)))

    def head(self, characters: int) -> "Text":
        start = self.content[:characters]
        return replace(self, content=start[: max(start.rfind("\n"), start.rfind("\r")) + 1])


def open_text(content: bytes, options: ReadOptions) -> Text:
    text, encoding = decode(content, options.encoding)
    if is_markup(text):
        return Text(text, encoding, "none")
    start = text[:200].lstrip().lower()
    if not start and not text.strip():
        raise InputError("no_table", "The file is empty.")
    if "\0" in text:
        raise InputError(
            "unreadable_file", "The file is not text, a workbook, Parquet or Feather. If it is text, set encoding."
        )
    if re.match(r'\{\s*"|\[\s*[{[]', start):
        raise InputError("unreadable_file", "The body is JSON: send it with Content-Type: application/json.")
    return split_by(text, encoding, options)


def split_by(text: str, encoding: str | None, options: ReadOptions) -> Text:
    declared = None
    if line := re.match(r'"?sep=([\t;|,])"?[\t;|,]*(?=[\r\n])', text, re.IGNORECASE):
        declared, text = next(name for name, mark in MARKS.items() if mark == line[1]), text[line.end() :]
    return Text(text, encoding, options.delimiter or declared or _delimiter(text, options))


def text_grid(text: Text, options: ReadOptions, settings: Settings, most_rows: int | None = None) -> Grid:
    check_cells(settings, text.cells)
    grid = build_grid(_records(text), options.missing or (), settings, most_rows=most_rows)
    quoted = re.search(r'"[^\d"]{0,4}\d+\.\d{3}"', text.content[: 10 * _SAMPLE]) is not None
    return replace(grid, encoding=text.encoding, delimiter=text.delimiter, quoted_numbers=quoted)


def _reader(lines: Iterable[str], delimiter: Delimiter) -> Iterator[list[str]]:
    if delimiter == "space":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=MARKS[delimiter], skipinitialspace=True)


def _delimiter(text: str, options: ReadOptions) -> Delimiter:
    """The one that turns most of the file's start and end into numbers and dates."""
    ends = [text] if len(text) <= 2 * _SAMPLE else [text[:_SAMPLE], text[-_SAMPLE:]]
    lines = [line for end in ends for line in io.StringIO(end, newline=None).read().split("\n") if line.strip()]
    shares = {delimiter: sum(mark in line for line in lines) / max(len(lines), 1) for delimiter, mark in MARKS.items()}
    if max(shares["tab"], shares["semicolon"], shares["pipe"]) > 0.9:
        shares["space"] = 0
    splits = {
        delimiter: Counter(cell.strip() for line in lines for row in _reader([line], delimiter) for cell in row)
        for delimiter in MARKS
        if shares[delimiter] or delimiter == "none"
    }
    cells = list({cell for counts in splits.values() for cell in counts if not cell.startswith("#")})
    kinds = classify(pa.array([_simplified(cell) for cell in cells], pa.string()))
    clean = set(compress(cells, np.isin(kinds, (NUMBER, DATE, MISSING))))
    scores = {}
    for delimiter, counts in splits.items():
        weight = 0.8 if delimiter == "space" else 1 if delimiter == "none" or shares[delimiter] >= 0.25 else 0.99
        scores[delimiter] = weight * sum((len(cell) + 1) * count for cell, count in counts.items() if cell in clean)
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if best == "comma" and scores["none"] >= scores["comma"] > 0:
        return _comma_or_decimal(lines, options)
    return best


def _simplified(cell: str) -> str:
    return cell if cell.isascii() else " ".join(cell.replace("\u2212", "-").split())


def _comma_or_decimal(lines: list[str], options: ReadOptions) -> Delimiter:
    """Lines such as `1,25` are two columns or one number. The heading tells which."""
    headings = [line for line in lines[:20] if re.search(r"[^\W\d_eE]", line)]
    if headings:
        return "comma" if "," in headings[-1] else "none"
    if options.decimal:
        return "none" if options.decimal == "comma" else "comma"
    if any(re.search(r"\.\d+,\d+\.|,\d+,\d{1,2}$", line) for line in lines):
        return "comma"
    raise InputError(
        "ambiguous_delimiter",
        f"{lines[0][:40]!r} may be one number or several columns: set delimiter to none or comma.",
    )


def _records(text: Text) -> Iterator[tuple[int, list[str]]]:
    taken: list[str] = []
    length, number = 0, 1

    def lines() -> Iterator[str]:
        nonlocal length
        for found in _LINE.finditer(text.content):
            taken.append(found[0])
            if (length := length + len(found[0])) > _LONGEST_ROW:
                raise InputError("limit_exceeded", f"Row {number} is longer than {_LONGEST_ROW:,} characters.")
            yield found[0]

    unclosed = "opens a quotation mark that swallows the rows after it: close it or remove it."
    mark = re.escape(MARKS[text.delimiter])
    row_of_values = re.compile(rf"[\r\n](?:\S{{0,40}}{mark})?[\d./-]+(?:{mark}|$)")
    try:
        for row in _reader(lines(), text.delimiter):
            if len(taken) > 1 and any(row_of_values.search(cell[:2000]) for cell in row):
                raise InputError("unreadable_file", f"Row {number} {unclosed}")
            yield number, row
            number, length = number + len(taken), 0
            taken.clear()
    except csv.Error as error:
        raise InputError("unreadable_file", f"Row {number} has an overlong cell, or {unclosed}") from error
