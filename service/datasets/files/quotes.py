"""Takes the closing price from each group of columns that quotes one asset."""

from collections import defaultdict

from models.arrays import Integers
from models.errors import InputError
from models.notes import name_some
from service.datasets.files.bars import find_bars
from service.datasets.files.choice import Choice
from service.datasets.files.headings import Headings
from service.datasets.files.numbers import NumberReader
from service.datasets.files.vocabulary import Role, plain, split_heading

_RANGE = {Role.OPEN, Role.HIGH, Role.LOW}
_SAMPLED_ROWS = 500
_MOST_COLUMNS = 20


def take_quotes(
    choice: Choice, headings: Headings, candidates: list[int], numeric: set[int], *, long: bool
) -> list[int]:
    """Takes one price from each group of columns that quotes one asset. Returns the columns of no such group."""
    roles: dict[int, Role | None] = {}
    bare: dict[str, list[int]] = defaultdict(list)
    named: dict[str, list[int]] = defaultdict(list)
    for column in candidates:
        asset, roles[column] = split_heading(headings.labels[column])
        bare[headings.owners[column]].append(column)
        if asset and roles[column] is not None:
            named[asset].append(column)
    embedded = {column for columns in named.values() for column in columns}
    rest = set(candidates)
    for owner, columns in bare.items():
        own = {column: role for column in columns if (role := roles[column]) is not None and column not in embedded}
        kinds, count = set(own.values()), sum(column in numeric for column in columns)
        many = len(kinds) >= 2 and (2 * len(own) > count or (len(kinds) >= 4 and count <= 40))
        observed = any(plain(headings.labels[column]) == "obs value" for column in own)  # SDMX, among attributes
        lone = min(kinds, default=Role.OTHER).is_price and (long or count <= 1 or observed)
        if (many or lone) and _take_price(choice, headings, owner, own, columns):
            rest -= set(columns)
    for asset, columns in named.items():
        own = {column: role for column in columns if column in rest and (role := roles[column]) is not None}
        if len(set(own.values())) >= 2 and _take_price(choice, headings, asset, own, list(own)):
            rest -= set(own)
    return sorted(rest)


def _take_price(choice: Choice, headings: Headings, asset: str, roles: dict[int, Role], group: list[int]) -> bool:
    best = min(roles.values())
    if not best.is_price:
        if set(roles.values()) >= _RANGE:
            raise InputError(
                "no_close",
                f"There is an open, a high and a low but no close among "
                f"{name_some([headings.of(column) for column in group], 12)}: name the price with the columns option.",
            )
        return False
    prices = [column for column, role in roles.items() if role is best]
    for column in group:
        if column in prices:
            choice.taken[column] = asset if len(prices) == 1 else headings.of(column)
        else:
            role = roles.get(column)
            # Short of a whole range, LOW beside NAV may be two tickers.
            unsure = (role is None or (role in _RANGE and best is Role.PRICE)) and not set(roles.values()) >= _RANGE
            choice.skip(column, "volume" if role is Role.VOLUME else "not the closing price", doubtful=unsure)
    choice.quotes = choice.quotes or len(roles) > 1
    return True


def take_unnamed_quotes(choice: Choice, headings: Headings, reader: NumberReader, rows: Integers) -> None:
    """Where no heading names a close, looks for one in the values. `rows` are each asset's, oldest first."""
    if choice.quotes or not 4 <= len(choice.taken) <= _MOST_COLUMNS:
        return
    values = {column: reader.read(column, rows[-_SAMPLED_ROWS:], headings.of(column)).values for column in choice.taken}
    if not (bars := find_bars(values, headed=bool(headings.rows))):
        return
    for bar in bars:
        if bar.close is None:
            raise InputError(
                "no_close",
                f"{name_some([headings.of(column) for column in bar.columns])} look like one asset's open, high, low "
                "and close. With the columns option, name the close, or all of them if they are assets.",
            )
    for column in values:
        if all(column != bar.close for bar in bars):
            choice.skip(column, "not the closing price", doubtful=True)
        elif len(bars) == 1:
            choice.taken[column] = ""
    choice.quotes = choice.guessed_close = True
