"""Turns a drawing on matplotlib axes into inline SVG.

No name that a user gave is ever passed to matplotlib: titles and legends are HTML beside the drawing.
"""

import hashlib
import io
import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal
from xml.etree import ElementTree

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from api.reports.toolkit.blocks import Chart, Key
from api.reports.toolkit.formats import Unit, tick
from models.arrays import Array, Dates, Integers

INK, GREY, PALE = "#1b2733", "#8794a3", "#c5ced8"
BLUE, SKY, AMBER, RED = "#1f5fa8", "#cfe0f3", "#c9780c", "#c62f3b"
SERIES = (BLUE, AMBER, "#2a9d8f", "#8a5cb8", RED, "#6db1e8", "#7d8c2c")

NARROW, WIDE, HEIGHT = 400, 880, 250
"""In SVG units. A phone shows the narrow drawing at about its own size, so its text stays legible."""
_CHARACTER = 7.6
_DECIMALS = re.compile(r"(\.\d)\d+")

_drawing = threading.Lock()  # matplotlib's fonts and caches are shared between threads

matplotlib.rcdefaults()
matplotlib.rcParams.update(
    {
        "svg.fonttype": "none",
        "svg.hashsalt": "tailgauge",
        "font.size": 12.5,
        "text.color": "#526070",
        "text.parse_math": False,
        "axes.edgecolor": PALE,
        "axes.labelcolor": "#526070",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.spines.left": False,
        "axes.axisbelow": True,
        "axes.xmargin": 0.02,
        "grid.color": "#e7ebf0",
        "xtick.color": PALE,
        "xtick.labelcolor": "#526070",
        "ytick.labelcolor": "#526070",
        "xtick.major.pad": 5,
        "ytick.left": False,
        "ytick.major.pad": 2,
        "lines.linewidth": 1.6,
        "lines.markersize": 4.5,
        "lines.markeredgewidth": 0,
        "path.simplify_threshold": 0.3,
    }
)


@dataclass(frozen=True)
class Scale:
    """An axis. Ticks that a drawing sets itself are kept if `unit` is `own`."""

    label: str
    unit: Unit | Literal["date", "count", "own"] = "plain"
    log: bool = False


def timeline(days: Dates | None, length: int, noun: str = "Day") -> tuple[Array, Scale]:
    """Positions for a series, and their axis."""
    if days is None:
        return np.arange(1.0, length + 1), Scale(f"{noun} number", "count")
    return np.asarray(dates.date2num(days), dtype=float), Scale("", "date")


def envelope(values: Array, axes: Axes) -> Integers:
    """The positions to draw: of a long series, the lowest and highest at each unit of width, so no spike is lost."""
    positions, width = np.flatnonzero(~np.isnan(values)), int(axes.figure.bbox.width)
    if len(positions) <= 2 * width:
        return positions
    stretches = np.array_split(positions, width)
    return np.unique([(days[values[days].argmin()], days[values[days].argmax()]) for days in stretches])


def chart(
    title: str,
    draw: Callable[[Axes], None],
    x: Scale,
    y: Scale,
    keys: Sequence[Key] = (),
    caption: str = "",
    *,
    wide: bool = False,
    height: int = HEIGHT,
) -> Chart:
    drawings = [_svg(draw, x, y, width, height) for width in ((NARROW, WIDE) if wide else (NARROW,))]
    return Chart(title, drawings[0], drawings[1] if wide else None, keys, caption)


def _svg(draw: Callable[[Axes], None], x: Scale, y: Scale, width: int, height: int) -> Markup:
    with _drawing:
        figure = Figure(figsize=(width / 72, height / 72), dpi=72, frameon=False)
        axes = figure.add_axes((0, 0, 1, 1))
        if x.log:
            axes.set_xscale("log")
        if y.log:
            axes.set_yscale("log")
        axes.grid(axis="y")
        draw(axes)
        _mark(axes.xaxis, x, width // 80)
        _mark(axes.yaxis, y, 7)
        labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
        left, bottom = 14 + _CHARACTER * max(map(len, labels), default=0), 46 if x.label else 28
        right = 34 if x.unit == "date" else 24  # half of the last tick's label
        axes.set_position((left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + 28) / height))
        figure.text(0, 1 - 13 / height, y.label)
        figure.text((left + width - right) / 2 / width, 5 / height, x.label, ha="center")
        out = io.StringIO()
        figure.savefig(out, format="svg", dpi=144, metadata={"Date": None})
    return _inline(out.getvalue())


def _mark(axis: Axis, scale: Scale, most: int) -> None:
    axis.set_minor_locator(ticker.NullLocator())
    low, high = axis.get_view_interval()
    if scale.unit == "own":
        return
    if scale.unit == "date":
        _mark_dates(axis, high - low, most)
        return
    if scale.log and high / low > 8:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 150 else (1,), numticks=most + 2))
    else:
        axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=scale.unit == "count"))
    if (unit := scale.unit) == "count":
        axis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    else:
        axis.set_major_formatter(lambda value, _: tick(value, unit))


def _mark_dates(axis: Axis, span: float, most: int) -> None:
    """Every tick names its month or year in full, so that none depends on a neighbour."""
    locator: ticker.Locator
    if span > 3 * 365:
        step = next((years for years in (1, 2, 5, 10, 20, 50, 100) if span / 365 / years <= most + 1), 1000)
        locator, form = dates.YearLocator(step), "%Y"
    elif span > 75:
        step = next((months for months in (1, 2, 3, 4, 6) if span / 30 / months <= most - 0.5), 12)
        locator, form = dates.MonthLocator(range(1, 13, step)), "%b %Y"
    else:
        locator, form = ticker.MaxNLocator(most - 1, integer=True, min_n_ticks=1), "%d %b %y"
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.DateFormatter(form))


def _inline(document: str) -> Markup:
    """Styles become attributes, which the Content-Security-Policy allows, and ids become unique within a page."""
    prefix = "c" + hashlib.blake2b(document.encode(), digest_size=4).hexdigest()
    root = ElementTree.fromstring(document)
    for parent in root.iter():
        parent[:] = [child for child in parent if not child.tag.endswith(("}metadata", "}style"))]
        parent.tag = parent.tag.rpartition("}")[2]
        given = {name.rpartition("}")[2]: value for name, value in parent.attrib.items()}
        styles = (part.partition(":") for part in given.pop("style", "").split(";") if part.strip())
        given |= {name.strip(): value.strip() for name, _, value in styles if name.strip() != "font-family"}
        if parent.tag == "g":
            given.pop("id", None)
        for name, value in given.items():
            if name == "id":
                given[name] = prefix + value
            elif name in ("href", "clip-path"):
                given[name] = value.replace("#", f"#{prefix}")
            elif name in ("d", "x", "y") and "id" not in given:
                given[name] = " ".join(_DECIMALS.sub(r"\1", value).split())
        parent.attrib, parent.tail = given, None
        parent.text = parent.text if parent.tag == "text" else None
    root.attrib = {"viewBox": root.attrib["viewBox"], "aria-hidden": "true"}
    return Markup(ElementTree.tostring(root, encoding="unicode"))
