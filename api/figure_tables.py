"""The figures of a forecast and of a monitor's limits as flat tables, for CSV."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel

from api.tables import Columns
from models.assessment.result import BenchmarkFigures, GroupFigures, Holdings, RiskFigures, RiskResult
from service.monitors.limit_history import DatedLimitUse

ForecastTable = Literal["results", "groups", "portfolios", "factors"]

_NESTED = {"contributions", "books", "groups", "unstressed", "benchmark", "var_interval", "es_interval"}
_NESTED |= {"exposures", "positions", "dv01", "cs01", "unmodelled"}


def columns_of(names: Iterable[str], rows: Iterable[Mapping[str, object]]) -> Columns:
    """These fields of the rows. One that a row lacks is empty."""
    columns: dict[str, list[object]] = {name: [] for name in names}
    for row in rows:
        for name, cells in columns.items():
            cells.append(row.get(name))
    return list(columns.items())


def model_columns(kind: type[BaseModel], rows: Sequence[BaseModel]) -> Columns:
    """The fields of the rows that hold one value each."""
    return columns_of(_flat_fields(kind), map(dict, rows))


def _flat_fields(kind: type[BaseModel]) -> list[str]:
    return [name for name in kind.model_fields if name not in _NESTED]


def forecast_columns(result: RiskResult, table: ForecastTable) -> Columns:
    """Every row has the codes of the warnings on its portfolio."""
    names, rows = _forecast_rows(result, table)
    warnings = [note for note in result.notes if note.severity == "warning"]
    codes = {
        each.name: " ".join(sorted({note.code for note in warnings if each.name in (note.portfolios or [each.name])}))
        for each in result.portfolios
    }
    return columns_of([*names, "warnings"], (row | {"warnings": codes[row["portfolio"]]} for row in rows))


def _forecast_rows(result: RiskResult, table: ForecastTable) -> tuple[list[str], Iterable[dict[str, Any]]]:
    if table == "results":
        names = [*_flat_fields(RiskFigures), *(f"benchmark.{name}" for name in BenchmarkFigures.model_fields)]
        return names, (dict(row) | {f"benchmark.{k}": v for k, v in row.benchmark or ()} for row in result.results)
    if table == "groups":
        names = ["portfolio", "confidence", "horizon", *GroupFigures.model_fields]
        return names, (dict(row) | dict(group) for row in result.results for group in row.groups)
    if table == "portfolios":
        names = ["portfolio", *(name for name in _flat_fields(Holdings) if name != "name")]
        return names, (dict(each, portfolio=each.name) for each in result.portfolios)
    return ["portfolio", "factor", "exposure", "dv01", "cs01"], (
        {"portfolio": each.name, "factor": factor, "exposure": size}
        | {"dv01": each.dv01.get(factor), "cs01": each.cs01.get(factor)}
        for each in result.portfolios
        for factor, size in each.exposures.items()
        if size
    )


def limit_columns(uses: Iterable[DatedLimitUse]) -> Columns:
    """A scenario is shown by its name, and a period as `start/end`."""

    def cells(use: DatedLimitUse) -> dict[str, object]:
        history = f"{use.history.start}/{use.history.end}" if isinstance(use.history, BaseModel) else use.history
        return dict(use, history=history, scenario=use.scenario and use.scenario.name, warnings=" ".join(use.warnings))

    return columns_of(dict.fromkeys(["date", *DatedLimitUse.model_fields]), map(cells, uses))
