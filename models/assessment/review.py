"""The notes on each portfolio's figures, for risk answers and backtests alike."""

from collections.abc import Iterable, Sequence

from models.assessment.hedges import hedge_notes
from models.methods.interface import FittedModel
from models.notes import Note, name_some, notes_by_name
from models.risk.book import Book
from models.risk.figure_notes import drift_notes, expected_gain
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.settings import ForecastSettings

_MOST_ALIKE = 3


def review_figures(
    model: FittedModel,
    forecast: Forecast,
    outlook: ForecastSettings,
    book: Book,
    loss: Loss,
    confidences: Sequence[float],
    measures: Sequence[RiskMeasures],
) -> list[Note]:
    """What qualifies one portfolio's `measures` at the `confidences`. Each note is written to follow its name."""
    return [
        *loss.notes(confidences, measures),
        *drift_notes(expected_gain(forecast, book.exposures), confidences, measures, outlook, model.sample.period),
        *hedge_notes(model, outlook, book, loss, dict(zip(confidences, measures, strict=True))),
    ]


def notes_by_portfolio(notes: Iterable[tuple[str, Note]]) -> list[Note]:
    """Each note led by the portfolios that share it. Of many that differ only in their figures, the first is shown."""
    alike: dict[tuple[str, str], list[tuple[str, Note]]] = {}
    for name, note in notes:
        alike.setdefault((note.code, note.severity), []).append((name, note))
    merged = []
    for group in alike.values():
        named = notes_by_name(group)
        others = list(dict.fromkeys(name for name, note in group if note != group[0][1]))
        if len(named) > _MOST_ALIKE and len(others) > 1:
            message = f"{named[0].message} The same holds for {name_some(others)}, with other figures."
            assets = tuple(dict.fromkeys(asset for note in named for asset in note.assets))
            named = [named[0].model_copy(update={"message": message, "assets": assets})]
        merged += named
    return merged
