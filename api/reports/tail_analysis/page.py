"""The report of a tail analysis."""

import numpy as np
from matplotlib.axes import Axes

from api.reports.toolkit.blocks import Block, Cell, Chart, Charts, Identity, Key, Report, Section, Table, Text
from api.reports.toolkit.canvas import BLUE, GREY, INK, SKY, Scale, chart
from api.reports.toolkit.filter_tables import candidate_tables, error, parameter_table
from api.reports.toolkit.formats import (
    ABSENT,
    UNIT_WORDS,
    Unit,
    amount,
    brief,
    count,
    fixed,
    interval,
    level,
    listed,
    number,
    p_value,
    sentence,
    test_cell,
)
from api.reports.toolkit.tail_charts import Points, ThresholdCurves, quantile_chart, survival_chart, threshold_charts
from api.reports.toolkit.wording import describe_portfolio, describe_shape, describe_spec, null_notes
from models.arrays import Array
from models.assessment.tail_analysis import TailFigures
from models.diagnostics.hypothesis import SIGNIFICANCE
from models.portfolios.exposures import unit_of
from models.specs import BlockMaximaSpec
from models.tails.gev import ExtremeValue
from models.tails.gpd import ParetoTail
from service.portfolios import inline
from service.tail_analyses import StoredTailAnalysis

_DEFAULT_COVERAGE = 0.95
_OPEN = "#edf3fa"


def tail_analysis_report(analysis: StoredTailAnalysis) -> Report:
    request = analysis.request
    portfolio = inline([request.portfolio])[0] if request.portfolio else None
    unit: Unit = unit_of(portfolio) if portfolio else "plain"
    fitted_unit: Unit = "plain" if analysis.filter else unit
    rows = sorted(analysis.results, key=lambda row: row.confidence)
    row = next((row for row in rows if row.confidence == 0.99), rows[-1])
    curves = ThresholdCurves(
        _values(analysis), BLUE, analysis.mean_excess, analysis.hill, analysis.threshold, analysis.exceedances
    )
    fit: list[Block] = [
        Charts(_fit_charts(analysis, fitted_unit)),
        _parameters(analysis, fitted_unit),
        _tests(analysis),
    ]
    if analysis.filter:
        fit.insert(0, Text("The tail is that of the losses divided by their volatility, so its figures have no unit."))
    sections = [
        Section("VaR and ES", [_figures(rows, unit, request.interval)]),
        Section("Return levels", _return_levels(analysis, unit)),
        Section("The fit", fit),
    ]
    if charts := threshold_charts([curves], fitted_unit):
        sections.append(Section("Where the tail starts", [Charts(charts)]))
    if analysis.filter:
        sections.append(Section("The filter", [parameter_table(analysis.filter), *candidate_tables(analysis.filter)]))
    settings: dict[str, Cell | str] = {"Method": sentence(describe_spec(request.spec, 1)), "Seed": str(request.seed)}
    if portfolio:
        settings["Portfolio"] = f"{portfolio.name}: {describe_portfolio(portfolio)}, applied to each past return"
        settings["Assets"] = listed(request.assets, 20) if request.assets else "All of the dataset's"
        limits = {"from": request.start, "to": request.end, "the last": request.window}
        settings["Dataset"] = ", ".join([str(request.dataset_id), *(f"{k} {v}" for k, v in limits.items() if v)])
    return Report(
        identity=Identity("Tail analysis", analysis.id, analysis.name, analysis.version, analysis.created_at),
        scope=f"{count(analysis.observations, 'observation')} · figures {UNIT_WORDS[unit]}",
        headline=_headline(analysis, row, unit),
        tone="red" if _misfit(analysis) else "",
        answer=_answer(analysis, row, unit),
        notes=[*null_notes(rows), *analysis.notes],
        sections=sections,
        settings=settings,
    )


def _values(analysis: StoredTailAnalysis) -> str:
    return "Standardised losses" if analysis.filter else "Losses"


def _misfit(analysis: StoredTailAnalysis) -> bool:
    found = analysis.goodness_of_fit
    return min(found.anderson_darling.p_value, found.kolmogorov_smirnov.p_value) <= SIGNIFICANCE


def _headline(analysis: StoredTailAnalysis, row: TailFigures, unit: Unit) -> str:
    var, doubt = amount(row.var, unit), ", but a test rejects the fit" if _misfit(analysis) else ""
    if analysis.filter:
        return f"The fit gives the next loss a {level(1 - row.confidence)} chance of exceeding {var}{doubt}."
    return f"The fitted tail expects a loss above {var} once in {brief(1 / (1 - row.confidence))} observations{doubt}."


def _answer(analysis: StoredTailAnalysis, row: TailFigures, unit: Unit) -> list[str]:
    spec, coverage, found = analysis.request.spec, analysis.request.interval, analysis.goodness_of_fit
    first = f"That is the {level(row.confidence)} Value at Risk (VaR)"
    first += f"; its {level(coverage)} interval is {interval(row.var_interval, unit)}. " if coverage else ". "
    first += f"The losses above it average {amount(row.es, unit)}, which is the Expected Shortfall (ES). "
    first += (
        "Both hold for the volatility at the end of the sample."
        if analysis.filter
        else "Both describe the sample as a whole, and not the conditions at its end."
    )
    if isinstance(spec, BlockMaximaSpec):
        second = f"The fit rests on the maxima of {analysis.blocks:,} blocks of {spec.block_size:,}. "
    else:
        second = f"The fit rests on {analysis.clusters:,} of the largest losses, called peaks. "
    if isinstance(spec, BlockMaximaSpec) and spec.family == "gumbel":
        second += "The Gumbel family assumes an exponential tail, and understates a heavier one. "
    else:
        second += f"The tail is {describe_shape(analysis.shape, analysis.standard_errors.get('shape'))}. "
    p_values = f"p-values {p_value(found.anderson_darling.p_value)} and {p_value(found.kolmogorov_smirnov.p_value)}"
    if _misfit(analysis):
        return [
            first,
            f"{second}The fitted distribution does not describe the data ({p_values}), so doubt its figures.",
        ]
    return [first, f"{second}Neither test of the fit rejects it ({p_values})."]


def _figures(rows: list[TailFigures], unit: Unit, coverage: float | None) -> Table:
    columns = ["Level", "VaR", "ES", *(f"{level(coverage)} interval of {name}" for name in ("VaR", "ES") if coverage)]
    body = [
        [level(row.confidence), amount(row.var, unit), amount(row.es, unit)]
        + [interval(ends, unit) for ends in (row.var_interval, row.es_interval) if coverage]
        for row in rows
    ]
    return Table(
        "", columns, body, f"The figures are for a single observation. Losses are positive, {UNIT_WORDS[unit]}."
    )


def _return_levels(analysis: StoredTailAnalysis, unit: Unit) -> list[Block]:
    levels, band = analysis.return_levels, f"{level(analysis.request.interval or _DEFAULT_COVERAGE)} interval"
    periods, values = np.array([each.period for each in levels]), np.array([each.level for each in levels])
    low, high = np.array([each.interval for each in levels], dtype=float).T
    top = min(float(np.nanmax(high, initial=values.max())), values.max() + 2 * np.ptp(values))
    top += 0.05 * (top - values.min()) or 1.0
    open_ended, extrapolated = np.isnan(high) & ~np.isnan(low), analysis.observations < periods[-1]

    def draw(axes: Axes) -> None:
        if open_ended.any():
            axes.fill_between(periods, low, np.where(open_ended, top, high), color=_OPEN, lw=0)
        axes.fill_between(periods, low, high, color=SKY, lw=0)
        axes.plot(periods, values, "o-", color=BLUE, ms=6)
        if extrapolated:
            axes.axvline(analysis.observations, color=GREY, ls="--", lw=1.2)
        axes.set_ylim(min(0, float(np.nanmin(low, initial=values.min()))), top)

    keys = [Key("Return level", BLUE), Key(band, SKY, "area")]
    keys += [Key("Interval without an upper end", _OPEN, "area")] if open_ended.any() else []
    keys += [Key("Length of the sample", GREY, "dashes")] if extrapolated else []
    caption = "Beyond the length of the sample, the levels are extrapolation." if extrapolated else ""
    caption += " The interval runs off the top of the chart." if (high > top).any() else ""
    title = "The loss exceeded once in so many observations, on average"
    if analysis.filter:
        title = "The loss that the next observation exceeds with a chance of one in so many"
        caption += " These hold for the current volatility only: they are not long-run levels."
    x = Scale("Observations", "count", log=True)
    rows: list[list[Cell | str]] = [
        [
            Cell(f"{each.period:,}", "longer than the sample" if each.period > analysis.observations else ""),
            amount(each.level, unit),
            interval(each.interval, unit),
        ]
        for each in levels
    ]
    drawn = chart(title, draw, x, Scale("Loss", unit), keys, caption, wide=True)
    return [Charts([drawn]), Table("", ["One in", "Loss", band], rows)]


def _survival(analysis: StoredTailAnalysis, values: Array) -> Array:
    if analysis.threshold is not None:
        return ParetoTail(analysis.threshold, analysis.clusters or 0, analysis.shape, analysis.scale).survival(values)
    return -np.expm1(ExtremeValue(analysis.location or 0.0, analysis.scale, analysis.shape, False).log_cdf(values))


def _fit_charts(analysis: StoredTailAnalysis, unit: Unit) -> list[Chart]:
    observed, fitted = np.array(analysis.quantile_plot.observed), np.array(analysis.quantile_plot.fitted)
    one, many = ("block's maximum", "Block maxima") if analysis.blocks else ("peak", "Peaks")
    sizes = np.linspace(observed[0], observed[-1], 200)
    # A fitted quantile stands at its observation's rank, so its survival is that observation's empirical one.
    seen = Points(many, BLUE, observed, _survival(analysis, fitted))
    curve = Points("Fit", INK, sizes, _survival(analysis, sizes))
    x = Scale(_values(analysis), unit)
    return [
        survival_chart("The fitted tail against the data", [(seen, curve)], x, f"Chance that a {one} is larger"),
        quantile_chart(
            [Points(many, BLUE, fitted, observed)],
            Scale("Fitted", unit),
            Scale("Observed", unit),
            "Dots above the line are larger than the fit expects. The last few always scatter.",
        ),
    ]


def _parameters(analysis: StoredTailAnalysis, unit: Unit) -> Table:
    errors = analysis.standard_errors
    rows = [["Shape ξ", number(analysis.shape), error(errors.get("shape"))]]
    for name in ("scale", "location", "threshold"):
        if (value := getattr(analysis, name)) is not None:
            spread = errors.get(name)
            rows.append([name.capitalize(), amount(value, unit), ABSENT if spread is None else amount(spread, unit)])
    counts = {"Exceedances": analysis.exceedances, "Blocks": analysis.blocks}
    counts |= {"Clusters": analysis.clusters} if analysis.clusters != analysis.exceedances else {}
    rows += [[name, f"{value:,}", ABSENT] for name, value in counts.items() if value is not None]
    caption = f"Log-likelihood {fixed(analysis.log_likelihood, 1)}."
    if analysis.extremal_index is not None:
        rows.append(["Extremal index θ", fixed(analysis.extremal_index), ABSENT])
        caption += " θ is 1 when extremes come alone, and less when they cluster."
    return Table("Parameters", ["Parameter", "Estimate", "Standard error"], rows, caption)


def _tests(analysis: StoredTailAnalysis) -> Table:
    found = analysis.goodness_of_fit
    tests = {"Anderson-Darling": found.anderson_darling, "Kolmogorov-Smirnov": found.kolmogorov_smirnov}
    rows: list[list[Cell | str]] = [[name, test_cell(t.p_value), number(t.statistic)] for name, t in tests.items()]
    caption = (
        "A rejection means that the fitted distribution does not describe the data. "
        f"The p-values come from {found.replicates} simulated samples, each fitted again."
    )
    return Table("Goodness of fit", ["Test", "p-value", "Statistic"], rows, caption)
