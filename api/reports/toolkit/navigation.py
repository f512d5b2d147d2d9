"""A report's place among the others: which result it shows, and the ways to its other views."""

from collections.abc import Sequence
from urllib.parse import urlencode

from api.reports.toolkit.blocks import Choice, Identity
from api.reports.toolkit.formats import level
from service.storage.resources import Head


def identity(noun: str, head: Head) -> Identity:
    return Identity(noun, head.id, head.name, head.version, head.finished_at or head.created_at)


def view(**query: object) -> str:
    """A link to another view of the same report."""
    return f"?{urlencode(query)}"


def choices(portfolios: Sequence[str], portfolio: str, levels: Sequence[float], confidence: float) -> list[Choice]:
    labels = {str(each): level(each) for each in sorted(levels)}
    return [
        Choice("portfolio", {name: name for name in portfolios}, [portfolio], [("confidence", str(confidence))]),
        Choice("confidence", labels, [str(confidence)], [("portfolio", portfolio)]),
    ]
