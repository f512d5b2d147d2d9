"""What limits add to a monitor's day: 20-day limits on one portfolio and on fifty, and a stressed VaR between refits.

python -m benchmarks.limits
"""

import argparse
import time
from datetime import date
from statistics import median

import numpy as np

from benchmarks.panels import as_prices, packaged
from benchmarks.tables import header, row
from models.data.panel import Panel, build_panel
from models.monitoring.engine import MonitorEngine
from models.monitoring.limits import Limit, with_ids
from models.monitoring.record import Dated, MonitorRecord
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.portfolios.spec import PortfolioSpec
from models.rolling.estimation import RollingState

WINDOW, HISTORY, DAYS, PORTFOLIOS = 1000, 2500, 3, 50


def funds(panel: Panel, count: int) -> list[PortfolioSpec]:
    """Each holds every asset, and has equal weights as its benchmark."""
    amounts = np.random.default_rng(0).uniform(0, 2e5, (count, len(panel.assets))).tolist()
    benchmark = {"weights": dict.fromkeys(panel.assets, 1 / len(panel.assets))}
    return [
        PortfolioSpec(name=f"p{k}", amounts=dict(zip(panel.assets, own, strict=True)), benchmark=benchmark)
        for k, own in enumerate(amounts)
    ]


class Monitors:
    """Monitors of one market, which share its refit."""

    def __init__(self, assets: int, scenarios: int) -> None:
        prices = as_prices(packaged(assets, HISTORY))
        self.panel = build_panel("prices", "fraction", prices["series"], prices["dates"])[0]
        self.days = [date.fromisoformat(str(day)) for day in prices["dates"][-DAYS - 1 :]]
        self.options = MonitorOptions(window=WINDOW, scenarios=scenarios, start=self.days[0])
        self.refits: dict[date, RollingState] = {}

    def seconds_a_day(self, count: int, *terms: dict[str, object]) -> float:
        """Of processor time, on the days after a refit, with these limits on each of so many portfolios."""
        held = funds(self.panel, count)
        limits = with_ids([Limit.model_validate({"portfolio": each.name, **one}) for each in held for one in terms])
        record = MonitorRecord(
            Timeline(self.panel, [date.min] * len(self.panel.assets), self.options),
            {each.name: Dated.of([(date.min, each)]) for each in held},
            Dated.of([(date.min, limits)]),
        )
        engine, times = MonitorEngine(record, self.refits.get), []
        for day in engine.compute(self.days):
            assert all(use.value for use in day.uses), day.notes
            times.append(time.process_time())
        self.refits |= engine.estimator.made
        return median(np.diff(times).tolist())


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=500)
    parser.add_argument("--scenarios", type=int, default=65536)
    arguments = parser.parse_args()
    monitors = Monitors(arguments.assets, arguments.scenarios)
    rules: list[dict[str, object]] = [{"rule": "ucits_absolute"}, {"rule": "ucits_relative"}]
    cases = {
        "No limits": [],
        "Both UCITS rules": rules,
        "Stressed VaR": [{"measure": "stressed_var", "confidence": 0.99, "limit": None}],
    }
    header("Limits on each portfolio", "One portfolio", f"{PORTFOLIOS} portfolios", "Ratio")
    for name, terms in cases.items():
        one, many = (monitors.seconds_a_day(count, *terms) for count in (1, PORTFOLIOS))
        row(name, f"{one:.2f} s", f"{many:.2f} s", f"{many / one:.2f}")


if __name__ == "__main__":
    main()
