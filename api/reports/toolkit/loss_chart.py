"""Losses over time, against the VaR and ES that were forecast for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from api.reports.toolkit.blocks import Chart, Key
from api.reports.toolkit.canvas import AMBER, BLUE, INK, RED, SKY, Scale, chart, envelope, timeline
from api.reports.toolkit.formats import Unit, count, level
from models.arrays import Array, Dates

_LOSS, _FAILED, _BREACH = "#a9b4c0", "#f3dfa8", "#fbdfe1"
LIMIT_KEYS = (Key("Limit", INK), Key("In breach", _BREACH, "area"))
_ES_HEADROOM = 2.5
"""An ES or a limit can be vast. It may stretch the axis this far beyond losses and VaR."""
_FEW_EXCEPTIONS = 15
"""Where fewer are expected, their dots are drawn larger."""


@dataclass(frozen=True)
class LossHistory:
    """Each period's loss, and the forecasts made before it. What is not known is NaN."""

    dates: Dates | None
    loss: Array
    var: Array
    es: Array
    confidence: float
    unit: Unit
    noun: str = "day"
    """What one forecast covers."""
    failed: NDArray[np.bool_] | None = None
    """The periods whose fit failed."""
    band: Array | None = None
    """The two ends of VaR's interval, which has the coverage `interval`."""
    interval: float = 0
    limit: Array | None = None
    """The limit that each VaR was held to."""


def common_range(histories: Sequence[LossHistory]) -> tuple[float, float]:
    """The ends of an axis that suits them all."""
    drawn = np.concatenate([series for each in histories for series in (each.loss, each.var)])
    low, high = float(np.nanmin(drawn, initial=0)), float(np.nanmax(drawn, initial=0))
    upper = [series for each in histories for series in (each.es, each.limit) if series is not None]
    high = min(max(float(np.nanmax(series, initial=high)) for series in upper), _ES_HEADROOM * high)
    pad = 0.05 * (high - low) or 1.0
    return low - pad, high + pad


def loss_chart(title: str, history: LossHistory, limits: tuple[float, float]) -> Chart:
    """`limits` are the ends of the vertical axis."""
    loss, var, band, at = history.loss, history.var, history.band, level(history.confidence)
    x, scale = timeline(history.dates, len(loss), history.noun.capitalize())
    hits, failed = loss > var, x[:0] if history.failed is None else x[history.failed]
    marker = "o" if len(x) < 30 else ""
    dot = 7 if len(x) * (1 - history.confidence) < _FEW_EXCEPTIONS else 5

    def draw(axes: Axes) -> None:
        if len(failed):
            axes.plot(*_stems(failed, limits[0], limits[1]), color=_FAILED, lw=max(1, min(6, 900 / len(x))))
        if band is not None:
            axes.fill_between(x, band[0], band[1], color=SKY, lw=0)
        thickness = min(6, max(0.5, 0.5 * axes.figure.bbox.width / len(x)))
        shown = envelope(loss, axes)
        axes.plot(*_stems(x[shown], 0, loss[shown]), color=_LOSS, lw=thickness, solid_capstyle="butt")
        axes.plot(x, history.es, color=AMBER, lw=1.1, ls=(0, (4, 1.5)), marker=marker)
        axes.plot(x, var, color=BLUE, lw=1.6 if len(x) < 1000 else 1, marker=marker)
        if history.limit is not None:
            draw_limit(axes, x, var, history.limit)
        axes.plot(x[hits], loss[hits], "o", color=RED, ms=dot, mec="white", mew=0.7)
        axes.set_ylim(limits)
        if len(x) == 1:
            axes.set_xlim(x[0] - 1, x[0] + 1)

    keys = [Key("Loss", _LOSS, "area"), Key(f"VaR {at}", BLUE), Key(f"ES {at}", AMBER, "dashes")]
    keys.append(Key("Exception: loss above VaR", RED, "dot"))
    if history.limit is not None:
        keys += LIMIT_KEYS
    if band is not None:
        keys.append(Key(f"{level(history.interval)} interval of VaR", SKY, "area"))
    if len(failed):
        keys.append(Key("Fit failed", _FAILED, "area"))
    y = Scale("Loss (gains are negative)", history.unit)
    return chart(title, draw, scale, y, keys, _left_out(history, top=limits[1]), wide=True, height=230)


def draw_limit(axes: Axes, x: Array, values: Array, limit: Array) -> None:
    """The limit as steps, and the days above it shaded."""
    edges = np.concatenate([x[:1] - 0.5, (x[1:] + x[:-1]) / 2, x[-1:] + 0.5])
    axes.stairs(limit, edges, baseline=None, color=INK, lw=1.3, zorder=3)
    for first, last in np.flatnonzero(np.diff(values > limit, prepend=False, append=False)).reshape(-1, 2):
        axes.axvspan(edges[first], edges[last], color=_BREACH, lw=0, zorder=0)


def _left_out(history: LossHistory, top: float) -> str:
    remarks, band = [], history.band
    if undefined := int((np.isnan(history.es) & ~np.isnan(history.var)).sum()):
        remarks.append(f"ES is undefined on {count(undefined, history.noun)}.")
    if beyond := int((history.es > top).sum()):
        remarks.append(f"ES is above the top of the chart on {count(beyond, history.noun)}.")
    if history.limit is not None and (history.limit > top).any():
        remarks.append("The limit is above the top of the chart.")
    if band is not None and (band[1] > top).any():
        remarks.append("The interval runs off the top of the chart.")
    if band is not None and (open_ended := int(np.isnan(band).any(axis=0).sum())):
        remarks.append(f"The interval lacks an end, and is not drawn, on {count(open_ended, history.noun)}.")
    return " ".join(remarks)


def _stems(x: Array, start: float, ends: Array | float) -> tuple[Array, Array]:
    """Vertical strokes as one broken line, which is far smaller in SVG than a bar each."""
    y = np.full((len(x), 3), np.nan)
    y[:, 0], y[:, 1] = start, ends
    return np.repeat(x, 3), y.ravel()
