"""How often a default forecast carries a warning: python -m benchmarks.warning_rate PRICES.csv …"""

from argparse import ArgumentParser
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.panels import read_panel
from benchmarks.tables import header, row
from models.assessment.risk import assess
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.methods.registry import fit
from service.forecasts import ForecastRequest
from service.portfolios import inline

DATES = 20
FEWEST_ROWS = 500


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


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="CSV files of prices, led by a column of ISO dates")
    parser.add_argument("--window", type=int, help="returns in each fit; all up to the date by default")
    arguments = parser.parse_args()
    header("Panel", "Forecasts", "With a warning", "Warnings")
    for path in arguments.files:
        found = warning_codes(read_panel(path), arguments.window)
        counts = Counter(code for codes in found for code in codes)
        row(path.stem, len(found), sum(map(bool, found)), ", ".join(f"`{c}` {n}" for c, n in counts.most_common()))


if __name__ == "__main__":
    main()
