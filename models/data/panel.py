"""A dataset's values as they were given: ragged series side by side."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np

from models.arrays import Array, Dates
from models.data.actions import Action
from models.data.changes import ReturnConvention
from models.data.factors import PRICE, Factor, convention_of, declare_factors
from models.data.period import DAYS_PER_YEAR, period_of
from models.data.sample import Kind, Unit
from models.errors import InputError
from models.notes import Note, info, name_some

MIN_ROWS = 2
# No market quotes beyond these, even in a hyperinflation. Such values come from overflows and from markers of no data.
_SMALLEST_QUOTE, _LARGEST_QUOTE = 1e-20, 1e20


@dataclass(frozen=True, eq=False)
class Series:
    """One asset's values. Dates may come in any order, and may repeat."""

    name: str
    dates: Dates | None
    values: Array


@dataclass(frozen=True, eq=False)
class Panel:
    """One row per date, oldest first, and one column per asset. NaN marks a missing value."""

    kind: Kind
    unit: Unit
    assets: tuple[str, ...]
    dates: Dates | None
    """Strictly ascending, as datetime64[D]."""
    values: Array
    factors: tuple[Factor, ...] = ()
    """What each asset is; empty if none is declared."""
    actions: tuple[Action, ...] = ()
    """Corporate actions that the values do not yet allow for, as `adjustment.with_actions` leaves them."""

    def __post_init__(self) -> None:
        if self.factors and self.kind != "prices":
            raise InputError(
                "factors_need_prices",
                f"factors need kind prices, and this is {self.kind}: send the quotes themselves, or declare no factor.",
            )
        if self.kind == "prices" and self.unit == "percent":
            raise InputError("percent_prices", "unit percent applies to returns: leave it out, or change kind.")
        if len(set(self.assets)) < len(self.assets):
            repeated = _repeated(self.assets)
            raise InputError("repeated_asset", f"Each asset needs a name of its own: {name_some(repeated)} repeats.")
        if len(infinite := np.argwhere(np.isinf(self.values))):
            row, column = infinite[0]
            raise InputError("not_finite", f"{self.assets[column]} is infinite {self.where(row)}: correct the value.")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def convention(self) -> ReturnConvention:
        """Which assets change by log returns and which by differences."""
        return convention_of(self.factors)

    def factor(self, column: int) -> Factor:
        """What one asset is."""
        return self.factors[column] if self.factors else PRICE

    def declaring(self, factors: Mapping[str, Factor]) -> "Panel":
        """The same values as these factors. An asset that is not named is a price."""
        return replace(self, factors=declare_factors(self.assets, factors, self.values))

    @property
    def last_date(self) -> date:
        """That of the last row, in a panel with dates; `date.min` if it has no rows."""
        assert self.dates is not None
        return self.dates[-1].item() if len(self) else date.min

    def row_from(self, day: date) -> int:
        """The first row on or after a day, in a panel with dates."""
        assert self.dates is not None
        return int(np.searchsorted(self.dates, np.datetime64(day)))

    def where(self, row: int) -> str:
        """A row as its sender knows it."""
        return f"in row {row + 1}" if self.dates is None else f"on {self.dates[row]}"

    def select(self, assets: Sequence[str] | None) -> "Panel":
        """These assets, in this order; None means all."""
        if assets is None:
            return self
        columns = self.positions(assets)
        factors = self.factors and tuple(self.factors[column] for column in columns)
        chosen = set(assets)
        actions = tuple(action for action in self.actions if action.asset in chosen)
        return replace(self, assets=tuple(assets), values=self.values[:, columns], factors=factors, actions=actions)

    def series(self, column: int) -> "Series":
        """One asset on the rows where it has a value; all rows if there are no dates."""
        values = self.values[:, column]
        if self.dates is None:
            return Series(self.assets[column], None, values)
        return Series(self.assets[column], self.dates[~np.isnan(values)], values[~np.isnan(values)])

    def positions(self, assets: Sequence[str]) -> list[int]:
        """The columns of these assets."""
        known = {asset: column for column, asset in enumerate(self.assets)}
        if unknown := [asset for asset in assets if asset not in known]:
            raise InputError(
                "unknown_asset", f"The dataset has no {name_some(unknown)}. Its assets: {name_some(self.assets, 20)}."
            )
        if len(set(assets)) < len(assets):
            repeated = _repeated(assets)
            raise InputError("repeated_asset", f"assets names {name_some(repeated)} more than once.")
        return [known[asset] for asset in assets]


def _repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def build_panel(
    kind: Kind, unit: Unit, series: Mapping[str, Sequence[float | None] | Array], dates: Sequence[date] | Dates | None
) -> tuple[Panel, list[Note]]:
    """A panel from series in any order of dates, with notes on what was tidied."""
    if not series:
        raise InputError("no_assets", "series is empty: send at least one.")
    assets = tuple(series)
    rows, measure = (len(series[assets[0]]), assets[0]) if dates is None else (len(dates), "dates")
    for asset, given in series.items():
        if len(given) != rows:
            raise InputError(
                "unequal_lengths",
                f"{asset} has {len(given)} values but {measure} has {rows}: mark a missing value with null.",
            )
    values = np.column_stack([np.asarray(given, dtype=np.float64) for given in series.values()])
    if dates is None:
        return check_quotes(Panel(kind, unit, assets, None, values)), []
    days = np.asarray(dates, dtype="datetime64[D]")
    order = np.argsort(days, kind="stable")
    notes = []
    if (np.diff(order) < 0).any():
        notes.append(info("sorted_dates", "The rows were put in ascending order of date."))
    days, values = days[order], values[order]
    first = np.flatnonzero(np.r_[True, days[1:] != days[:-1]][:rows])
    if len(first) < rows:
        values = _merge_repeats(assets, days, values, first)
        notes.append(info("repeated_dates", f"{rows - len(first)} repeated rows agreed and were merged."))
    return check_quotes(Panel(kind, unit, assets, days[first], values)), notes


def check_quotes(panel: Panel) -> Panel:
    """The panel, unless it has a quote that no market has. Values pass here as they arrive."""
    if panel.kind == "prices":
        sizes = np.abs(panel.values)
        if len(absurd := np.argwhere((sizes > _LARGEST_QUOTE) | ((sizes < _SMALLEST_QUOTE) & (sizes > 0)))):
            row, column = absurd[0]
            raise InputError(
                "impossible_price",
                f"{panel.assets[column]} has the value {panel.values[row, column]:.3g} {panel.where(row)}, which no "
                "market has. Correct it, or send null for a missing price.",
            )
    return panel


def all_dates(series: Sequence[Series]) -> Dates | None:
    """Every date of any of the series, ascending."""
    dated = {id(one.dates): one.dates for one in series if one.dates is not None}
    if undated := [one.name for one in series if one.dates is None]:
        if dated or len({len(one.values) for one in series}) > 1:
            raise InputError(
                "no_dates",
                f"{name_some(undated)} has no dates, so it can be joined only with undated series of its own length.",
            )
        return None
    return np.unique(np.concatenate(list(dated.values())))


def join_series(kind: Kind, unit: Unit, series: Sequence[Series], dates: Dates | None) -> Panel:
    """The series side by side on `all_dates`. Those of one name become one asset, and must agree where they meet."""
    if dates is None:
        return Panel(kind, unit, tuple(one.name for one in series), None, np.column_stack([s.values for s in series]))
    columns = {name: column for column, name in enumerate(dict.fromkeys(one.name for one in series))}
    values = np.full((len(columns), len(dates)), np.nan)
    for one in series:
        assert one.dates is not None
        known = ~np.isnan(one.values)
        rows, given, target = np.searchsorted(dates, one.dates[known]), one.values[known], values[columns[one.name]]
        target[rows] = np.where(np.isnan(target[rows]), given, target[rows])
        if len(clashes := np.flatnonzero(target[rows] != given)):
            row = rows[clashes[0]]
            raise InputError(
                "repeated_date",
                f"{dates[row]} is repeated with different values of {one.name} ({target[row]} and "
                f"{given[clashes[0]]}): keep one value for each asset and day.",
            )
    return Panel(kind, unit, tuple(columns), dates, np.ascontiguousarray(values.T))


def _merge_repeats(assets: tuple[str, ...], days: Dates, values: Array, first: np.ndarray) -> Array:
    least, most = np.fmin.reduceat(values, first), np.fmax.reduceat(values, first)
    if len(clashes := np.argwhere(least < most)):
        row, column = clashes[0]
        raise InputError(
            "repeated_date",
            f"{days[first[row]]} is repeated with different values of {assets[column]} "
            f"({least[row, column]} and {most[row, column]}): keep one.",
        )
    return least


def check_dataset(panel: Panel) -> None:
    """Refuse a panel that no request could use."""
    if len(panel) < MIN_ROWS:
        raise InputError("too_few_rows", f"A dataset needs {MIN_ROWS} rows; this one has {len(panel)}.")
    if empty := [panel.assets[column] for column in np.flatnonzero(np.isnan(panel.values).all(axis=0))]:
        raise InputError("empty_series", f"There is no value in {name_some(empty)}: leave it out.")
    check_not_future(panel.dates)


def check_not_future(dates: Dates | None, today: date | None = None) -> None:
    """Refuse ascending dates that run past tomorrow in UTC, which is today in some time zones.

    A week, month or longer period under way may be dated on its last day.
    """
    today = today or datetime.now(UTC).date()
    if dates is None or not len(dates) or dates[-1] <= (latest := np.datetime64(today) + 1):
        return
    if (period := period_of(dates)).name not in ("day", "period"):
        latest += int(DAYS_PER_YEAR / period.per_year)
    if dates[-1] > latest:
        raise InputError(
            "future_date",
            f"{dates[dates > latest][0]} is in the future: today is {today}. Correct the date, or leave that row out.",
        )
