"""The backtest report."""

import numpy as np

from api.reports.backtest import summary, tables
from api.reports.backtest.charts import loss_charts, weights_chart
from api.reports.backtest.view import BacktestView
from api.reports.toolkit.blocks import Block, Cell, Charts, Choice, Report, Section, Text
from api.reports.toolkit.formats import count, level, listed, period, sentence, short, unit_words
from api.reports.toolkit.holdings import holdings_table
from api.reports.toolkit.selection import BacktestQuery, choices, identity
from api.reports.toolkit.wording import NO_DRIFT, describe_portfolio, describe_spec
from service.reports import BacktestRecord


def backtest_report(record: BacktestRecord, query: BacktestQuery) -> Report:
    view, track, result = BacktestView.of(record, query), record.track, record.result
    forecasts = count(track.loss.shape[-1], f"{track.horizon}-{view.period} forecast")
    sections = _sections(view) if view.verdicts(view.confidence) else []
    if len(track.portfolios) > 1:
        sections.append(Section("All portfolios", [tables.portfolios(view)]))
    return Report(
        identity=identity("Backtest", record.head),
        scope=f"{forecasts}, {period(result.start, result.end)} · {count(len(track.assets), 'asset')} · "
        f"portfolio “{short(view.portfolio)}”",
        choices=choices(track.portfolios, view.portfolio, track.confidence, view.confidence),
        headline=summary.headline(view),
        tone=summary.tone(view),
        answer=summary.answer(view),
        overview=tables.overview(view),
        notes=summary.notes(view),
        sections=sections,
        settings=_settings(view),
    )


def _sections(view: BacktestView) -> list[Section]:
    at, verdicts = level(view.confidence), view.verdicts(view.confidence)
    shown = [verdict.spec for verdict in view.detailed]
    losses: list[Block] = []
    if len(shown) < len(verdicts):
        keep = [("portfolio", view.portfolio), ("confidence", str(view.confidence))]
        which = "as asked for" if view.asked_specs else "the best ranked"
        losses.append(
            Text(f"The charts, exceptions and tests cover {len(shown)} of the {len(verdicts)} models, {which}.")
        )
        losses.append(Choice("spec", {verdict.spec: verdict.spec for verdict in verdicts}, shown, keep))
    if shown:
        losses.append(Charts(loss_charts(view)))
    sections = [
        Section(f"Judgement and traffic light at {at}", [tables.scoreboard(view, view.confidence)]),
        Section(f"Losses against {at} VaR and ES", losses),
    ]
    if shown:
        years = [tables.by_year(view)] if view.record.track.dates is not None else []
        sections.append(Section(f"Exceptions at {at}", [tables.exceptions(view), *years]))
    if others := view.levels[1 : tables.MOST_LEVELS]:
        boards: list[Block] = [tables.scoreboard(view, confidence) for confidence in others]
        if left_out := view.levels[tables.MOST_LEVELS :]:
            boards.append(Text(f"Not shown here: {listed([level(confidence) for confidence in left_out], 50)}."))
        sections.append(Section("Other confidence levels", boards))
    if len(verdicts) > 1 and (comparison := view.comparison(view.confidence)):
        sections.append(Section(f"Ranking at {at}", [tables.ranking(view, comparison)]))
    if shown:
        sections.append(Section(f"Tests at {at}", [tables.tests(view), *tables.early_warning(view)]))
        sections.append(Section("Holdings", [_holdings(view, shown[0])]))
    return sections


def _holdings(view: BacktestView, spec: str) -> Block:
    track = view.record.track
    held = track.exposures_of(*track.find(spec, view.portfolio, None)[:2])
    known = held[:, ~np.isnan(held).any(axis=0)]
    if view.holding.positions:
        return Text(f"The portfolio has {describe_portfolio(view.holding)}, revalued in full each {view.noun}.")
    whose = f" under {short(spec)}" if view.holding.rule == "min_es" else ""
    if (known == known[:, :1]).all():
        exposures = dict(zip(track.assets, known[:, 0].tolist(), strict=True))
        return holdings_table(f"Held throughout{whose}", exposures, view.unit)
    return Charts([weights_chart(view, f"{sentence(describe_portfolio(view.holding))}{whose}", held)])


def _settings(view: BacktestView) -> dict[str, Cell | str]:
    request, assets = view.record.request, view.record.track.assets
    window = "all earlier returns" if request.window is None else f"the {count(request.window, 'return')} before it"
    often = f"every {view.period if request.refit_every == 1 else count(request.refit_every, view.period)}"
    return {
        **{f"Model “{name}”": sentence(describe_spec(spec, len(assets))) for name, spec in request.specs.items()},
        "Portfolio": f"{view.portfolio}: {describe_portfolio(view.holding)}. "
        f"Losses are {unit_words(view.unit, view.holding.currency)}.",
        "Assets": listed(assets, 20),
        "Window": f"Each forecast rests on {window}. Parameters are fitted again {often}.",
        "Simulation": f"{request.scenarios:,} scenarios for models that simulate, seed {request.seed}",
        **({"Drift": NO_DRIFT} if request.drift == "zero" else {}),
        "Dataset": str(request.dataset_id),
    }
