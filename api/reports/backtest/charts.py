"""A backtest's losses against its forecasts, and its weights."""

import numpy as np
from matplotlib.axes import Axes

from api.reports.backtest.view import BacktestView, rejections
from api.reports.toolkit.blocks import Chart, Key
from api.reports.toolkit.canvas import AMBER, BLUE, GREY, PALE, RED, SERIES, SKY, Scale, chart, envelope, timeline
from api.reports.toolkit.formats import count, level, short
from models.arrays import Array
from models.backtest.result import BacktestVerdict
from models.backtest.series import MISSING, OK

_FAILED = "#f3dfa8"
_ES_HEADROOM = 2.5
"""An ES can be vast where a tail barely has a mean. It may stretch the axis this far beyond losses and VaR."""


def loss_charts(view: BacktestView) -> list[Chart]:
    """One per spec in detail, all on the same scale."""
    track = view.record.track
    _, portfolio, at = track.find(None, view.portfolio, view.confidence)
    specs = [track.specs.index(verdict.spec) for verdict in view.detailed]
    drawn = np.concatenate([track.loss[specs, portfolio], track.var[specs, portfolio, at]])
    low, high = min(float(np.nanmin(drawn)), 0.0), max(float(np.nanmax(drawn)), 0.0)
    high = min(float(np.nanmax(track.es[specs, portfolio, at], initial=high)), _ES_HEADROOM * high)
    pad = 0.05 * (high - low) or 1.0
    return [_loss_chart(view, verdict, (low - pad, high + pad)) for verdict in view.detailed]


def _loss_chart(view: BacktestView, verdict: BacktestVerdict, limits: tuple[float, float]) -> Chart:
    track, at = view.record.track, level(view.confidence)
    where = track.find(verdict.spec, view.portfolio, view.confidence)
    loss, state, var, es = track.loss[where[:2]], track.state[where[:2]], track.var[where], track.es[where]
    x, scale = timeline(track.dates, len(loss), view.noun.capitalize())
    hits, failed = (loss > var) & (state != MISSING), state != OK
    band = None if track.intervals is None else track.intervals[where][:2]
    marker = "o" if len(x) < 30 else ""

    def draw(axes: Axes) -> None:
        if failed.any():
            axes.plot(*_stems(x[failed], limits[0], limits[1]), color=_FAILED, lw=max(1, min(6, 900 / len(x))))
        if band is not None:
            axes.fill_between(x, band[0], band[1], color=SKY, lw=0)
        thickness = min(6, max(0.5, 0.5 * axes.figure.bbox.width / len(x)))
        shown = envelope(loss, axes)
        axes.plot(*_stems(x[shown], 0, loss[shown]), color="#a9b4c0", lw=thickness, solid_capstyle="butt")
        axes.plot(x, es, color=AMBER, lw=1.1, ls=(0, (4, 1.5)), marker=marker)
        axes.plot(x, var, color=BLUE, lw=1.6 if len(x) < 1000 else 1, marker=marker)
        axes.plot(
            x[hits], loss[hits], "o", color=RED, ms=7 if verdict.expected_exceptions < 15 else 5, mec="white", mew=0.7
        )
        axes.set_ylim(limits)
        if len(x) == 1:
            axes.set_xlim(x[0] - 1, x[0] + 1)

    keys = [Key("Loss", "#a9b4c0", "area"), Key(f"VaR {at}", BLUE), Key(f"ES {at}", AMBER, "dashes")]
    keys.append(Key("Exception: loss above VaR", RED, "dot"))
    if band is not None:
        keys.append(Key(f"{level(view.record.request.interval or 0)} interval of VaR", SKY, "area"))
    if failed.any():
        keys.append(Key("Fit failed", _FAILED, "area"))
    remarks = []
    if undefined := int((np.isnan(es) & (state != MISSING)).sum()):
        remarks.append(f"ES is undefined on {count(undefined, view.noun)}.")
    if beyond := int((es > limits[1]).sum()):
        remarks.append(f"ES is above the top of the chart on {count(beyond, view.noun)}.")
    if band is not None and (band[1] > limits[1]).any():
        remarks.append("The interval runs off the top of the chart.")
    if band is not None and (open_ended := int(np.isnan(band).any(axis=0).sum())):
        remarks.append(f"The interval lacks an end, and is not drawn, on {count(open_ended, view.noun)}.")
    title = f"{short(verdict.spec)}: {count(verdict.exceptions, 'exception')}, {verdict.traffic_light.zone} zone"
    title += f", fails {count(rejected, 'test')}" if (rejected := len(rejections(verdict))) else ""
    y = Scale("Loss (gains are negative)", view.unit)
    return chart(title, draw, scale, y, keys, " ".join(remarks), wide=True, height=230)


def _stems(x: Array, start: float, ends: Array | float) -> tuple[Array, Array]:
    """Vertical strokes as one broken line, which is far smaller in SVG than a bar each."""
    y = np.full((len(x), 3), np.nan)
    y[:, 0], y[:, 1] = start, ends
    return np.repeat(x, 3), y.ravel()


def weights_chart(view: BacktestView, title: str, held: Array) -> Chart:
    """`held` is assets x periods. The largest positions are drawn singly and the rest as their sum."""
    track = view.record.track
    x, scale = timeline(track.dates, held.shape[1], view.noun.capitalize())
    order = np.argsort(-np.nansum(np.abs(held), axis=1), kind="stable")
    largest, rest = order[: len(SERIES)], order[len(SERIES) :]
    lines = [(short(track.assets[asset], 24), SERIES[place], held[asset]) for place, asset in enumerate(largest)]
    if len(rest):
        lines.append((f"Sum of {count(len(rest), 'other')}", PALE, held[rest].sum(axis=0)))
    stacked = bool((held >= -1e-6).all())

    def draw(axes: Axes) -> None:
        if stacked:
            axes.stackplot(x, [line for _, _, line in lines], colors=[colour for _, colour, _ in lines], lw=0)
            axes.margins(0)
            return
        axes.axhline(0, color=GREY, lw=0.8)
        for _, colour, line in lines:
            axes.plot(x, line, color=colour)

    keys = [Key(name, colour, "area" if stacked else "line") for name, colour, _ in lines]
    y = Scale(("Weight" if view.unit == "fraction" else "Exposure") + (", stacked" if stacked else ""), view.unit)
    return chart(title, draw, scale, y, keys, f"What was held over each {view.noun}, as set before it.", wide=True)
