"""How often a default forecast or monitor carries a warning: python -m benchmarks.warning_rate PRICES.csv …"""

from argparse import ArgumentParser
from collections import Counter
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.panels import read_panel
from benchmarks.tables import header, row
from models.assessment.risk import assess
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.methods.registry import fit
from models.monitoring.engine import MonitorEngine
from models.monitoring.record import Dated, MonitorRecord
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.portfolios.spec import EQUAL
from service.forecasts import ForecastRequest
from service.portfolios import inline

DATES = 20
FEWEST_ROWS = 500
MONITORED_DAYS = 250


def warning_codes(panel: Panel, window: int | None) -> list[set[str]]:
    """The warnings of forecasts with every default, at dates spread evenly up to the last."""
    assert panel.dates is not None, "the file needs dates"
    request = ForecastRequest.model_validate({"dataset_id": "0" * 32})
    complete = panel.dates[~np.isnan(panel.values).any(axis=1)]
    found = []
    for end in complete[np.linspace(window or FEWEST_ROWS, len(complete) - 1, DATES).astype(int)]:
        model = fit(request.model_request().spec, take_sample(panel, end=end.item(), window=window))
        result = assess(model, model.forecast(request.outlook), inline(request.portfolios), request)
        found.append({note.code for note in result.notes if note.severity == "warning"})
    return found


def monitor_codes(panel: Panel, days: int, scenarios: int) -> list[set[str]]:
    """The warnings on the last days of a monitor of equal weights, with every other default."""

    def record(start: date | None) -> MonitorRecord:
        timeline = Timeline(panel, [date.min] * len(panel.assets), MonitorOptions(start=start, scenarios=scenarios))
        return MonitorRecord(timeline, {EQUAL.name: Dated.of([(date.min, EQUAL)])})

    dates = record(None).timeline.days[-days:]
    return [
        {code for each in day.rows for code in each.warnings} for day in MonitorEngine(record(dates[0])).compute(dates)
    ]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="CSV files of prices, led by a column of ISO dates")
    parser.add_argument("--window", type=int, help="returns in each fit; all up to the date by default")
    parser.add_argument("--days", type=int, default=MONITORED_DAYS, help="the monitor's days, up to the last")
    parser.add_argument("--scenarios", type=int, default=MonitorOptions().scenarios, help="of the monitor")
    parser.add_argument("--only", choices=["forecasts", "monitor"])
    arguments = parser.parse_args()
    header("Panel", "Of", "Count", "With a warning", "Warnings")
    for path in arguments.files:
        panel = read_panel(path)
        for kind in [arguments.only] if arguments.only else ["forecasts", "monitor"]:
            if kind == "forecasts":
                found = warning_codes(panel, arguments.window)
            else:
                found = monitor_codes(panel, arguments.days, arguments.scenarios)
            counts = Counter(code for codes in found for code in codes).most_common()
            row(path.stem, kind, len(found), sum(map(bool, found)), ", ".join(f"`{c}` {n}" for c, n in counts))


if __name__ == "__main__":
    main()
