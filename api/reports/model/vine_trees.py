"""A vine's trees, each drawn as an outline: that stays legible for any shape of tree and any length of name."""

from collections.abc import Sequence
from dataclasses import dataclass

from api.reports.toolkit.blocks import Block, Cell, Chart, Charts, Table, Text
from api.reports.toolkit.canvas import NARROW
from api.reports.toolkit.formats import ABSENT, count, fixed, listed, number, short
from api.reports.toolkit.rendering import render_drawing
from api.reports.toolkit.wording import family_name
from models.copulas.summary import VineEdge

_MOST_TREES, _MOST_ROWS, _MOST_NODES, _MOST_EDGES = 4, 120, 100, 30
_ROW, _INDENT, _MOST_INDENT, _LABEL_ROOM = 21, 14, 110, 180
_ROWS_IN_PART = 50
_CHARACTER = 7.5

Node = frozenset[str]


@dataclass(frozen=True)
class _Row:
    x: float
    y: float
    label: str
    parent: "_Row | None"
    link: str
    tau: float


def vine_blocks(edges: Sequence[VineEdge], assets: Sequence[str]) -> list[Block]:
    trees = max(edge.tree for edge in edges)
    drawn = min(trees, _MOST_TREES, max(1, _MOST_ROWS // len(assets))) if len(assets) <= _MOST_NODES else 0
    text = (
        f"The vine has {count(trees, 'tree')}. The first links assets; each later one links pairs of the tree "
        "before, given the assets after the bar. A row shows the pair copula and Kendall's τ that tie it to the row "
        "it hangs from."
    )
    text += f" The first {drawn} of the trees {'is' if drawn == 1 else 'are'} drawn." if drawn < trees else ""
    charts = [part for tree in range(1, drawn + 1) for part in _tree(edges, tree)]
    return [Text(text), Charts(charts), _edge_table(edges)] if charts else [_edge_table(edges)]


def _tree(edges: Sequence[VineEdge], tree: int) -> list[Chart]:
    """In parts that each fit a printed page."""
    made = {Node([*edge.pair, *edge.given]): edge for edge in edges if edge.tree == tree - 1}
    links: dict[Node, list[tuple[Node, VineEdge]]] = {}
    for edge in (edge for edge in edges if edge.tree == tree):
        first, second = (Node([asset, *edge.given]) for asset in edge.pair)
        links.setdefault(first, []).append((second, edge))
        links.setdefault(second, []).append((first, edge))
    outline = _outline(links)
    indent = min(_INDENT, _MOST_INDENT / tree**2 / max(depth for _, depth, _, _ in outline))
    rows: dict[Node, _Row] = {}
    for place, (node, depth, parent, tie) in enumerate(outline):
        x = round(5 + depth * indent, 1)
        room = int((NARROW - _LABEL_ROOM - x - 8) / _CHARACTER)
        pair, given = (made[node].pair, made[node].given) if node in made else (sorted(node), ())
        each = max(4, (room + 2) // len(node) - 2)
        label = " | ".join(", ".join(short(name, each) for name in part) for part in (pair, given) if part)
        link = f"{family_name(tie.family, tie.rotation)}, {fixed(tie.tau)}" if tie else ""
        rows[node] = _Row(x, _ROW * (place + 0.5), label, rows[parent] if parent else None, link, tie.tau if tie else 0)
    parts = []
    for start in range(0, len(rows), _ROWS_IN_PART):
        top, height = _ROW * start, _ROW * min(_ROWS_IN_PART, len(rows) - start)
        frame = {"top": top, "width": NARROW, "height": height, "label_room": _LABEL_ROOM}
        drawing = render_drawing("tree.svg", rows=list(rows.values())[start:], **frame)
        parts.append(Chart(f"Tree {tree}{', continued' if start else ''}", drawing))
    return parts


def _outline(links: dict[Node, list[tuple[Node, VineEdge]]]) -> list[tuple[Node, int, Node | None, VineEdge | None]]:
    """Each node with its depth, parent and tie to it: depth first from the best connected, strong ties first."""
    found: dict[Node, tuple[Node, int, Node | None, VineEdge | None]] = {}
    for root in sorted(links, key=lambda node: -len(links[node])):
        waiting: list[tuple[Node, int, Node | None, VineEdge | None]] = [(root, 0, None, None)]
        while waiting:
            node, depth, _, _ = entry = waiting.pop()
            if node not in found:
                found[node] = entry
                ties = sorted(links[node], key=lambda tie: abs(tie[1].tau))
                waiting += [(other, depth + 1, node, edge) for other, edge in ties]
    return list(found.values())


def _edge_table(edges: Sequence[VineEdge]) -> Table:
    strongest = sorted(edges, key=lambda edge: -abs(edge.tau))[:_MOST_EDGES]
    rows: list[list[Cell | str]] = [
        [
            Cell(listed(edge.pair), f"given {listed(edge.given, 4)}" if edge.given else ""),
            str(edge.tree),
            family_name(edge.family, edge.rotation),
            fixed(edge.tau),
            fixed(edge.tail_dependence.lower),
            fixed(edge.tail_dependence.upper),
            ", ".join(f"{name} {number(value)}" for name, value in edge.parameters.items()) or ABSENT,
        ]
        for edge in sorted(strongest, key=lambda edge: edge.tree)
    ]
    columns = ["Pair", "Tree", "Family", "τ", "Lower tail", "Upper tail", "Parameters"]
    caption = f"The {len(rows)} strongest of {len(edges):,}." if len(rows) < len(edges) else ""
    return Table("Pair copulas", columns, rows, caption)
