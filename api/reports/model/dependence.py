"""How a model's assets move together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from scipy.cluster.hierarchy import leaves_list, linkage

from api.reports.model.vine_trees import vine_blocks
from api.reports.toolkit.blocks import Block, Cell, Chart, Charts, Key, Section, Table, Text
from api.reports.toolkit.canvas import AMBER, BLUE, Scale, chart
from api.reports.toolkit.filter_tables import error
from api.reports.toolkit.formats import count, fixed, listed, number, short
from api.reports.toolkit.wording import family_name
from models.arrays import Array, Integers
from models.copulas.summary import CopulaSummary
from service.reports import ModelRecord

_MOST_LABELLED, _MOST_LISTED, _MOST_PAIRS, _MOST_CELLS = 12, 100, 10, 250
_SHADES = LinearSegmentedColormap.from_list("dependence", [AMBER, "white", BLUE], 41)
_PARAMETERS = {"df": "Degrees of freedom", "theta": "θ", "a": "DCC a, reaction", "b": "DCC b, memory"}


@dataclass(frozen=True, eq=False)
class Dependence:
    measure: str
    matrix: Array
    source: str

    @property
    def pairs(self) -> Array:
        return self.matrix[np.triu_indices(len(self.matrix), 1)]


def dependence_of(record: ModelRecord) -> Dependence:
    summary = record.summary
    if summary.copula:
        source = "Measured on the data that the copula was fitted to."
        return Dependence("Kendall's τ", np.array(summary.copula.kendall_tau), source)
    if summary.correlation:
        return Dependence("correlation", np.array(summary.correlation), "As the model uses it.")
    source = "Of the sample's log returns, for information: this method takes past days whole and fits no dependence."
    return Dependence("correlation", np.atleast_2d(np.corrcoef(record.model.sample.returns.T)), source)


def copula_name(copula: CopulaSummary) -> str:
    if copula.structure:
        return f"{copula.structure.upper()}-vine copula"
    return f"{family_name(copula.family, copula.rotation)} copula{' with DCC' if copula.dynamics == 'dcc' else ''}"


def describe_dependence(dependence: Dependence, copula: CopulaSummary | None) -> str:
    text = f"Over all pairs of assets, the mean {dependence.measure} is {fixed(float(dependence.pairs.mean()))}."
    if copula is None:
        return text
    lower = np.array(copula.tail_dependence.lower, dtype=float)[np.triu_indices(len(dependence.matrix), 1)]
    if not len(known := lower[~np.isnan(lower)]):
        return text
    among = "" if len(known) == len(lower) else f" among the {count(len(known), 'pair')} for which it is known"
    if known.max() < 0.005:
        return (
            f"{text} The {copula_name(copula)} has next to no lower tail dependence{among}: "
            "it takes the most extreme falls to come alone."
        )
    return (
        f"{text} Under the {copula_name(copula)}, the chance that one asset shares another's fall, "
        f"as falls grow extreme, averages {fixed(100 * float(known.mean()), 1)}%{among}."
    )


def dependence_section(dependence: Dependence, copula: CopulaSummary | None, assets: Sequence[str]) -> Section:
    title = f"{dependence.measure[0].upper()}{dependence.measure[1:]} of each pair"
    blocks: list[Block] = []
    if len(assets) <= _MOST_LABELLED:
        caption = f"1 is moving as one, 0 no link, −1 moving as opposites. {dependence.source}"
        blocks.append(_heat_table(title, dependence.matrix, assets, caption))
    else:
        order = leaves_list(linkage(np.maximum(1 - dependence.pairs, 0), "average"))
        blocks.append(Charts([_heat_map(title, dependence, order), _histogram(dependence)]))
        if len(assets) <= _MOST_LISTED:
            names = ", ".join(f"{place}\N{NO-BREAK SPACE}{short(assets[i], 20)}" for place, i in enumerate(order, 1))
            blocks.append(Text(f"The assets of the heat map: {names}.", small=True))
    if copula or len(assets) > _MOST_LABELLED:
        blocks.append(_strongest_pairs(dependence, copula, assets))
    if copula:
        blocks += _copula_tables(copula)
        blocks += vine_blocks(copula.edges, assets) if copula.edges else []
    return Section("Dependence", blocks)


def _heat_table(title: str, matrix: Array, assets: Sequence[str], caption: str) -> Table:
    rows = [
        [Cell(short(asset)), *(Cell(fixed(value), heat=value) for value in row)]
        for asset, row in zip(assets, matrix.tolist(), strict=True)
    ]
    return Table(title, ["", *(short(asset, 14) for asset in assets)], rows, caption)


def _heat_map(title: str, dependence: Dependence, order: Integers) -> Chart:
    size = len(order)
    matrix = dependence.matrix[np.ix_(order, order)]
    if (step := -(-size // _MOST_CELLS)) > 1:
        starts = np.arange(0, size, step)
        widths = np.diff(starts, append=size)
        matrix = np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1) / np.outer(widths, widths)
    reach = max(0.1, np.ceil(10 * np.quantile(np.abs(dependence.pairs), 0.995)) / 10)

    def draw(axes: Axes) -> None:
        extent = (0.5, size + 0.5, size + 0.5, 0.5)
        axes.imshow(matrix, _SHADES, vmin=-reach, vmax=reach, interpolation="none", aspect="auto", extent=extent)
        axes.grid(False)

    labels = {-1: f"{fixed(-reach)} or less", 0: "0", 0.5: fixed(reach / 2), 1: f"{fixed(reach)} or more"}
    keys = [Key(label, to_hex(_SHADES((1 + at) / 2)) if at else "#f4f7fa", "area") for at, label in labels.items()]
    caption = f"Assets are ordered so that those that move together are neighbours. {dependence.source}"
    caption += f" A cell is the mean of {step} by {step} assets." if step > 1 else ""
    return chart(title, draw, Scale("Assets", "count"), Scale("Assets", "count"), keys, caption, height=370)


def _histogram(dependence: Dependence) -> Chart:
    def draw(axes: Axes) -> None:
        pairs = dependence.pairs
        counts, edges = np.histogram(pairs, 40, (min(pairs.min(), 0), max(pairs.max(), 0.1)))
        axes.stairs(counts, edges, fill=True, color=BLUE)

    x, keys = Scale(dependence.measure), [Key(count(len(dependence.pairs), "pair"), BLUE, "area")]
    return chart("How the pairs are spread", draw, x, Scale("Pairs", "count"), keys, height=370)


def _strongest_pairs(dependence: Dependence, copula: CopulaSummary | None, assets: Sequence[str]) -> Table:
    matrices: dict[str, Sequence[Sequence[float | None]] | None] = {}
    caption = ""
    if copula:
        moving = copula.dynamics == "dcc"
        matrices = {
            "Long-run correlation" if moving else "Copula's correlation": copula.parameters.correlation,
            "Next day's correlation": copula.parameters.next_correlation,
            "Lower tail dependence": copula.tail_dependence.lower,
            "Upper tail dependence": copula.tail_dependence.upper,
        }
        caption = (
            "Tail dependence is the copula's chance that one asset shares the other's most extreme falls (lower) "
            "or rises (upper). A dash means that it has no closed form."
        )
    known = {name: matrix for name, matrix in matrices.items() if matrix}
    pairs = np.transpose(np.triu_indices(len(assets), 1))[np.argsort(-np.abs(dependence.pairs))[:_MOST_PAIRS]]
    rows = [
        [listed([assets[i], assets[j]]), fixed(dependence.matrix[i, j]), *(fixed(m[i][j]) for m in known.values())]
        for i, j in pairs
    ]
    whole = len(rows) == len(dependence.pairs)
    title = "Pairs" if whole else f"The {len(rows)} most dependent of {len(dependence.pairs):,} pairs"
    return Table(title, ["Pair", dependence.measure, *known], rows, caption)


def _copula_tables(copula: CopulaSummary) -> list[Table | Text]:
    rows = [
        [label, number(value, 4), error(getattr(copula.standard_errors, name))]
        for name, label in _PARAMETERS.items()
        if (value := getattr(copula.parameters, name)) is not None
    ]
    scores = {"Log-likelihood": copula.log_likelihood, "AIC": copula.aic, "BIC": copula.bic}
    fit = ", ".join(f"{name} {fixed(value, 1)}" for name, value in scores.items())
    fit += f", with {count(copula.parameter_count, 'parameter')} in all."
    columns, caption = ["Parameter", "Estimate", "Standard error"], f"Errors take the margins as known. {fit}"
    tables = [Table(copula_name(copula), columns, rows, caption) if rows else Text(f"{copula_name(copula)}: {fit}")]
    if copula.candidates:
        tried = [
            [family_name(each.family, each.rotation), *(fixed(v, 1) for v in (each.log_likelihood, each.aic, each.bic))]
            for each in copula.candidates
        ]
        tables.append(Table("Copulas tried", ["Family", *scores], tried, "The best first. Lower AIC or BIC is better."))
    return tables
