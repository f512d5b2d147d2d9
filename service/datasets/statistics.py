"""The statistics of a dataset: which assets and periods, in what order, and within what effort."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from models import timing
from models.arrays import Array, Dates
from models.data.adjustment import back_adjusted
from models.data.dataset_review import review_panel
from models.data.panel import Panel
from models.data.period import period_of
from models.data.sampling import common_returns, rows_between
from models.diagnostics.description import AssetStatistics, Dependence, Extra, dependence, describe, series_tests
from models.errors import InputError
from models.notes import Note
from models.schema import Input
from service.settings import Settings

Figure = Literal["observations", "mean", "std", "min", "max", "skewness", "kurtosis", "ewma_volatility"]

# Fields that end a row of CSV, and their headings there, where `period` is the column of years.
_LAST_COLUMNS = {
    "period": "return_period",
    "periods_per_year": "periods_per_year",
    "annual_volatility": "annual_volatility",
    "changes": "changes",
}


class StatisticsQuery(Input):
    assets: list[str] | None = None
    """Repeat it, or separate names with commas. All assets by default."""
    start: date | None = None
    """The date of the first return to use."""
    end: date | None = None
    """The date of the last return to use."""
    align: Literal["own", "common"] = "own"
    """Whether an asset's figures use all of its own dates, or only those that the assets share, as a model does."""
    by: Literal["year"] | None = None
    """Adds the statistics of each calendar year."""
    ewma_decay: Annotated[float, Field(gt=0, lt=1)] | Literal["auto"] = 0.94
    """`auto` takes, for each asset, the decay whose one-day variance forecasts have the least RMSE."""
    include: tuple[Extra, ...] = ()
    """Slower tests. Repeat it, or separate them with commas."""
    sort: Figure | None = None
    """Orders the assets by this figure over the whole period. Those without it come last."""
    order: Literal["descending", "ascending"] = "descending"
    """The direction of `sort`."""
    limit: Annotated[int, Field(ge=1)] | None = None
    """Keeps the first assets of that order."""
    format: Literal["json", "csv"] = "json"
    """The format of the answer."""
    table: Literal["assets", "pairs"] = "assets"
    """For CSV: a row for each asset, or for each pair of assets."""

    @field_validator("include", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        return [part.strip() for text in given for part in text.split(",")] if isinstance(given, list) else given


class PeriodStatistics(Dependence):
    assets: dict[str, AssetStatistics]
    """The figures of each asset, by name."""


class DatasetStatistics(PeriodStatistics):
    """Statistics of log returns, and of the differences of rates and levels."""

    years: dict[str, PeriodStatistics] | None
    """With `by=year`. A return belongs to the year in which it ends."""
    notes: list[Note]
    """What qualifies these figures."""


@dataclass(frozen=True)
class _Period:
    start: date | None
    end: date | None


@dataclass(frozen=True)
class _History:
    """One asset in one period."""

    returns: Array
    levels: Array
    dates: Dates | None
    """Of the levels."""
    fault: str | None = None


def dataset_statistics(panel: Panel, query: StatisticsQuery, settings: Settings) -> DatasetStatistics:
    panel = back_adjusted(panel, query.end)
    panel = panel.select(_named(panel, query.assets))
    whole, years = _Period(query.start, query.end), _years(panel, query)
    first, stop = rows_between(panel, query.start, query.end)
    rows, kept = stop - first, min(len(panel.assets), query.limit or len(panel.assets))

    def in_all_periods(each: timing.Timing) -> float:
        return sum(parts * each(rows / parts, rows // parts) for parts in (1, len(years)) if parts)

    work = ["plain", *(["auto"] if query.ewma_decay == "auto" else []), *({*query.include} - {"independence"})]
    seconds = kept * sum(in_all_periods(timing.SERIES_STATISTICS[part]) for part in work)
    if query.sort:
        seconds += len(panel.assets) * sum(timing.SERIES_STATISTICS[part](rows) for part in work[:2]) / 2
    pairs = kept * (kept - 1) / 2
    with_matrices = seconds + pairs * in_all_periods(timing.PAIR_CORRELATION)
    with_tau = with_matrices + pairs * in_all_periods(timing.PAIR_TAU)
    needed = with_tau if "independence" in query.include or query.table == "pairs" else seconds
    settings.enforce("max_statistics_seconds", needed, "Estimated seconds for these assets, periods and tests")
    depth = sum(cost <= settings.max_statistics_seconds for cost in (with_matrices, with_tau))

    aligned = _on_common_dates(panel) if query.align == "common" else panel
    order = _ranked(aligned, whole, query)[:kept]
    panel, aligned = panel.select(order), aligned.select(order)
    return DatasetStatistics.model_construct(
        **dict(_period(aligned, whole, query, depth)),
        years={year: _period(aligned, period, query, depth) for year, period in years.items()} if query.by else None,
        notes=_dropped(panel, whole) + review_panel(aligned, query.start, query.end),
    )


def _named(panel: Panel, given: list[str] | None) -> list[str] | None:
    """A name with a comma in it is taken whole if the dataset has it."""
    known = set(panel.assets)
    return given and [name for text in given for name in ([text] if text in known else map(str.strip, text.split(",")))]


def _years(panel: Panel, query: StatisticsQuery) -> dict[str, _Period]:
    if query.by is None:
        return {}
    if panel.dates is None:
        raise InputError("no_dates", "by=year needs a dataset with dates.")
    first, stop = rows_between(panel, query.start, query.end)
    years = np.unique(panel.dates[max(first, int(panel.kind == "prices")) : stop].astype("datetime64[Y]")).tolist()
    return {
        str(day.year): _Period(max(day, query.start or day), min(date(day.year, 12, 31), query.end or date.max))
        for day in years
    }


def _on_common_dates(panel: Panel) -> Panel:
    """Returns on dropped dates are compounded into the next common one, as prices would have it."""
    dropped = np.asarray(np.isnan(panel.values).any(axis=1))
    values = np.where(dropped[:, None], np.nan, panel.values)
    if panel.kind != "prices" and dropped.any():
        with suppress(InputError):  # each asset then gives it as its reason
            values[~dropped] = common_returns(panel)[0].returns
            return replace(panel, kind="log_returns", unit="fraction", values=values)
    return replace(panel, values=values)


def _ranked(panel: Panel, period: _Period, query: StatisticsQuery) -> list[str]:
    if query.sort is None:
        return list(panel.assets)
    decay = query.ewma_decay if query.sort == "ewma_volatility" else 0.94
    figures = [getattr(describe(history.returns, decay), query.sort) for history in _histories(panel, period)]
    keys = np.array(figures, dtype=np.float64) * (-1 if query.order == "descending" else 1)
    return [panel.assets[column] for column in np.argsort(keys, kind="stable")]


def _histories(panel: Panel, period: _Period) -> Iterator[_History]:
    for column, asset in enumerate(panel.assets):
        place = slice(column, column + 1)
        alone = replace(panel, assets=(asset,), values=panel.values[:, place], factors=panel.factors[place])
        try:
            sample, origin = common_returns(alone, period.start, period.end)
        except InputError as error:
            yield _History(np.empty(0), np.empty(0), None, None if error.code == "too_few_returns" else error.detail)
            continue
        returns = sample.column(0)
        if sample.prices is None:
            yield _History(returns, np.cumsum(returns), sample.dates)
        else:
            levels = sample.convention.accumulated(sample.prices.T)[0]
            dates = None if sample.dates is None or origin is None else np.append(origin, sample.dates)
            yield _History(returns, np.append(levels[0] - returns[0], levels), dates)


def _period(panel: Panel, period: _Period, query: StatisticsQuery, depth: int) -> PeriodStatistics:
    assets = {}
    for column, (asset, history) in enumerate(zip(panel.assets, _histories(panel, period), strict=True)):
        figures = describe(history.returns, query.ewma_decay).per(period_of(history.dates))
        tests = series_tests(history.returns, history.levels, history.dates, query.include)
        changes = "differences" if panel.factor(column).differenced else "log_returns"
        reason = history.fault or figures.reason
        assets[asset] = figures.model_copy(update={"tests": tests, "reason": reason, "changes": changes})
    return PeriodStatistics.model_construct(assets=assets, **dict(_between(panel, period, query, depth)))


def _between(panel: Panel, period: _Period, query: StatisticsQuery, depth: int) -> Dependence:
    """`depth` is how many of the two matrices the limit leaves time for."""
    try:
        sample, _ = common_returns(panel, period.start, period.end)
    except InputError as error:
        return Dependence(reason=error.detail)
    found = Dependence(common_observations=len(sample))
    if depth:
        found = dependence(sample, with_tau=depth == 2, with_tests="independence" in query.include)
    found = found.model_copy(update={"common_period": sample.period.name})
    if depth == 2:
        return found
    reason = (
        f"{'Kendall’s tau' if depth else 'The matrices'} of {len(panel.assets)} assets would take longer than "
        "TAILGAUGE_MAX_STATISTICS_SECONDS allows: use assets, or sort and limit."
    )
    return found.model_copy(update={"reason": f"{reason} {found.reason or ''}".strip()})


def _dropped(panel: Panel, period: _Period) -> list[Note]:
    try:
        notes = common_returns(panel, period.start, period.end)[0].notes
    except InputError:  # the matrices give it as their reason
        return []
    return [
        note.model_copy(update={"message": f"For the common dates, {note.message[:1].lower()}{note.message[1:]}"})
        for note in notes
        if note.code != "latest_dates_dropped"
    ]


def as_columns(statistics: DatasetStatistics, table: Literal["assets", "pairs"]) -> list[tuple[str, list[object]]]:
    """A flat table. With years, the column `period` holds `all` or the year."""
    rows = [
        ({} if statistics.years is None else {"period": label}) | row
        for label, period in {"all": statistics, **(statistics.years or {})}.items()
        for row in (_asset_rows(period) if table == "assets" else _pair_rows(period))
    ]
    names = dict.fromkeys(name for row in rows for name in row) or {"asset": None, "other": None}
    return [(name, [row.get(name) for row in rows]) for name in names]


def _asset_rows(period: PeriodStatistics) -> Iterator[dict[str, object]]:
    for asset, figures in period.assets.items():
        row: dict[str, object] = {"asset": asset, **figures.model_dump(exclude={"tests", *_LAST_COLUMNS})}
        for name, outcome in figures.tests.items():
            has_break = name.startswith(("perron", "zivot_andrews"))
            fields = ["statistic", "p_value", *(["break_date", "break_observation"] if has_break else [])]
            row |= {f"{name}_{field}": getattr(outcome, field) for field in fields}
        yield row | {column: getattr(figures, field) for field, column in _LAST_COLUMNS.items()}


def _pair_rows(period: PeriodStatistics) -> Iterator[dict[str, object]]:
    matrices = {"correlation": period.correlation, "kendall_tau": period.kendall_tau}
    if period.independence:
        matrices |= {f"independence_{field}": matrix for field, matrix in period.independence}
    assets = list(period.assets)
    for i, asset in enumerate(assets):
        for j in range(i + 1, len(assets)):
            figures = {name: matrix[i][j] if matrix else None for name, matrix in matrices.items()}
            yield {"asset": asset, "other": assets[j], "observations": period.common_observations, **figures}
