"""Reads numbers, with the decimal mark that their column or the whole table gives evidence for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.arrays import Array, Integers
from models.errors import InputError
from service.datasets.files.cells import (
    CURRENCY_AFTER,
    CURRENCY_BEFORE,
    MISSING,
    NUMBER,
    PLAIN_NUMBER,
    Mask,
    Texts,
    matches,
)
from service.datasets.files.grid import Grid
from service.datasets.files.options import Decimal

_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_PATTERNS = {
    decimal: rf"^(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|[1-9]\d{{0,2}}(?:_\d{{3}})+)"
    rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?$"
    for decimal, (mark, group) in _MARKS.items()
}
_DECORATION = rf"{CURRENCY_BEFORE}|{CURRENCY_AFTER}|[%()]"
_EVIDENCE_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Array
    """NaN where one is missing."""
    percent: bool
    """Whether they have percent signs. They are not divided by 100."""


class NumberReader:
    """For the columns of one table."""

    def __init__(self, grid: Grid, rows: Integers, given: Decimal | None, *, long: bool) -> None:
        """In a `long` table a column holds many assets, so the size of one value says nothing about another."""
        self._grid, self._rows, self._given, self._long = grid, rows, given, long
        self.decimal = given
        """The mark of the first column that needed one."""

    def read(self, column: int, rows: Integers, heading: str) -> Numbers:
        grid = self._grid
        kinds = grid.kinds[rows, column]
        if len(wrong := rows[kinds > NUMBER]):
            raise self._unreadable(
                heading, wrong[0], column, "not a number. Correct it, or list it in the missing option"
            )
        known = kinds > MISSING
        rows, values = rows[known], np.full(len(kinds), np.nan)
        texts, stored = grid.column(column, rows), grid.stored[grid.places[rows, column]]
        found, percent = np.empty(len(rows)), False
        found[stored] = _floats(texts.filter(stored))
        if not stored.all():
            written = texts.filter(~stored)
            found[~stored] = self._parse(written, found[stored], rows[~stored], column, heading)
            signs = np.zeros(len(rows), bool)
            signs[~stored] = pc.match_substring(written, "%").to_numpy(zero_copy_only=False)
            if (percent := bool(signs.any())) and len(bare := rows[~signs & (found != 0)]):
                raise self._unreadable(heading, bare[0], column, "the first without a percent sign. Use one unit")
        if len(huge := rows[~np.isfinite(found)]):
            raise self._unreadable(heading, huge[0], column, "too large a number. Correct it")
        values[known] = found
        return Numbers(values, percent)

    def _parse(self, texts: Texts, stored: Array, rows: Integers, column: int, heading: str) -> Array:
        digits, negative = _bare(texts)
        fits = _fits(digits)
        point, comma = fits["point"], fits["comma"]
        decimal = self._given
        if decimal is None and (point != comma).any():
            decimal = "point" if point.sum() >= comma.sum() else "comma"
        if len(wrong := rows[~fits[decimal or "point"]]):
            fault = f"not written with a decimal {decimal or 'point'} like the rest. Correct it, or set decimal"
            raise self._unreadable(heading, wrong[0], column, fault)
        if decimal is None and (marked := matches(digits, "[.,]")).any():
            sure = np.append(stored, _value(digits.filter(~marked), "point"))
            decimal = None if self._long else _by_size(digits.filter(marked), sure)
            decimal = decimal or self._evidence or self._by_convention(digits)
            if decimal is None:
                fault = "ambiguous: its mark may separate decimals or thousands. Set decimal to point or comma"
                raise self._unreadable(heading, rows[marked][0], column, fault, "ambiguous_number")
        self.decimal = self.decimal or decimal
        return np.where(negative, -1, 1) * _value(digits, decimal or "point")

    @cached_property
    def _evidence(self) -> Decimal | None:
        """The mark that the table's unambiguous cells have, if they agree."""
        grid = self._grid
        rows = self._rows[:: 1 + len(self._rows) * grid.width // _EVIDENCE_CELLS]
        places = grid.places[rows][grid.kinds[rows] == NUMBER]
        fits = _fits(_bare(grid.texts.take(places[~grid.stored[places]]))[0])
        point, comma = (fits["point"] > fits["comma"]).any(), (fits["comma"] > fits["point"]).any()
        return None if point == comma else "point" if point else "comma"

    def _by_convention(self, digits: Texts) -> Decimal | None:
        """Programs that write bare numbers between commas or spaces use a decimal point."""
        bare = self._grid.delimiter in ("comma", "space") and not self._grid.quoted_numbers
        return "point" if bare and not matches(digits, ",").any() else None

    def _unreadable(
        self, heading: str, row: int, column: int, fault: str, code: str = "unreadable_number"
    ) -> InputError:
        cell = self._grid.cell(row, column)[:40]
        return InputError(code, f"{heading} has {cell!r} in {self._grid.where(row)}, which is {fault}.")


def _floats(texts: Texts) -> Array:
    values: Array = pc.cast(texts, pa.float64()).to_numpy()
    return values


def _bare(texts: Texts) -> tuple[Texts, Mask]:
    """Digits and marks alone, with `_` for a space or an apostrophe between thousands; and which are negative."""
    if matches(texts, PLAIN_NUMBER).all():
        return pc.utf8_ltrim(texts, "-"), pc.starts_with(texts, "-").to_numpy(zero_copy_only=False)
    negative = matches(texts, r"\(|^[^\d]*-|-$")
    digits = pc.utf8_trim(pc.replace_substring_regex(texts, _DECORATION, ""), " +-")
    return pc.replace_substring_regex(digits, "[ '’]", "_"), negative


def _fits(digits: Texts) -> dict[Decimal, Mask]:
    anything = matches(digits, r"^[.,]?\d")
    fits = {decimal: anything & matches(digits, pattern) for decimal, pattern in _PATTERNS.items()}
    if (exponent := matches(digits, "[eE]")).any():  # 1.234E+03 has no thousands
        for decimal, (_, group) in _MARKS.items():
            fits[decimal] &= ~(exponent & matches(digits, f"[{group}]"))
    return fits


def _value(digits: Texts, decimal: Decimal) -> Array:
    mark, group = _MARKS[decimal]
    digits = pc.replace_substring(pc.replace_substring(digits, group, ""), "_", "")
    return _floats(digits if mark == "." else pc.replace_substring(digits, mark, "."))


def _by_size(marked: Texts, sure: Array) -> Decimal | None:
    """1.002 is a thousand among values such as 998, and one among values such as 1."""
    if not (sure := np.abs(sure[sure != 0])).size:
        return None
    near = []
    for decimal in _MARKS:
        values = _value(marked, decimal)
        if ((sure > values.min() / 2) & (sure < 2 * values.max())).any():
            near.append(decimal)
    return near[0] if len(near) == 1 else None
