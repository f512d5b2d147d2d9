"""A backtest's losses against its forecasts, and its weights."""

import numpy as np
from matplotlib.axes import Axes

from api.reports.backtest.view import BacktestView
from api.reports.toolkit.blocks import Chart, Key
from api.reports.toolkit.canvas import GREY, PALE, SERIES, Scale, chart, timeline
from api.reports.toolkit.formats import count, short
from api.reports.toolkit.loss_chart import LossHistory, common_range, loss_chart
from api.reports.toolkit.wording import is_rejected
from models.arrays import Array
from models.backtest.result import BacktestVerdict
from models.backtest.series import OK


def loss_charts(view: BacktestView) -> list[Chart]:
    """One per spec in detail, all on the same scale."""
    histories = [_loss_history(view, verdict.spec) for verdict in view.detailed]
    limits = common_range(histories)
    return [loss_chart(_title(verdict), own, limits) for verdict, own in zip(view.detailed, histories, strict=True)]


def _loss_history(view: BacktestView, spec: str) -> LossHistory:
    track = view.record.track
    where = track.find(spec, view.portfolio, view.confidence)
    return LossHistory(
        dates=track.dates,
        loss=track.loss[where[:2]],
        var=track.var[where],
        es=track.es[where],
        confidence=view.confidence,
        unit=view.unit,
        noun=view.noun,
        failed=track.state[where[:2]] != OK,
        band=None if track.intervals is None else track.intervals[where][:2],
        interval=view.record.request.interval or 0,
    )


def _title(verdict: BacktestVerdict) -> str:
    title = f"{short(verdict.spec)}: {count(verdict.exceptions, 'exception')}, {verdict.traffic_light.zone} zone"
    return f"{title}, rejected" if is_rejected(verdict) else title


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
