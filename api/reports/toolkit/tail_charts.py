"""Charts of a tail, for models and tail analyses alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from api.reports.toolkit.blocks import Chart, Key
from api.reports.toolkit.canvas import GREY, Scale, chart
from api.reports.toolkit.formats import Unit
from models.arrays import Array
from models.tails.thresholds import Curve


@dataclass(frozen=True, eq=False)
class Points:
    label: str
    colour: str
    x: Array
    y: Array


@dataclass(frozen=True)
class ThresholdCurves:
    """One tail's curves, and where its fit starts if it has a threshold."""

    label: str
    colour: str
    mean_excess: Curve
    hill: Curve
    threshold: float | None
    exceedances: int | None


def quantile_chart(series: Sequence[Points], x: Scale, y: Scale, caption: str) -> Chart:
    def draw(axes: Axes) -> None:
        ends = [min(each.x.min() for each in series), max(each.x.max() for each in series)]
        axes.plot(ends, ends, color=GREY, lw=1)
        for each in series:
            axes.plot(each.x, each.y, "o", color=each.colour)

    keys = [*(Key(each.label, each.colour, "dot") for each in series), Key("A perfect fit", GREY)]
    return chart("QQ plot", draw, x, y, keys, caption)


def survival_chart(title: str, tails: Sequence[tuple[Points, Points]], x: Scale, y_label: str) -> Chart:
    """Each tail is its observations and its fitted curve, as sizes against the chance of exceeding them."""

    def draw(axes: Axes) -> None:
        for seen, fitted in tails:
            axes.plot(seen.x, seen.y, "o", color=seen.colour, alpha=0.55)
            axes.plot(fitted.x, np.where(fitted.y > 0, fitted.y, np.nan), color=fitted.colour)
        chances = np.concatenate([seen.y for seen, _ in tails])
        axes.set_ylim(chances.min() / 3, chances.max() * 1.3)

    keys = [key for seen, fit in tails for key in (Key(seen.label, seen.colour, "dot"), Key(fit.label, fit.colour))]
    caption = "Dots to the right of their line are extremes larger than the fit expects."
    return chart(title, draw, x, Scale(y_label, "fraction", log=True), keys, caption)


def threshold_charts(tails: Sequence[ThresholdCurves], unit: Unit) -> list[Chart]:
    """The mean-excess and Hill plots, as far as the sample has points for them."""
    chosen = " Dashes mark the threshold in use." if tails[0].threshold is not None else ""
    charts = []
    if drawn := [tail for tail in tails if tail.mean_excess.values]:
        caption = (
            "The line is straight where a Pareto tail fits, and rises if it is heavy. Bands are two standard errors."
        )
        curves = [(tail, tail.mean_excess, tail.mean_excess.thresholds, tail.threshold) for tail in drawn]
        x, y = Scale("Threshold", unit), Scale("Mean excess over the threshold", unit)
        charts.append(_curve_chart("Mean excess", curves, x, y, caption + chosen))
    if drawn := [tail for tail in tails if tail.hill.values]:
        caption = "The line is level where a heavy tail's shape is stable. It overstates the shape of a light tail."
        hills = [(tail, tail.hill, tail.hill.exceedances, tail.exceedances) for tail in drawn]
        x, y = Scale("Values above the threshold", "count"), Scale("Hill estimate of the shape")
        charts.append(_curve_chart("Hill plot", hills, x, y, caption + chosen))
    return charts


def _curve_chart(
    title: str,
    curves: Sequence[tuple[ThresholdCurves, Curve, Sequence[float], float | None]],
    x: Scale,
    y: Scale,
    caption: str,
) -> Chart:
    def draw(axes: Axes) -> None:
        for place, (tail, curve, positions, chosen) in enumerate(curves):
            values, reach = np.array(curve.values), 2 * np.array(curve.standard_errors)
            axes.fill_between(positions, values - reach, values + reach, color=tail.colour, alpha=0.13, lw=0)
            axes.plot(positions, values, color=tail.colour, marker="o" if len(values) < 5 else "")
            if chosen is not None:  # offset dashes, so that two thresholds in one place both show
                axes.axvline(chosen, color=tail.colour, lw=1.2, ls=(4 * place, (3, 5)))

    return chart(title, draw, x, y, [Key(tail.label, tail.colour) for tail, *_ in curves], caption)
