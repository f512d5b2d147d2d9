"""Fills the templates, and says what a browser may do with the result."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from api.reports.toolkit import formats
from api.reports.toolkit.blocks import Report, Table
from api.reports.toolkit.notes import split_notes
from api.responses import path_of
from service import VERSION
from service.monitors.overview import MonitorSummary
from service.reports import Work

ROOT = "../../.."
"""From a report to the service's root. Relative links hold behind a proxy that adds a prefix."""

_templates = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_templates.filters |= {
    "short": formats.short,
    "day": formats.day,
    "count": formats.count,
    "query": urlencode,
    "path": path_of,
}


@dataclass(frozen=True)
class Html:
    text: str
    policy: str
    """The Content-Security-Policy. The page repeats it, so that a saved copy keeps it."""


@dataclass(frozen=True)
class MonitorPanel:
    """A monitor on the home page."""

    monitor: MonitorSummary
    table: Table | None
    """None until it has figures."""
    warnings: Sequence[str]


def _embedded(name: str) -> tuple[Markup, str]:
    """A file's text, and the source by which a policy admits it."""
    text = (files(__package__) / "templates" / name).read_text(encoding="utf-8")
    return Markup(text), f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


_STYLE, _STYLE_SOURCE = _embedded("page.css")
_SCRIPT, _SCRIPT_SOURCE = _embedded("home.js")
_POLICY = f"default-src 'none'; style-src {_STYLE_SOURCE}; img-src data:; base-uri 'none'; form-action 'self'"


def render_report(report: Report, links: bool) -> Html:
    page = _templates.get_template("report.html")
    notes, further = split_notes(report.notes)
    about = {"report": report, "notes": notes, "further_notes": further}
    return Html(page.render(about, links=links, root=ROOT, style=_STYLE, policy=_POLICY), _POLICY)


def render_home(
    work: Sequence[Work], each: int, panels: Sequence[MonitorPanel] = (), next_cursor: str | None = None
) -> Html:
    """A page of monitors, which `next_cursor` continues, and then the newest `each` of every kind of work."""
    policy = f"{_POLICY}; script-src {_SCRIPT_SOURCE}; connect-src 'self'"
    about = {"work": work, "each": each, "version": VERSION, "now": datetime.now(UTC)}
    about |= {"panels": panels, "next_cursor": next_cursor}
    page = _templates.get_template("home.html")
    return Html(page.render(about, links=True, root=".", style=_STYLE, script=_SCRIPT, policy=policy), policy)


def render_drawing(template: str, **values: object) -> Markup:
    return Markup(_templates.get_template(template).render(values))
