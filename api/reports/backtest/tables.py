"""The tables of a backtest report."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from api.reports.backtest.view import ZONES, BacktestView, rejections, tests_run, too_cautious
from api.reports.toolkit import selection
from api.reports.toolkit.blocks import Cell, Table, Text
from api.reports.toolkit.formats import (
    ABSENT,
    amount,
    brief,
    count,
    fixed,
    level,
    listed,
    p_value,
    sentence,
    short,
    test_cell,
)
from api.reports.toolkit.wording import is_rejected, judgement_cell, name_of_test, strongest_evidence
from models.backtest.result import BacktestComparison, BacktestVerdict
from models.validation.verdict import MEANINGS

MOST_LEVELS = 4
_MOST_PORTFOLIOS = 25
_MOST_EXCEPTIONS = 30
_TALLY_COLUMNS = ("Rejected", "Red light", "Yellow light", "Green light")


def scoreboard(view: BacktestView, confidence: float) -> Table:
    verdicts, track, chosen = view.verdicts(confidence), view.record.track, confidence == view.confidence
    basel = any(verdict.traffic_light.multiplier for verdict in verdicts)
    with_evidence = not chosen and any(map(is_rejected, verdicts))
    rows = []
    for verdict in verdicts:
        var = track.var[track.find(verdict.spec, view.portfolio, confidence)]
        light = verdict.traffic_light
        judged = f"{count(verdict.days, view.noun)} judged, {verdict.failed_days:,} failed"
        link = selection.view(portfolio=view.portfolio, confidence=confidence, spec=verdict.spec)
        row: list[Cell | str] = [
            Cell(short(verdict.spec), judged if verdict.failed_days else "", link=link),
            judgement_cell(verdict),
            Cell(light.zone, "too few exceptions" if too_cautious(verdict) else "", light.zone),
            f"{verdict.exceptions:,}",
            brief(verdict.expected_exceptions),
            amount(float(np.nanmean(var)), view.unit),
            ABSENT if verdict.mean_excess is None else amount(verdict.mean_excess, view.unit),
        ]
        row += [fixed(light.multiplier)] if basel else []
        row += [strongest_evidence(verdict) or ABSENT] if with_evidence else []
        rows.append(row)
    columns = ["Model", "Overall judgement", "Zone", "Exceptions", "Expected", "Mean VaR", "Mean excess over VaR"]
    columns += ["Basel multiplier"] if basel else []
    if not chosen:
        evidence = ["Strongest evidence"] if with_evidence else []
        return Table(f"At {level(confidence)}", columns + evidence, rows, prose=[len(columns)])
    caption = (
        f"An exception is a {view.noun} whose loss was above VaR, and its excess is the loss less VaR. The zone is "
        "Basel's traffic light. Yellow means that a right model would have more exceptions than this at most 1 time in "
        "20, and red at most 1 time in 10,000. Green only means that exceptions were not too many."
    )
    return Table("", columns, rows, caption + (" Best score first." if len(rows) > 1 else ""))


def ranking(view: BacktestView, comparison: BacktestComparison) -> Table:
    best, joint = comparison.ranking[0].spec, comparison.score == "fz0"
    duels = {duel.against: duel for duel in comparison.diebold_mariano if duel.spec == best}
    rows = [
        [
            short(standing.spec),
            str(standing.rank),
            fixed(standing.mean_score, 4) if joint else amount(standing.mean_score, view.unit),
            {True: "yes", False: "no", None: ABSENT}[standing.in_confidence_set],
            p_value(standing.p_value),
            p_value(duels[standing.spec].p_value) if standing.spec in duels else ABSENT,
        ]
        for standing in comparison.ranking
    ]
    score = "FZ0 score" if joint else "Quantile loss"
    caption = (
        f"The score judges {'VaR and ES together' if joint else 'VaR alone'}, on the {view.noun}s that all models "
        "forecast; lower is better. It only compares: the best of them may still be wrong. “Could be the best” is "
        "the 95% model confidence set, which allows for the number of models. The Diebold-Mariano test of each "
        f"model against the first does not. {comparison.reason or ''}"
    )
    columns = ["Model", "Rank", score, "Could be the best", "Confidence set p-value", "Diebold-Mariano p-value"]
    return Table("", columns, rows, caption)


def tests(view: BacktestView) -> Table:
    rows = [[Cell("Overall judgement", "All the tests below, taken together."), *map(judgement_cell, view.detailed)]]
    reasons = dict[str, dict[str, None]]()
    for test, meaning in MEANINGS.items():
        if not (outcomes := [verdict.tests[test] for verdict in view.detailed if test in verdict.tests]):
            continue  # the test is newer than the result
        rows.append([Cell(name_of_test(test), meaning), *(test_cell(outcome.p_value) for outcome in outcomes)])
        for outcome in outcomes:
            if outcome.reason:
                reasons.setdefault(outcome.reason, {})[name_of_test(test)] = None
    counts = (Cell(f"{len(rejections(verdict))} of {tests_run(verdict)}") for verdict in view.detailed)
    rows.append([Cell("Single tests that reject"), *counts])
    caption = (
        "Figures are p-values, and a test rejects at 0.05 or below. Among so many tests a right model often fails "
        "one by chance, so go by the overall judgement, and read this table for what is wrong."
    )
    caption += "".join(
        f" Not run ({listed(list(names), len(MEANINGS))}): {reason}" for reason, names in reasons.items()
    )
    return Table("", ["Test, and what a rejection means", *(short(v.spec, 24) for v in view.detailed)], rows, caption)


def early_warning(view: BacktestView) -> list[Table]:
    """Only a backtest with intervals has one."""
    rows = [
        [short(verdict.spec), *(f"{days:,}" for days in (bands.near, bands.within, bands.beyond, bands.open_days))]
        for verdict in view.detailed
        if verdict.early_warning and (bands := verdict.early_warning.var)
    ]
    columns = ["Model", "Below VaR, in its interval", "Above VaR, in its interval", "Above the interval"]
    title = f"Losses near VaR, in {view.noun}s"
    return [Table(title, [*columns, "Interval lacks an end"], rows)] if rows else []


def by_year(view: BacktestView) -> Table:
    years = [{year.year: year for year in verdict.by_year or ()} for verdict in view.detailed]
    rows = []
    for year in sorted({year for own in years for year in own}):
        found = [own.get(year) for own in years]
        fullest = max(filter(None, found), key=lambda each: each.days)
        cells = [
            Cell(f"{each.exceptions:,}", f"in {count(each.days, view.noun)}" if each.days < fullest.days else "")
            if each
            else Cell(ABSENT)
            for each in found
        ]
        rows.append([Cell(str(year)), Cell(f"{fullest.days:,}"), Cell(brief(fullest.expected_exceptions)), *cells])
    columns = ["Year", f"{view.noun.capitalize()}s", "Expected"]
    return Table("Exceptions by year", [*columns, *(short(verdict.spec, 24) for verdict in view.detailed)], rows)


def exceptions(view: BacktestView) -> Table | Text:
    """The days on which any spec in detail had an exception."""
    by_spec = [view.exceptions(verdict.spec) for verdict in view.detailed]
    losses = {row: loss for own in by_spec for row, (loss, _) in own.items()}
    if not losses:
        return Text("No loss was above VaR.")

    def cell(loss: float, var: float) -> Cell:
        return Cell(amount(loss, view.unit), f"VaR {amount(var, view.unit)}")

    largest = sorted(losses, key=losses.__getitem__)[-_MOST_EXCEPTIONS:]
    rows = [
        [Cell(sentence(view.when(row))), *(cell(*own[row]) if row in own else Cell(ABSENT) for own in by_spec)]
        for row in sorted(largest)
    ]
    caption = "Each cell gives the loss, and beneath it the VaR that was exceeded."
    caption += " A dash means that the model had no exception." if len(by_spec) > 1 else ""
    caption += f" These are the {len(rows)} largest losses of {len(losses):,}." if len(rows) < len(losses) else ""
    return Table("", ["When", *(short(verdict.spec, 24) for verdict in view.detailed)], rows, caption)


def overview(view: BacktestView) -> Table | None:
    """The judgements and lights at each level, and of the other portfolios, if the headline does not cover all."""
    groups = {f"At {level(confidence)}": view.verdicts(confidence) for confidence in view.levels[:MOST_LEVELS]}
    if rest := [verdict for confidence in view.levels[MOST_LEVELS:] for verdict in view.verdicts(confidence)]:
        groups["Other levels"] = rest
    caption = f"How many of the models had each result for the portfolio “{short(view.portfolio)}”."
    if others := [verdicts for name, verdicts in view.by_portfolio.items() if name != view.portfolio]:
        groups[count(len(others), "other portfolio")] = list(chain(*others))
        caption += " The last row counts each model once for every other portfolio and level."
    rows = [[Cell(name), *_tally_cells(view, verdicts)] for name, verdicts in groups.items()]
    return Table("", ["Forecasts", *_TALLY_COLUMNS], rows, caption) if len(rows) > 1 else None


def portfolios(view: BacktestView) -> Table:
    track, by_name = view.record.track, view.by_portfolio
    series = len(track.specs) * len(track.confidence)
    rows = []
    for name in sorted(by_name, key=lambda name: (len(by_name[name]), [-n for n in _tally(by_name[name])[:3]])):
        unjudged, link = series - len(by_name[name]), selection.view(portfolio=name, confidence=view.confidence)
        heading = Cell(short(name), f"{unjudged} without a forecast" if unjudged else "", link=link)
        rows.append([heading, *_tally_cells(view, by_name[name])])
    which = "The worst first." if len(rows) <= _MOST_PORTFOLIOS else f"The worst {_MOST_PORTFOLIOS} of {len(rows):,}."
    caption = f"{which} Each portfolio has one judgement and one traffic light per model and level, {series:,} in all."
    return Table("", ["Portfolio", *_TALLY_COLUMNS], rows[:_MOST_PORTFOLIOS], caption)


def _tally(verdicts: Sequence[BacktestVerdict]) -> list[int]:
    """The counts under `_TALLY_COLUMNS`."""
    zones: list[str] = [verdict.traffic_light.zone for verdict in verdicts]
    return [sum(map(is_rejected, verdicts)), *(zones.count(zone) for zone in reversed(ZONES))]


def _tally_cells(view: BacktestView, verdicts: Sequence[BacktestVerdict]) -> list[Cell]:
    rejected, red, yellow, green = _tally(verdicts)
    judged = f"{rejected:,} of {len(verdicts):,}" if view.has_judgement else ABSENT
    return [
        Cell(judged, tone="red" if rejected else ""),
        Cell(f"{red:,}", tone="red" if red else ""),
        Cell(f"{yellow:,}", tone="yellow" if yellow else ""),
        Cell(f"{green:,}"),
    ]
