"""The tables of a backtest report."""

import numpy as np

from api.reports.backtest.view import ZONES, BacktestView, rejections, tests_run, too_cautious
from api.reports.toolkit import navigation
from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import ABSENT, amount, brief, count, fixed, level, listed, p_value, short, test_cell
from api.reports.toolkit.wording import name_of_test
from models.backtest.result import BacktestComparison, BacktestVerdict
from models.validation.verdict import MEANINGS

_MOST_PORTFOLIOS = 25


def scoreboard(view: BacktestView, confidence: float) -> Table:
    verdicts, track, chosen = view.verdicts(confidence), view.record.track, confidence == view.confidence
    basel = any(verdict.traffic_light.multiplier for verdict in verdicts)
    rows = []
    for verdict in verdicts:
        var = track.var[track.find(verdict.spec, view.portfolio, confidence)]
        light, rejected = verdict.traffic_light, rejections(verdict)
        judged = f"{count(verdict.days, view.noun)} judged, {verdict.failed_days:,} failed"
        link = navigation.view(portfolio=view.portfolio, confidence=confidence, spec=verdict.spec)
        row: list[Cell | str] = [
            Cell(short(verdict.spec), judged if verdict.failed_days else "", link=link),
            Cell(light.zone, "too few exceptions" if too_cautious(verdict) else "", light.zone),
            f"{verdict.exceptions:,}",
            brief(verdict.expected_exceptions),
            f"{len(rejected)} of {tests_run(verdict)}",
            amount(float(np.nanmean(var)), view.unit),
            ABSENT if verdict.mean_excess is None else amount(verdict.mean_excess, view.unit),
        ]
        row += [fixed(light.multiplier)] if basel else []
        row += [] if chosen else [listed([name_of_test(test) for test in rejected], 13) or ABSENT]
        rows.append(row)
    columns = ["Model", "Zone", "Exceptions", "Expected", "Tests that reject", "Mean VaR", "Mean loss beyond VaR"]
    columns += ["Basel multiplier"] if basel else []
    if not chosen:
        return Table(f"At {level(confidence)}", [*columns, "Rejected by"], rows, prose=[len(columns)])
    caption = (
        f"An exception is a {view.noun} whose loss was above VaR. Yellow means that a right model would have more "
        "exceptions than this at most 1 time in 20, and red at most 1 time in 10,000. Green only means that "
        "exceptions were not too many."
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
    columns = ["Model", "Rank", score, "Could be the best", "p-value of that", "Diebold-Mariano p-value"]
    return Table("", columns, rows, caption)


def tests(view: BacktestView) -> Table:
    rows, reasons = [], dict[str, dict[str, None]]()
    for test, meaning in MEANINGS.items():
        outcomes = [verdict.tests[test] for verdict in view.detailed]
        rows.append([Cell(name_of_test(test), meaning), *(test_cell(outcome.p_value) for outcome in outcomes)])
        for outcome in outcomes:
            if outcome.reason:
                reasons.setdefault(outcome.reason, {})[name_of_test(test)] = None
    caption = (
        "Figures are p-values, and a test rejects at 0.05 or below. Among so many tests a right model often fails "
        "one by chance, and the tests overlap, so their count is no score. Passing does not prove a model right."
    )
    caption += "".join(f" Not run ({listed(list(names), 13)}): {reason}" for reason, names in reasons.items())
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
    return Table("", [*columns, *(short(verdict.spec, 24) for verdict in view.detailed)], rows)


def portfolios(view: BacktestView) -> Table:
    track = view.record.track
    series = len(track.specs) * len(track.confidence)

    def tally(verdicts: list[BacktestVerdict]) -> tuple[int, ...]:
        zones = [sum(verdict.traffic_light.zone == zone for verdict in verdicts) for zone in reversed(ZONES)]
        return series - len(verdicts), *zones[:2], sum(bool(rejections(verdict)) for verdict in verdicts), zones[2]

    tallies = {name: tally(verdicts) for name, verdicts in view.by_portfolio.items()}
    rows = []
    for name in sorted(tallies, key=lambda name: tallies[name][:4], reverse=True)[:_MOST_PORTFOLIOS]:
        unjudged, red, yellow, rejected, green = tallies[name]
        link = navigation.view(portfolio=name, confidence=view.confidence)
        rows.append(
            [
                Cell(short(name), f"{unjudged} without a forecast" if unjudged else "", link=link),
                Cell(str(red), tone="red" if red else ""),
                Cell(str(yellow), tone="yellow" if yellow else ""),
                Cell(str(green)),
                Cell(str(rejected)),
            ]
        )
    which = "The worst first." if len(rows) == len(tallies) else f"The worst {len(rows)} of {len(tallies):,}."
    caption = f"{which} Each portfolio has one traffic light per model and level, {series:,} in all."
    return Table("", ["Portfolio", "Red", "Yellow", "Green", "Rejected by some test"], rows, caption)
