"""One asset of a model in detail."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from api.reports.toolkit.blocks import Block, Chart, Charts, Key, Section, Table
from api.reports.toolkit.canvas import BLUE, PALE, RED, Scale, chart, envelope, timeline
from api.reports.toolkit.filter_tables import candidate_tables, diagnostics_table, error, parameter_table
from api.reports.toolkit.formats import Unit, amount, number, sentence, short
from api.reports.toolkit.tail_charts import Points, ThresholdCurves, quantile_chart, survival_chart, threshold_charts
from api.reports.toolkit.wording import change_unit
from models.arrays import Array, Dates, Integers
from models.methods.copula import CopulaModel
from models.methods.summary import MarginSummary
from models.tails.evt_margin import EvtMargin
from models.tails.margins import AnyMargin
from models.tails.thresholds import hill_curve, mean_excess_curve
from service.reports import ModelRecord

_EXTREMES, _BETWEEN = 40, 60


def asset_section(record: ModelRecord, asset: str, series: Mapping[str, Array]) -> Section:
    model, summary = record.model, record.summary.margins[asset]
    margin = model.joint.margins[model.sample.position(asset)] if isinstance(model, CopulaModel) else None
    z = series.get("residual", series["return"])
    change, own_unit = change_unit(model.sample, asset)
    raw, z = np.array_equal(z, series["return"], equal_nan=True), z[~np.isnan(z)]
    what = f"{change}s" if raw else "standardised residuals"
    unit: Unit = own_unit if raw else "plain"
    charts = [
        _history(model.sample.dates, series, Scale(sentence(change), own_unit)),
        _quantiles(z, margin, what, unit),
    ]
    if isinstance(margin, EvtMargin):
        charts += _tails(z, margin, what, unit)
    blocks: list[Block] = [Charts(charts)]
    if summary.filter:
        blocks += [parameter_table(summary.filter), *candidate_tables(summary.filter)]
    blocks += _margin_tables(summary, what, unit)
    if summary.diagnostics:
        blocks.append(diagnostics_table(summary.diagnostics, what))
    return Section(f"{short(asset, 60)} in detail", blocks)


def _history(dates: Dates | None, series: Mapping[str, Array], y: Scale) -> Chart:
    returns, volatility = series["return"], series.get("volatility")
    x, scale = timeline(dates, len(returns))

    def draw(axes: Axes) -> None:
        shown = envelope(returns, axes)
        axes.plot(x[shown], returns[shown], color="#a9b4c0", lw=0.6)
        if volatility is not None:
            shown = envelope(volatility, axes)
            for sign in (-2, 2):
                axes.plot(x[shown], sign * volatility[shown], color=BLUE, lw=1)

    keys = [Key("Return", "#a9b4c0"), *([] if volatility is None else [Key("± 2 × the model's volatility", BLUE)])]
    title = "Returns" if volatility is None else "Returns and volatility"
    return chart(title, draw, scale, y, keys, wide=True)


def _ranks(count: int) -> Integers:
    """Both ends in full, and an even choice of the rest."""
    every = np.arange(count)
    return np.unique([*every[:_EXTREMES], *every[-_EXTREMES:], *np.linspace(0, count - 1, _BETWEEN).astype(int)])


def _quantiles(z: Array, margin: AnyMargin | None, what: str, unit: Unit) -> Chart:
    ranks = _ranks(len(z))
    u, seen = (ranks + 1) / (len(z) + 1), np.sort(z)[ranks]
    fitted = margin if margin and margin.type in ("evt", "student") else None
    series = [Points("Against a normal", PALE if fitted else BLUE, z.mean() + z.std(ddof=1) * ndtri(u), seen)]
    caption = "Dots below the line on the left, or above it on the right, are extremes larger than expected."
    if fitted:
        series.append(Points("Against the fitted margin", BLUE, fitted.quantile(u), seen))
        caption += " The margin's centre follows the data by construction." if fitted.type == "evt" else ""
    return quantile_chart(series, Scale("Expected", unit), Scale(f"Observed {what}", unit), caption)


def _tails(z: Array, margin: EvtMargin, what: str, unit: Unit) -> list[Chart]:
    """The lower tail is mirrored, so that both read from left to right."""
    fits, curves = [], []
    sides = (("Falls", RED, -1, margin.lower), ("Rises", BLUE, 1, margin.upper))
    for (label, colour, sign, tail), rate in zip(sides, margin.rates, strict=True):
        descending = np.sort(sign * z)[::-1]
        beyond = int((descending > tail.threshold).sum())
        ranks = np.unique(np.geomspace(1, max(beyond, 1), 120).round().astype(int))
        sizes = np.linspace(tail.threshold, descending[0], 100)
        seen = Points(label, colour, descending[ranks - 1], ranks / (len(z) + 1))
        fits.append((seen, Points(f"Fit to {label.lower()}", colour, sizes, rate * tail.survival(sizes))))
        mean_excess, hill = mean_excess_curve(descending), hill_curve(descending)
        curves.append(ThresholdCurves(label, colour, mean_excess, hill, tail.threshold, beyond))
    x = Scale(f"Size, in {what}", unit)
    return [survival_chart("Fitted tails", fits, x, "Chance of a larger move"), *threshold_charts(curves, unit)]


def _margin_tables(summary: MarginSummary, what: str, unit: Unit) -> list[Table]:
    if summary.lower_tail and summary.upper_tail:
        rows = [
            [
                name,
                number(tail.shape),
                error(tail.standard_errors.get("shape")),
                amount(tail.scale, unit),
                amount(tail.threshold, unit),
                f"{tail.exceedances:,}",
            ]
            for name, tail in (("Falls", summary.lower_tail), ("Rises", summary.upper_tail))
        ]
        columns = ["Tail", "Shape ξ", "Its standard error", "Scale", "Threshold", "Exceedances"]
        caption = "A shape above 0 is a heavy tail, and one below 0 has an end."
        return [Table(f"Generalised Pareto tails of the {what}", columns, rows, caption)]
    if summary.parameters and summary.type:
        rows = [[name, amount(value, "plain" if name == "df" else unit)] for name, value in summary.parameters.items()]
        return [Table(f"{summary.type.capitalize()} margin of the {what}", ["Parameter", "Estimate"], rows)]
    return []
