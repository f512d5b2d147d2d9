"""A forecast's loss distribution, and its VaR and ES across confidence levels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from api.reports.toolkit.blocks import Chart, Key
from api.reports.toolkit.canvas import AMBER, BLUE, PALE, Scale, chart
from api.reports.toolkit.formats import Unit, amount, level
from models.assessment.loss_profiles import LossProfile
from models.assessment.result import RiskFigures

_BEYOND = "#8fb4dd"
_TICKS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999, 0.99999, 0.999999)


def distribution_chart(
    profile: LossProfile, row: RiskFigures, unit: Unit, coverage: float | None, step: str = "day"
) -> Chart:
    edges, chances, at = np.array(profile.edges), np.array(profile.probabilities), level(row.confidence)
    marks = [(row.var, row.var_interval, BLUE, "-", 0.8), (row.es, row.es_interval, AMBER, "--", 0.6)]
    top, span = 1.05 * chances.max() or 1.0, edges[-1] - edges[0]
    ends = [end for _, found, *_ in marks for end in found or () if end is not None]
    right = min(max([edges[-1], *ends]), edges[-1] + span / 2) + span / 50

    def draw(axes: Axes) -> None:
        axes.stairs(chances, edges, fill=True, color=PALE)
        if (first := int(np.searchsorted(edges, row.var))) in range(1, len(edges)):
            axes.stairs(chances[first - 1 :], [row.var, *edges[first:]], fill=True, color=_BEYOND)
        for value, found, colour, style, height in marks:
            if value is not None:
                axes.axvline(value, color=colour, ls=style)
                _whisker(axes, found, height * top, colour, (edges[0], right))
        axes.set(xlim=(edges[0], right), ylim=(0, top))

    keys = [Key(f"VaR {at}: {amount(row.var, unit)}", BLUE), Key(f"ES {at}: {amount(row.es, unit)}", AMBER, "dashes")]
    keys.append(Key("Losses beyond VaR", _BEYOND, "area"))
    caption = "The most extreme outcomes can lie beyond the ends of the histogram."
    if coverage and ends:
        caption += f" The horizontal bars are {level(coverage)} intervals; an arrow means that one goes on."
    x, y = Scale("Loss (gains are negative)", unit), Scale("Chance of each bin", "fraction")
    return chart(f"The {row.horizon}-{step} loss", draw, x, y, keys, caption, wide=True)


def _whisker(
    axes: Axes, ends: Sequence[float | None] | None, height: float, colour: str, limits: tuple[float, float]
) -> None:
    if not ends or all(end is None for end in ends):
        return
    placed = []
    for end, limit, arrow in zip(ends, limits, "<>", strict=True):
        inside = end is not None and limits[0] <= end <= limits[1]
        placed.append(end if end is not None and inside else limit)
        axes.plot(placed[-1], height, marker="|" if inside else arrow, color=colour, ms=8, mew=1.6, clip_on=False)
    axes.plot(placed, [height, height], color=colour)


def level_chart(profile: LossProfile, asked: Sequence[RiskFigures], unit: Unit, observations: int) -> Chart:
    odds, es = 1 / (1 - np.array(profile.confidence)), np.array(profile.es, dtype=float)
    ticks = [each for each in _TICKS if profile.confidence[0] <= each <= profile.confidence[-1]]
    ticks = ticks if len(ticks) < 6 else [each for each in ticks if each in (0.5, 0.9, 0.99, 0.9999, 0.999999)]

    def draw(axes: Axes) -> None:
        axes.plot(odds, es, color=AMBER, ls="--")
        axes.plot(odds, profile.var, color=BLUE)
        marked = [1 / (1 - row.confidence) for row in asked]
        axes.plot(marked, np.array([row.es for row in asked], dtype=float), "o", color=AMBER, ms=7)
        axes.plot(marked, [row.var for row in asked], "o", color=BLUE, ms=7)
        axes.set_xticks([1 / (1 - each) for each in ticks], [level(each) for each in ticks])
        axes.set_xmargin(0.05)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))

    caption = (
        f"Dots are the levels asked for. The model rests on {observations:,} returns, so the higher the level, "
        "the more a figure is assumption and the less it is evidence."
    )
    if profile.var[-1] == profile.var[-2]:
        caption += " A flat end is the worst outcome that the model knows, not the worst that can happen."
    keys = [Key("VaR", BLUE), *([] if np.isnan(es).all() else [Key("ES", AMBER, "dashes")])]
    x = Scale("Confidence level", "own", log=True)
    return chart("VaR and ES by confidence level", draw, x, Scale("Loss", unit), keys, caption, wide=True)
