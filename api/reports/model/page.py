"""The model report."""

from dataclasses import replace

from api.reports.model.asset import asset_section
from api.reports.model.dependence import dependence_of, dependence_section, describe_dependence
from api.reports.toolkit.blocks import Block, Cell, Choice, Report, Section, Table, Text
from api.reports.toolkit.formats import (
    ABSENT,
    count,
    day,
    fixed,
    listed,
    number,
    percent,
    period,
    sentence,
    short,
    test_cell,
)
from api.reports.toolkit.selection import ModelQuery, check_known, identity, view
from api.reports.toolkit.wording import change_unit, describe_shape, describe_spec, updated_note
from models.diagnostics.hypothesis import SIGNIFICANCE
from models.methods.summary import MarginSummary, ModelSummary
from service.reports import ModelRecord

_MOST_ASSETS = 100
_ONE_SERIES = (
    "This method fits its tail to a portfolio's losses when a forecast asks; a tail analysis shows such a fit."
)
_REMARKS = {
    "historical": "This method replays past days as they were. It cannot foresee a loss worse than the worst of them.",
    "normal": "This method takes returns to be normal, which understates extremes if the QQ plot bends at its ends.",
    "monte_carlo": "This method takes log returns to be normal, which understates extremes if the QQ plot bends.",
    "pot": _ONE_SERIES,
    "block_maxima": _ONE_SERIES,
    "two_scale": "This method filters a portfolio's losses, and fits their tail, when a forecast asks.",
    "ensemble": "This page shows its first member.",
}


def model_report(record: ModelRecord, query: ModelQuery) -> Report:
    method = describe_spec(record.model.spec, len(record.summary.assets))
    remark, record = _REMARKS.get(record.summary.method, ""), _first_member(record)
    summary, assets = record.summary, record.summary.assets
    check_known("asset", query.asset, assets)
    chosen = list(dict.fromkeys(query.asset)) or assets[:1]
    answer = [f"The method: {method}. {remark}", f"{_residuals(summary)} {_tails(summary)}"]
    overview: list[Block] = [_asset_table(record)]
    series = record.model.series()
    sections = [Section("Assets", overview)]
    if len(assets) > 1:
        dependence = dependence_of(record)
        answer.append(describe_dependence(dependence, summary.copula))
        sections.append(dependence_section(dependence, summary.copula, assets))
    details = [asset_section(record, asset, series[asset]) for asset in chosen]
    if len(chosen) < len(assets):
        overview.append(Text(f"This page shows {listed(chosen, 8)} in detail, of {count(len(assets), 'asset')}."))
    settings: dict[str, Cell | str] = {
        "Method": sentence(method),
        "Sample": f"{count(summary.observations, 'return')}, {period(summary.start, summary.as_of)}",
        "Assets": listed(assets, 20),
    }
    notes = list(summary.notes)
    if summary.decay is not None:
        settings["EWMA decay"] = fixed(summary.decay, 4)
    if record.parent_id:
        settings["Updated from"] = str(record.parent_id)
        notes.insert(0, updated_note(record.model))
    return Report(
        identity=identity("Model", record.head),
        scope=f"{count(summary.observations, 'return')}, {period(summary.start, summary.as_of)} · "
        f"{count(len(assets), 'asset')}",
        choices=[Choice("asset", {asset: asset for asset in assets}, chosen)],
        headline=_headline(record),
        answer=[paragraph.strip() for paragraph in answer if paragraph.strip()],
        notes=notes,
        sections=details + sections if query.asset and len(chosen) < len(assets) else sections + details,
        settings=settings,
    )


def _first_member(record: ModelRecord) -> ModelRecord:
    """An ensemble's first member, with the notes of all. Any other model as it is."""
    if not record.summary.members:
        return record
    summary = record.summary.members[0].summary.model_copy(update={"notes": record.summary.notes})
    return replace(record, summary=summary, model=record.model.parts[0])


def _moves(summary: ModelSummary) -> bool:
    """Whether volatility is a forecast, and not just the sample's."""
    return summary.decay is not None or any(margin.filter for margin in summary.margins.values())


def _volatility(record: ModelRecord, asset: str) -> str:
    volatility = record.summary.margins[asset].forecast.volatility
    return percent(volatility) if change_unit(record.model.sample, asset)[1] == "fraction" else number(volatility)


def _comparable(record: ModelRecord) -> list[str]:
    """The assets whose volatilities share a unit, calmest first: those with log returns, if there are any."""
    summary, differenced = record.summary, set(record.model.sample.convention.differenced)
    assets = [asset for index, asset in enumerate(summary.assets) if index not in differenced] or summary.assets
    return sorted(assets, key=lambda asset: summary.margins[asset].forecast.volatility)


def _headline(record: ModelRecord) -> str:
    summary, ordered = record.summary, _comparable(record)
    calmest, wildest = (f"{_volatility(record, asset)} for {short(asset)}" for asset in (ordered[0], ordered[-1]))
    step = summary.period or "day"
    when = f"the {step} after {day(summary.as_of) if summary.as_of else 'the last observation'}"
    opening = f"Volatility forecast for {when}" if _moves(summary) else f"Volatility per {step} over the sample"
    return f"{opening}: {wildest}." if len(ordered) == 1 else f"{opening}: from {calmest} to {wildest}."


def _residuals(summary: ModelSummary) -> str:
    tested = {asset: margin.diagnostics for asset, margin in summary.margins.items() if margin.diagnostics}
    if not tested:
        return ""
    faults = {
        "volatility clustering": [a for a, found in tested.items() if found.arch_lm.p_value <= SIGNIFICANCE],
        "autocorrelation": [a for a, found in tested.items() if found.ljung_box[0].p_value <= SIGNIFICANCE],
    }
    if not (found := [f"{fault} in {listed(assets, 3)}" for fault, assets in faults.items() if assets]):
        return "Tests at 10 lags find no volatility clustering or autocorrelation that the model misses."
    chance = " Each test flags about 1 asset in 20 by chance." if len(tested) > 1 else ""
    return f"Tests at 10 lags find that the model misses {'; and '.join(found)}.{chance}"


def _tails(summary: ModelSummary) -> str:
    tails = [
        (tail, asset, side)
        for asset, margin in summary.margins.items()
        for side, tail in (("falls", margin.lower_tail), ("rises", margin.upper_tail))
        if tail
    ]
    if not tails:
        return ""
    tail, asset, side = max(tails, key=lambda found: found[0].shape)
    shape = describe_shape(tail.shape, tail.standard_errors.get("shape"))
    return f"The fitted tail with the largest shape, that of {side} in {short(asset)}, is {shape}."


def _cells(margin: MarginSummary) -> dict[str, Cell]:
    """By column; only those that the asset's method has."""
    cells = {}
    if margin.filter:
        cells["Persistence"] = Cell(fixed(margin.filter.persistence, 3))
    for name, tail in (("Shape of falls", margin.lower_tail), ("Shape of rises", margin.upper_tail)):
        if tail:
            error = tail.standard_errors.get("shape")
            cells[name] = Cell(fixed(tail.shape) + ("" if error is None else f" ± {fixed(error)}"))
    if margin.diagnostics:
        cells["Clustering test"] = test_cell(margin.diagnostics.arch_lm.p_value)
        cells["Autocorrelation test"] = test_cell(margin.diagnostics.ljung_box[0].p_value)
    return cells


def _asset_table(record: ModelRecord) -> Table:
    summary = record.summary
    margins, shown, remarks = summary.margins, summary.assets, []
    if len(shown) > _MOST_ASSETS:
        shown = sorted(shown, key=lambda asset: -margins[asset].forecast.volatility)[: _MOST_ASSETS // 2]
        remarks.append(f"The {len(shown)} most volatile of {len(margins):,} assets.")
    cells = {asset: _cells(margins[asset]) for asset in shown}
    columns = list(dict.fromkeys(name for own in sorted(cells.values(), key=len, reverse=True) for name in own))
    volatilities = {asset: margins[asset].forecast.volatility for asset in _comparable(record)}
    largest = max(volatilities.values()) or 1.0
    rows = [
        [
            Cell(short(asset), link=view(asset=asset)),
            Cell(_volatility(record, asset), bar=volatilities[asset] / largest if asset in volatilities else None),
            *(cells[asset].get(name, Cell(ABSENT)) for name in columns),
        ]
        for asset in shown
    ]
    step = summary.period or "day"
    remarks.append(f"Volatility is the standard deviation of one {step}'s log return, not annualised.")
    if record.model.sample.convention.differenced:
        remarks.append("For a rate or a level, it is that of the change in the quote.")
    if "Shape of falls" in columns:
        remarks.append("A shape above 0 is a heavy tail; ± is its standard error.")
    if "Clustering test" in columns:
        remarks.append("Tests show p-values of ARCH-LM and Ljung-Box at 10 lags, and reject if the model misses it.")
    volatility_name = f"Next {step}'s volatility" if _moves(summary) else "Volatility"
    return Table("", ["Asset", volatility_name, *columns], rows, " ".join(remarks))
