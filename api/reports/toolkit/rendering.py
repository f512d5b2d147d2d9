"""Fills the templates, and says what a browser may do with the result."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from urllib.parse import urlencode

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from api.reports.toolkit import formats
from api.reports.toolkit.blocks import Alert, Report, Table
from api.reports.toolkit.downloads import named_tables, slug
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
    "slug": slug,
}


@dataclass(frozen=True)
class Html:
    text: str
    policy: str
    """The Content-Security-Policy. The page repeats it, so that a saved copy keeps it."""

    @property
    def headers(self) -> dict[str, str]:
        """A stricter Referrer-Policy would blank a form's Origin, which is how the service knows its own pages."""
        return {
            "Content-Security-Policy": f"{self.policy}; frame-ancestors 'none'",
            "Referrer-Policy": "same-origin",
            "Cache-Control": "private, no-cache",
        }

    def response(self, status: int = 200) -> HTMLResponse:
        return HTMLResponse(self.text, status, self.headers)


@dataclass(frozen=True)
class MonitorPanel:
    """A monitor on the home page."""

    monitor: MonitorSummary
    table: Table | None
    """None until it has figures."""
    warnings: Sequence[str]
    alerts: Sequence[Alert] = ()


@dataclass(frozen=True)
class Attention:
    """What needs attention among all the monitors."""

    monitors: int
    troubled: int
    kinds: Sequence[Alert]
    """For each kind of trouble, how many monitors have it, with a link to the worst case."""


@dataclass(frozen=True)
class _Place:
    """What a block needs to know of the page that it is on."""

    links: bool
    root: str
    downloads: Sequence[tuple[Table, str]] = ()

    def download(self, table: Table) -> str:
        return next((address for each, address in self.downloads if each is table), "")


def _embedded(name: str) -> tuple[Markup, str]:
    """A file's text, and the source by which a policy admits it."""
    text = (files(__package__) / "templates" / name).read_text(encoding="utf-8")
    return Markup(text), f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


_STYLE, _STYLE_SOURCE = _embedded("page.css")
_SCRIPT, _SCRIPT_SOURCE = _embedded("home.js")
_POLICY = f"default-src 'none'; style-src {_STYLE_SOURCE}; img-src data:; base-uri 'none'; form-action 'self'"


def _render(template: str, place: _Place, policy: str = _POLICY, **values: object) -> Html:
    return Html(_templates.get_template(template).render(values, page=place, style=_STYLE, policy=policy), policy)


def render_report(report: Report, links: bool, query: str = "") -> Html:
    """`query` is the one that gives this view of the report."""
    notes, further = split_notes(report.notes)
    downloads = [
        (table, f"?{query}{'&' * bool(query)}format=csv&table={name}") for name, table in named_tables(report).items()
    ]
    return _render("report.html", _Place(links, ROOT, downloads), report=report, notes=notes, further_notes=further)


def render_home(
    work: Sequence[Work],
    each: int,
    panels: Sequence[MonitorPanel] = (),
    next_cursor: str | None = None,
    attention: Attention | None = None,
) -> Html:
    """A page of monitors, which `next_cursor` continues, and then the newest `each` of every kind of work."""
    policy = f"{_POLICY}; script-src {_SCRIPT_SOURCE}; connect-src 'self'"
    about = {"work": work, "each": each, "version": VERSION, "now": datetime.now(UTC), "script": _SCRIPT}
    about |= {"panels": panels, "next_cursor": next_cursor, "attention": attention}
    return _render("home.html", _Place(True, "."), policy, **about)


def render_problem(status: int, title: str, detail: str, root: str, code: str = "") -> Html:
    """What a browser is shown in place of a problem. `root` leads from the page's address to the service's."""
    return _render("problem.html", _Place(True, root), status=status, title=title, detail=detail, code=code)


def render_drawing(template: str, **values: object) -> Markup:
    return Markup(_templates.get_template(template).render(values))
