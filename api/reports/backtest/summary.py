"""A backtest's outcome in plain words. It speaks for every spec, level and portfolio, not only for those drawn."""

from collections import Counter
from collections.abc import Sequence

from api.reports.backtest.view import ZONES, BacktestView, rejections, tests_run, too_cautious
from api.reports.toolkit.blocks import Tone
from api.reports.toolkit.formats import brief, count, level, listed, short
from models.backtest.result import BacktestVerdict
from models.notes import Note, warning

_MOST_NAMED = 2


def headline(view: BacktestView) -> str:
    verdicts, sentences = view.verdicts(view.confidence), [_outcome(view)]
    if verdicts and all(v.expected_exceptions < 1 and v.traffic_light.zone == "green" for v in verdicts):
        sentences.append(f"So few {view.noun}s prove next to nothing.")
    if verdicts and (absent := len(view.record.track.specs) - len(verdicts)):
        sentences.append(f"{count(absent, 'other model')} made no forecast.")
    return " ".join(sentences)


def _outcome(view: BacktestView) -> str:
    verdicts, at = view.verdicts(view.confidence), level(view.confidence)
    if not verdicts:
        return f"No forecast could be made for {short(view.portfolio)}."
    if len(verdicts) == 1:
        (only,) = verdicts
        zone, rejected = only.traffic_light.zone, len(rejections(only))
        doubt = f", but it fails {count(rejected, 'test')}" if rejected and zone == "green" else ""
        return f"{at} VaR was {_record(view, only)}: the {zone} zone{doubt}."
    if not (failing := [verdict for verdict in verdicts if verdict.traffic_light.zone != "green"]):
        rejected = sum(bool(rejections(verdict)) for verdict in verdicts)
        doubt = f", but {_failing(rejected, len(verdicts))}"
        return f"At {at}, {_all(verdicts)} models are in the green zone{doubt if rejected else ''}."
    if len(failing) <= min(_MOST_NAMED, len(verdicts) - 1):
        named = " and ".join(f"“{short(v.spec)}” ({v.traffic_light.zone})" for v in failing)
        return f"{at} VaR was exceeded too often under {len(failing)} of the {len(verdicts)} models: {named}."
    who = _all(verdicts) if len(failing) == len(verdicts) else f"{len(failing)} of the {len(verdicts)}"
    return f"{at} VaR was exceeded too often under {who} models: {_zones(verdicts)}."


def tone(view: BacktestView) -> Tone:
    """The worst zone in view. Green is kept for a backtest in which nothing at all was found."""
    zones = {verdict.traffic_light.zone for verdict in view.verdicts(view.confidence)}
    if "red" in zones or not zones:
        return "red"
    if "yellow" in zones:
        return "yellow"
    every = view.record.result.results
    doubtful = any(v.traffic_light.zone != "green" or rejections(v) or v.failed_days or v.notes for v in every)
    track = view.record.track
    incomplete = len(every) < len(track.specs) * len(track.portfolios) * len(track.confidence)
    return "" if doubtful or incomplete else "green"


def answer(view: BacktestView) -> list[str]:
    verdicts = view.verdicts(view.confidence)
    paragraphs = [_leader(view, verdicts) if verdicts else "", _elsewhere(view)]
    return [paragraph for paragraph in paragraphs if paragraph]


def notes(view: BacktestView) -> list[Note]:
    """The gravest first: forecasts that were not made, the limits of the tests, then the data and the fits."""
    verdicts, track = view.verdicts(view.confidence), view.record.track
    found = []
    if absent := [spec for spec in track.specs if spec not in {verdict.spec for verdict in verdicts}]:
        found.append(warning("not_judged", f"No forecast could be made under {listed(absent)}. The notes say why."))
    if failed := [verdict for verdict in verdicts if verdict.failed_days]:
        message = (
            f"The fit failed on up to {count(max(v.failed_days for v in failed), view.noun)} under "
            f"{listed([v.spec for v in failed])}. There an older fit stood in, or there is no forecast to judge."
        )
        found.append(warning("failed_days", message))
    levels: dict[Note, list[str]] = {}
    for confidence in view.levels:
        for note in _level_notes(view, confidence):
            levels.setdefault(note, []).append(level(confidence))
    found += [note.model_copy(update={"message": f"At {listed(at)}: {note.message}"}) for note, at in levels.items()]
    return found + view.record.result.notes


def _level_notes(view: BacktestView, confidence: float) -> list[Note]:
    """One level's notes, each said once for all the specs that have it."""
    verdicts, comparison = view.verdicts(confidence), view.comparison(confidence)
    specs: dict[Note, list[str]] = {}
    for verdict in verdicts:
        for note in verdict.notes:
            specs.setdefault(note, []).append(verdict.spec)
    found = [
        note
        if len(of) == len(verdicts)
        else note.model_copy(update={"message": f"{note.message} This is so for {listed(of)}."})
        for note, of in specs.items()
    ]
    return found + (comparison.notes if comparison and len(verdicts) > 1 else [])


def _all(verdicts: Sequence[BacktestVerdict]) -> str:
    return "both" if len(verdicts) == 2 else f"all {len(verdicts)}"


def _failing(rejected: int, of: int) -> str:
    if rejected == of:
        return "each fails at least one test"
    return f"{rejected:,} of them {'fails' if rejected == 1 else 'fail'} at least one test"


def _record(view: BacktestView, verdict: BacktestVerdict) -> str:
    return (
        f"exceeded {'on' if view.noun == 'day' else 'in'} {verdict.exceptions:,} of {count(verdict.days, view.noun)}, "
        f"against {brief(verdict.expected_exceptions)} expected"
    )


def _zones(verdicts: Sequence[BacktestVerdict]) -> str:
    counts = Counter[str](verdict.traffic_light.zone for verdict in verdicts)
    return listed([f"{counts[zone]:,} {zone}" for zone in reversed(ZONES) if counts[zone]])


def _tests(verdict: BacktestVerdict) -> str:
    rejected, run = len(rejections(verdict)), tests_run(verdict)
    return f"{rejected or 'none'} of the {run} tests that could be run reject{'s' if rejected < 2 else ''} it"


def _leader(view: BacktestView, verdicts: Sequence[BacktestVerdict]) -> str:
    best, comparison = verdicts[0], view.comparison(view.confidence)
    if len(verdicts) == 1:
        sentences = [f"For the model “{short(best.spec)}”, {_tests(best)}."]
    elif comparison is None:
        sentences = [f"The models have no {view.noun} in common, so they are not ranked."]
    else:
        tied = sum(standing.rank == 1 for standing in comparison.ranking) > 1
        sentences = [
            f"“{short(best.spec)}” {'shares' if tied else 'has'} the best score. Its VaR was {_record(view, best)} "
            f"({best.traffic_light.zone}), and {_tests(best)}."
        ]
        if (kept := comparison.confidence_set) is None:
            sentences.append(f"There are too few {view.noun}s to tell whether its lead is more than chance.")
        elif len(kept) == len(verdicts):
            sentences.append("The gaps between the models' scores could be chance.")
        else:
            worse = [verdict.spec for verdict in verdicts if verdict.spec not in kept]
            rivals = [spec for spec in kept if spec != best.spec]
            sentences.append(f"It is ahead of {listed(worse)} by more than chance explains")
            sentences[-1] += f", but cannot be told from {listed(rivals)}." if rivals else "."
            if any(note.code == "few_exceptions" for note in comparison.notes):
                sentences.append("With so few exceptions expected, do not choose a model on that alone.")
    if cautious := [verdict.spec for verdict in verdicts if too_cautious(verdict)]:
        sentences.append(f"VaR was exceeded too seldom under {listed(cautious)}: it overstates the risk.")
    return " ".join(sentences)


def _elsewhere(view: BacktestView) -> str:
    sentences = []
    if others := [verdict for confidence in view.levels[1:] for verdict in view.verdicts(confidence)]:
        at = listed([level(confidence) for confidence in view.levels[1:]])
        rejected = sum(bool(rejections(verdict)) for verdict in others)
        if len(others) == 1:
            (other,) = others
            sentences.append(f"At {at} it was {_record(view, other)} ({other.traffic_light.zone}); {_tests(other)}.")
        else:
            tests = _failing(rejected, len(others)) if rejected else "no test rejects any of them"
            sentences.append(f"At {at} the traffic lights are {_zones(others)}, and {tests}.")
    if rest := [verdicts for name, verdicts in view.by_portfolio.items() if name != view.portfolio]:
        lights = [verdict for verdicts in rest for verdict in verdicts]
        rejected = sum(bool(rejections(verdict)) for verdict in lights)
        tests = f", and {_failing(rejected, len(lights))}" if rejected else ""
        sentences.append(
            f"All this is for the portfolio “{short(view.portfolio)}”. Over every model and level, the traffic lights "
            f"of the other {f'{len(rest):,}' if len(rest) > 1 else 'one'} are {_zones(lights) or 'missing'}{tests}."
        )
    return " ".join(sentences)
