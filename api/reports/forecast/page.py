"""The forecast report."""

from collections.abc import Sequence

from api.reports.forecast.charts import distribution_chart, level_chart
from api.reports.forecast.positions import position_sections, sensitivity_table
from api.reports.forecast.stress import beside_unstressed, describe_stress, stress_test_section
from api.reports.toolkit.blocks import Block, Cell, Charts, Form, FormField, Report, Section, Table, Text, sections_of
from api.reports.toolkit.downloads import slug
from api.reports.toolkit.formats import (
    ABSENT,
    Unit,
    amount,
    brief,
    count,
    day,
    figure,
    fixed,
    interval,
    level,
    listed,
    percent,
    period,
    sentence,
    share,
    short,
    unit_words,
)
from api.reports.toolkit.holdings import MOST_POSITIONS, coverage_blocks, fund_cards, group_tables, holdings_table
from api.reports.toolkit.rendering import ROOT
from api.reports.toolkit.selection import ForecastQuery, choices, identity, pick, view
from api.reports.toolkit.wording import (
    NO_DRIFT,
    TIME_PASSES,
    describe_portfolio,
    describe_spec,
    null_notes,
    updated_note,
)
from models.assessment.result import Contribution, Holdings, RiskFigures
from models.notes import Note
from models.portfolios.spec import PortfolioSpec
from service.portfolios import inline
from service.reports import ForecastRecord

_MOST_PORTFOLIOS = 50


def forecast_report(record: ForecastRecord, query: ForecastQuery) -> Report:
    request, result = record.request, record.result
    names = [holdings.name for holdings in result.portfolios]
    name, confidence = pick(query, names, request.confidence)
    holdings = result.portfolios[names.index(name)]
    rows = sorted((row for row in result.results if row.portfolio == name), key=lambda row: row.confidence)
    row, unit = next(row for row in rows if row.confidence == confidence), holdings.unit
    step = record.model.sample.period.name
    stress = describe_stress(request.stress, step, row)
    spec = next(each for each in inline(request.portfolios) if each.name == name)
    sections = [
        *beside_unstressed(rows, unit),
        Section("VaR and ES", [_figures(rows, holdings, request.interval), _charts(record, row, rows, unit)]),
        *_composition(row, holdings, spec),
        *sections_of(
            {
                "Groups": group_tables(row.groups, row.var, unit, {}),
                "Rates and spreads": [sensitivity_table(holdings)],
                "Against the benchmark": [_benchmark(row, unit)],
                "Coverage": coverage_blocks(holdings),
            }
        ),
    ]
    if tested := [
        each for each in (result.stress_tests.results if result.stress_tests else ()) if each.portfolio == name
    ]:
        sections.append(stress_test_section(tested, row, unit))
    if len(names) > 1:
        sections.append(Section("All portfolios", [_portfolios(record, confidence)]))
    if record.can_be_monitored:
        sections.append(_monitor_offer(record))
    as_of = f"as of {day(result.as_of)}" if result.as_of else "from undated data"
    return Report(
        identity=identity("Stressed forecast" if stress else "Forecast", record.head),
        scope=f"{request.horizon}-{step} loss {as_of} · {count(len(holdings.exposures), 'asset')} · "
        f"portfolio “{short(name)}” · figures are {unit_words(unit, holdings.currency)}",
        choices=choices(names, name, request.confidence, confidence),
        headline=_headline(record, row, holdings, bool(stress)),
        answer=_answer(record, row, unit, stress),
        cards=_cards([each for each in rows if each is not row][-1:], row, unit, request.interval)
        + fund_cards(row, holdings),
        notes=_notes(record, rows),
        sections=sections,
        settings=_settings(record, spec),
    )


def _monitor_offer(record: ForecastRecord) -> Section:
    offer = "A monitor starts from these prices and positions, and gives the one-day VaR after each day's new prices."
    name = FormField("name", "The monitor's name", value=slug(record.head.name or "")[:60])
    form = Form(
        "Start a monitor", [FormField("forecast", "", "hidden", str(record.head.id)), name], "/forms/monitor", offer
    )
    return Section("Follow it every day", [form])


def _benchmark(row: RiskFigures, unit: Unit) -> Table | None:
    if (benchmark := row.benchmark) is None:
        return None
    pairs = {
        "Portfolio": (row.var, row.es),
        "Benchmark": (benchmark.var, benchmark.es),
        "Portfolio less benchmark": (benchmark.active_var, benchmark.active_es),
    }
    rows = [[name, *(figure(each, unit) for each in pair)] for name, pair in pairs.items()]
    caption = f"The benchmark is scaled to the NAV. The tracking error is {percent(benchmark.tracking_error)} a year."
    return Table("", ["Of", f"VaR {level(row.confidence)}", f"ES {level(row.confidence)}"], rows, caption)


def _composition(row: RiskFigures, holdings: Holdings, spec: PortfolioSpec) -> list[Section]:
    if holdings.positions:
        return position_sections(row, holdings, holdings.positions, spec)
    if row.contributions:
        return [Section("Where the risk comes from", [_contributions(row, holdings)])]
    return [Section("Holdings", [holdings_table("", holdings.exposures, holdings.unit)])]


def _headline(record: ForecastRecord, row: RiskFigures, holdings: Holdings, stressed: bool) -> str:
    unit, currency = holdings.unit, f" {holdings.currency}" if holdings.currency else ""
    step, as_of = record.model.sample.period, record.result.as_of
    span = step.name if row.horizon == 1 else step.spell(row.horizon)
    when = f"the {span} after {day(as_of) if as_of else 'the last observation'}"
    of_value = " of the portfolio's value" if unit == "fraction" else currency
    outcome = (
        f"losing more than {amount(row.var, unit)}" if row.var >= 0 else f"gaining less than {amount(-row.var, unit)}"
    )
    return (
        f"{'Under the stress, the' if stressed else 'The'} model gives a {level(1 - row.confidence)} chance of "
        f"{outcome}{of_value} over {when}."
    )


def _answer(record: ForecastRecord, row: RiskFigures, unit: Unit, stress: str) -> list[str]:
    at, coverage = level(row.confidence), record.request.interval
    first = f"The figure above is the {at} Value at Risk (VaR). "
    if row.es is None:
        first += "It is not the most that can be lost: the tail is too heavy to have an Expected Shortfall (ES)."
    elif amount(row.es, unit) == amount(row.var, unit):
        first += "The Expected Shortfall (ES) equals it: the model knows no worse outcome, which is no guarantee."
    else:
        first += (
            "It is not the most that can be lost: "
            f"in the worst 1 case in {brief(1 / (1 - row.confidence))} the loss averages {amount(row.es, unit)}, "
            "the Expected Shortfall (ES)."
        )
    if coverage:
        second = f"The {level(coverage)} interval of VaR is {interval(row.var_interval, unit)}. It allows for "
        second += "the limited sample, but not for the model being wrong. A backtest checks that."
    else:
        second = "These are estimates from a limited sample, and no interval was asked for. "
        second += "Only a backtest shows whether the model has held."
    paragraphs = [first, second]
    if row.contributions and len(row.contributions) > 1 and row.var > 0:
        asset, part = max(row.contributions.items(), key=lambda item: item[1].var)
        paragraphs[0] += f" The largest part of VaR, {fixed(100 * part.var / row.var, 0)}%, comes from {short(asset)}."
        if part.var > row.var:
            paragraphs[0] += " It is above 100% because other positions offset it."
    if (others := len(record.result.portfolios) - 1) > 0:
        paragraphs.append(f"This is for “{short(row.portfolio)}”. The forecast has {count(others, 'other portfolio')}.")
    if stress:
        paragraphs.insert(0, f"Every figure here assumes that {stress}. None says how likely that is.")
    return paragraphs


def _cards(
    others: Sequence[RiskFigures], chosen: RiskFigures, unit: Unit, coverage: float | None
) -> list[tuple[str, Cell]]:
    return [
        (
            f"{measure} {level(row.confidence)}",
            Cell(amount(value, unit), f"{level(coverage)} interval: {interval(ends, unit)}" if coverage else ""),
        )
        for row in (chosen, *others)
        for measure, value, ends in (("VaR", row.var, row.var_interval), ("ES", row.es, row.es_interval))
    ]


def _notes(record: ForecastRecord, rows: Sequence[RiskFigures]) -> list[Note]:
    notes = null_notes(rows)
    if record.updated:
        notes.append(updated_note(record.model))
    tests = record.result.stress_tests
    return notes + record.result.notes + (tests.notes if tests else [])


def _figures(rows: Sequence[RiskFigures], holdings: Holdings, coverage: float | None) -> Table:
    unit = holdings.unit
    simulated = any(row.var_mc_error or row.es_mc_error for row in rows)
    columns, body = ["Level", "VaR", "ES"], []
    columns += [f"{level(coverage)} interval of {measure}" for measure in ("VaR", "ES")] if coverage else []
    columns += ["Simulation error of VaR", "Simulation error of ES"] if simulated else []
    for row in rows:
        cells = [level(row.confidence), amount(row.var, unit), amount(row.es, unit)]
        cells += [interval(row.var_interval, unit), interval(row.es_interval, unit)] if coverage else []
        errors = [amount(row.var_mc_error, unit), ABSENT if row.es is None else amount(row.es_mc_error, unit)]
        body.append(cells + (errors if simulated else []))
    caption = f"Losses are positive, {unit_words(unit, holdings.currency)}."
    if simulated:
        caption += " A simulation error is the standard error from the random draws alone, not the model's accuracy."
    return Table("", columns, body, caption)


def _charts(record: ForecastRecord, row: RiskFigures, rows: Sequence[RiskFigures], unit: Unit) -> Block:
    profile = next((each for each in record.profiles if each.portfolio == row.portfolio), None)
    if profile is None:
        return Text(
            f"A forecast keeps the loss distributions of its first {len(record.profiles)} portfolios only. "
            "For this one's charts, submit a forecast of it on the same model."
        )
    distribution = distribution_chart(profile, row, unit, record.request.interval, record.model.sample.period.name)
    return Charts([distribution, level_chart(profile, rows, unit, len(record.model.sample))])


def _contributions(row: RiskFigures, holdings: Holdings) -> Table:
    parts, unit = row.contributions or {}, holdings.unit
    held = sorted((asset for asset in parts if holdings.exposures[asset]), key=lambda asset: -abs(parts[asset].var))
    largest = max(abs(part.var) for part in parts.values()) or 1.0

    def total(assets: Sequence[str], field: str) -> str:
        values = [getattr(parts[asset], field) for asset in assets]
        return amount(None if None in values else sum(values), unit)

    def line(label: str, assets: Sequence[str], bar: float | None = None) -> list[Cell | str]:
        of_var = share(sum(parts[asset].var for asset in assets), row.var)
        exposure = amount(round(sum(holdings.exposures[asset] for asset in assets), 12), unit)
        return [label, Cell(of_var, bar=bar), *(total(assets, field) for field in Contribution.model_fields), exposure]

    rows = [line(short(asset), [asset], parts[asset].var / largest) for asset in held[:MOST_POSITIONS]]
    if rest := held[MOST_POSITIONS:]:
        rows.append(line(count(len(rest), "other"), rest))
    columns = ["Asset", "Share of VaR", "Part of VaR", "Part of ES", "VaR alone", "ES alone"]
    caption = (
        "The parts add up to the portfolio's VaR and ES, and a negative part is a hedge. “Alone” is the position by "
        "itself; the gap between the sum of those and the portfolio's figure is the effect of diversification."
    )
    columns.append("Weight" if unit == "fraction" else "Exposure")
    return Table(f"Contributions at {level(row.confidence)}", columns, [*rows, line("Sum", held)], caption)


def _portfolios(record: ForecastRecord, confidence: float) -> Table:
    """Money and shares of value cannot be ranked together, so each unit gets its share of the rows."""
    currencies = {holdings.name: holdings.currency or "" for holdings in record.result.portfolios}
    units = {holdings.name: holdings.unit for holdings in record.result.portfolios}
    figures = sorted((row for row in record.result.results if row.confidence == confidence), key=lambda row: -row.var)
    kinds = sorted(set(units.values()))
    most = _MOST_PORTFOLIOS if len(units) <= _MOST_PORTFOLIOS else _MOST_PORTFOLIOS // len(kinds)
    rows: list[list[Cell | str]] = [
        [
            Cell(
                short(row.portfolio),
                currencies[row.portfolio],
                link=view(portfolio=row.portfolio, confidence=confidence),
            ),
            amount(row.var, unit),
            amount(row.es, unit),
        ]
        for unit in kinds
        for row in [row for row in figures if units[row.portfolio] == unit][:most]
    ]
    which = "The largest VaR first" if len(rows) == len(units) else f"The {len(rows)} of {len(units):,} with most VaR"
    caption = f"{which}{', for shares of value and for money apart' if len(kinds) > 1 else ''}."
    return Table("", ["Portfolio", f"VaR {level(confidence)}", f"ES {level(confidence)}"], rows, caption)


def _settings(record: ForecastRecord, spec: PortfolioSpec) -> dict[str, Cell | str]:
    request, sample, model_id = record.request, record.model.sample, record.result.model_id
    start = None if sample.dates is None else sample.dates[0].item()
    settings: dict[str, Cell | str] = {
        "Method": sentence(describe_spec(record.model.spec, len(sample.assets))),
        "Model": Cell(str(model_id), link=f"{ROOT}/v1/models/{model_id}/report"),
        "Sample": f"{count(len(sample), 'return')}, {period(start, sample.as_of)}",
        "Assets": listed(sample.assets, 20),
        "Portfolio": f"{spec.name}: {describe_portfolio(spec)}",
    }
    if request.history:
        settings["Method"] = "Historical simulation of today's positions, at today's prices, on the stressed period"
    if request.time == "passes":
        settings["Time"] = TIME_PASSES
    if request.drift == "zero":
        settings["Drift"] = NO_DRIFT
    if any(row.var_mc_error for row in record.result.results):
        settings["Simulation"] = f"{request.scenarios:,} scenarios, seed {request.seed}"
    return settings
