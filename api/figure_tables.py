"""Nested figures as flat tables, for CSV. Each row has the codes of its warnings, with spaces between them."""

from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel

from api.tables import Rows
from models.assessment.result import BenchmarkFigures, GroupFigures, Holdings, RiskFigures, RiskResult
from models.monitoring.closes import warning_codes
from models.monitoring.portfolio_days import Explanation
from models.monitoring.rows import Row
from models.notes import Note
from service.monitors.limit_history import DatedLimitUse

ForecastTable = Literal["results", "groups", "portfolios", "factors"]

_NESTED = {"contributions", "books", "groups", "unstressed", "benchmark", "var_interval", "es_interval"}
_NESTED |= {"exposures", "positions", "dv01", "cs01", "unmodelled"}


def forecast_rows(result: RiskResult, table: ForecastTable) -> Rows:
    """One of a forecast's tables. A warning that names no portfolio is on the rows of all."""
    columns, rows = _FORECAST_TABLES[table](result)
    codes = {
        each.name: _warnings_cell(note for note in result.notes if not note.portfolios or each.name in note.portfolios)
        for each in result.portfolios
    }
    return Rows([*columns, "warnings"], (row | {"warnings": codes[row["portfolio"]]} for row in rows))


def _results(result: RiskResult) -> Rows:
    columns = [*_flat_fields(RiskFigures), *(f"benchmark.{name}" for name in BenchmarkFigures.model_fields)]
    rows = (dict(row) | {f"benchmark.{name}": cell for name, cell in row.benchmark or ()} for row in result.results)
    return Rows(columns, rows)


def _groups(result: RiskResult) -> Rows:
    columns = ["portfolio", "confidence", "horizon", *GroupFigures.model_fields]
    return Rows(columns, (dict(row) | dict(group) for row in result.results for group in row.groups))


def _portfolios(result: RiskResult) -> Rows:
    columns = ["portfolio", *(name for name in _flat_fields(Holdings) if name != "name")]
    return Rows(columns, (dict(each, portfolio=each.name) for each in result.portfolios))


def _factors(result: RiskResult) -> Rows:
    rows = (
        {"portfolio": each.name, "factor": factor, "exposure": size}
        | {"dv01": each.dv01.get(factor), "cs01": each.cs01.get(factor)}
        for each in result.portfolios
        for factor, size in each.exposures.items()
        if size
    )
    return Rows(["portfolio", "factor", "exposure", "dv01", "cs01"], rows)


_FORECAST_TABLES = {"results": _results, "groups": _groups, "portfolios": _portfolios, "factors": _factors}


def history_rows(rows: Iterable[Row]) -> Rows:
    """A monitor's rows."""
    return Rows(Row.model_fields, (row.model_dump(mode="json") | {"warnings": " ".join(row.warnings)} for row in rows))


def limit_rows(uses: Iterable[DatedLimitUse]) -> Rows:
    """A scenario is shown by its name, and a period as `start/end`."""

    def cells(use: DatedLimitUse) -> dict[str, object]:
        history = f"{use.history.start}/{use.history.end}" if isinstance(use.history, BaseModel) else use.history
        return dict(use, history=history, scenario=use.scenario and use.scenario.name, warnings=" ".join(use.warnings))

    return Rows(dict.fromkeys(["date", *DatedLimitUse.model_fields]), map(cells, uses))


def explanation_rows(explanation: Explanation) -> Rows:
    """The day's loss, then its parts by position and by class of risk."""
    parts = {
        "portfolio": {"loss": explanation.loss, "time_loss": explanation.time_loss},
        "position": explanation.positions,
        "risk_class": explanation.risk_classes,
    }
    common = {"date": explanation.date, "warnings": _warnings_cell(explanation.notes)}
    rows = (common | {"by": by, "part": part, "loss": loss} for by in parts for part, loss in parts[by].items())
    return Rows(["date", "by", "part", "loss", "warnings"], rows)


def _flat_fields(kind: type[BaseModel]) -> list[str]:
    return [name for name in kind.model_fields if name not in _NESTED]


def _warnings_cell(notes: Iterable[Note]) -> str:
    return " ".join(warning_codes(notes))
