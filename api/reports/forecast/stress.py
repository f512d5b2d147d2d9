"""A forecast under a stress, and its stress tests."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from api.reports.toolkit.blocks import Cell, Chart, Charts, Key, Section, Table
from api.reports.toolkit.canvas import BLUE, GREY, INK, RED, Scale, chart
from api.reports.toolkit.formats import ABSENT, Unit, amount, day, level, number, percent, period, short
from models.assessment.result import RiskFigures, StressLoss
from models.risk.settings import Shock, Stress

_MOST_SCENARIOS = 30


def describe_stress(stress: Stress | None, step: str, row: RiskFigures | None = None) -> str:
    """What the figures of a `row` assume, as a clause; empty without a stress. `step` is the data's period."""
    if stress is None:
        return ""
    shocks = [f"{short(asset)} {_describe_shock(shock)}" for asset, shock in stress.given.items()]
    parts = [f"in the first {step} {', '.join(shocks)}"] if shocks else []
    if row and row.stress_start:
        worst = ", the worst period for this portfolio" if stress.history == "worst" else ""
        parts.append(f"markets move as they did from {period(row.stress_start, row.stress_end)}{worst}")
    if stress.volatility_date:
        parts.append(f"volatilities start as they were on {day(stress.volatility_date)}")
    if stress.volatility_scale != 1:
        parts.append(f"every volatility is multiplied by {stress.volatility_scale:g}")
    return "; ".join(parts)


def _describe_shock(shock: Shock) -> str:
    if shock.quantile is not None:
        return f"is at its {level(shock.quantile)} quantile"
    return f"returns {percent(shock.simple_return)}" if shock.change is None else f"changes by {number(shock.change)}"


def beside_unstressed(rows: Sequence[RiskFigures], unit: Unit) -> list[Section]:
    """Only a forecast with shocks given has this section."""
    pairs = [(row, row.unstressed) for row in rows if row.unstressed]
    if not pairs:
        return []
    figures = {"Expected loss": (pairs[0][0].expected_loss, pairs[0][1].expected_loss)}
    for row, plain in pairs:
        figures[f"VaR {level(row.confidence)}"] = row.var, plain.var
        figures[f"ES {level(row.confidence)}"] = row.es, plain.es
    body = [[name, *(amount(figure, unit) for figure in both)] for name, both in figures.items()]
    caption = "The expected loss is the mean of all outcomes. Under the stress, it is what the shocks cost on average."
    return [Section("With and without the stress", [Table("", ["Figure", "Stressed", "Unstressed"], body, caption)])]


def stress_test_section(losses: Sequence[StressLoss], row: RiskFigures, unit: Unit) -> Section:
    shown = sorted(losses, key=lambda each: -each.loss)[:_MOST_SCENARIOS]
    rows: list[list[Cell | str]] = [
        [
            Cell(f"{place}. {short(each.scenario)}", period(each.start, each.end) if each.start else ""),
            amount(each.loss, unit),
            f"{each.loss / row.var:z.1f}".replace("-", "−") if row.var > 0 else ABSENT,
            _largest_loss(each, unit),
        ]
        for place, each in enumerate(shown, start=1)
    ]
    caption = (
        "Each scenario moves today's market at once, and today's positions are revalued. A negative loss is a gain. "
        "A stress test does not say how likely its scenario is."
    )
    if len(shown) < len(losses):
        caption += f" These are the worst {len(shown)} of {len(losses):,}."
    columns = ["Scenario", "Loss", f"Times VaR {level(row.confidence)}", "Largest loss in it"]
    return Section("Stress tests", [Table("", columns, rows, caption), Charts([_chart(shown, row, unit)])])


def _largest_loss(scenario: StressLoss, unit: Unit) -> Cell:
    name, loss = max(scenario.positions.items(), key=lambda item: item[1], default=("", 0.0))
    return Cell(amount(loss, unit), short(name)) if loss > 0 else Cell(ABSENT)


def _chart(scenarios: Sequence[StressLoss], row: RiskFigures, unit: Unit) -> Chart:
    places, losses = range(1, len(scenarios) + 1), [each.loss for each in scenarios]

    def draw(axes: Axes) -> None:
        axes.bar(places, losses, width=0.6, color=[RED if loss > 0 else GREY for loss in losses])
        axes.axhline(0, color=INK, lw=0.8)
        axes.axhline(row.var, color=BLUE, ls="--")
        axes.set_xticks(places[:: len(places) // 16 + 1])
        axes.set_xlim(0.3, max(len(places), 4) + 0.7)

    keys = [Key("Loss", RED, "area"), Key(f"VaR {level(row.confidence)}", BLUE, "dashes")]
    x = Scale("Scenario, as numbered in the table", "own")
    return chart("The loss in each scenario", draw, x, Scale("Loss", unit), keys, wide=True)
