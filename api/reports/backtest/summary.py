"""A backtest's outcome in plain words, for the portfolio and level in view and for every spec."""

from collections.abc import Sequence

from api.reports.backtest.view import BacktestView, too_cautious
from api.reports.toolkit.blocks import Tone
from api.reports.toolkit.formats import brief, count, level, listed, paragraphs, short
from api.reports.toolkit.wording import FALSE_ALARMS, is_rejected, strongest_evidence
from models.backtest.result import BacktestVerdict
from models.notes import Note, warning

_MOST_NAMED = 3
_MOST_DATES = 8
_NO_JUDGEMENT = "Release 1.0.0 computed this backtest and made no overall judgement. Run it again to get one."


def headline(view: BacktestView) -> str:
    """The best model, and whether it passes."""
    if not (verdicts := view.verdicts(view.confidence)):
        return f"No forecast could be made for {short(view.portfolio)}."
    sentences = [
        _outcome(view, verdicts),
        f"Its VaR was {_record(view, verdicts[0])}: the {verdicts[0].traffic_light.zone} zone.",
    ]
    if all(v.expected_exceptions < 1 and v.traffic_light.zone == "green" for v in verdicts):
        sentences.append(f"So few {view.noun}s prove next to nothing.")
    if absent := len(view.record.track.specs) - len(verdicts):
        sentences.append(f"{count(absent, 'other model')} made no forecast.")
    return " ".join(filter(None, sentences))


def _passes(verdict: BacktestVerdict) -> bool:
    return not is_rejected(verdict) and verdict.traffic_light.zone != "red"


def _outcome(view: BacktestView, verdicts: Sequence[BacktestVerdict]) -> str:
    best, at = verdicts[0], level(view.confidence)
    subject = f"“{short(best.spec)}”"
    if len(verdicts) > 1 and view.comparison(view.confidence):
        subject += f", the best of {len(verdicts)} models,"
    if not view.has_judgement:
        return f"{subject} has no overall judgement."
    if is_rejected(best):
        return f"{subject} fails: the tests reject its {at} forecasts."
    if not _passes(best):
        return f"{subject} fails: its {at} VaR had too many exceptions."
    return f"{subject} passes: the tests do not reject its {at} forecasts."


def _all_models(view: BacktestView, verdicts: Sequence[BacktestVerdict]) -> list[str]:
    if len(verdicts) == 1:
        return []
    sentences = []
    if view.has_judgement and (rejected := list(filter(is_rejected, verdicts))):
        sentences.append(f"The tests reject {_which(rejected, verdicts)}.")
    if not _passes(verdicts[0]) and (sound := next(filter(_passes, verdicts), None)):
        sentences.append(f"The best model that passes is “{short(sound.spec)}”.")
    for zone in ("red", "yellow", "green"):
        if found := [verdict for verdict in verdicts if verdict.traffic_light.zone == zone]:
            return [*sentences, f"The traffic light is {zone} for {_which(found, verdicts)}."]
    return sentences


def _which(some: Sequence[BacktestVerdict], verdicts: Sequence[BacktestVerdict]) -> str:
    if len(some) == len(verdicts):
        return "both models" if len(verdicts) == 2 else f"all {len(verdicts)} models"
    names = f" ({listed([verdict.spec for verdict in some])})" if len(some) <= _MOST_NAMED else ""
    return f"{len(some)} of the {len(verdicts)} models{names}"


def tone(view: BacktestView) -> Tone:
    """That of the best model. Green is kept for a backtest in which nothing at all was found."""
    verdicts = view.verdicts(view.confidence)
    if not verdicts or not _passes(verdicts[0]):
        return "red"
    if verdicts[0].traffic_light.zone == "yellow":
        return "yellow"
    every = view.record.result.results
    doubtful = any(v.traffic_light.zone != "green" or is_rejected(v) or v.failed_days or v.notes for v in every)
    track = view.record.track
    incomplete = len(every) < len(track.specs) * len(track.portfolios) * len(track.confidence)
    return "" if doubtful or incomplete or not view.has_judgement else "green"


def answer(view: BacktestView) -> list[str]:
    """A paragraph each on the best model's lead, what is wrong with any model, and the overall judgement."""
    if not (verdicts := view.verdicts(view.confidence)):
        return []
    return paragraphs(
        [_exception_dates(view, verdicts[0]), *_leader(view, verdicts)],
        [*_all_models(view, verdicts), *_faults(verdicts)],
        [FALSE_ALARMS if view.has_judgement else _NO_JUDGEMENT],
    )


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


def _record(view: BacktestView, verdict: BacktestVerdict) -> str:
    return (
        f"exceeded {'on' if view.noun == 'day' else 'in'} {verdict.exceptions:,} of {count(verdict.days, view.noun)}, "
        f"against {brief(verdict.expected_exceptions)} expected"
    )


def _faults(verdicts: Sequence[BacktestVerdict]) -> list[str]:
    sentences = [
        f"The strongest evidence against “{short(verdict.spec)}”: {strongest_evidence(verdict)}"
        for verdict in list(filter(is_rejected, verdicts))[:_MOST_NAMED]
    ]
    if cautious := [verdict.spec for verdict in verdicts if too_cautious(verdict)]:
        sentences.append(f"VaR was exceeded too seldom under {listed(cautious)}: it overstates the risk.")
    return sentences


def _leader(view: BacktestView, verdicts: Sequence[BacktestVerdict]) -> list[str]:
    best, comparison = verdicts[0], view.comparison(view.confidence)
    if len(verdicts) == 1:
        return []
    if comparison is None:
        return [f"The models have no {view.noun} in common, so they are not ranked."]
    tied = sum(standing.rank == 1 for standing in comparison.ranking) > 1
    sentences = [f"“{short(best.spec)}” {'shares' if tied else 'has'} the best score."]
    if (kept := comparison.confidence_set) is None:
        sentences.append(f"There are too few {view.noun}s to tell whether its lead is more than chance.")
    elif len(kept) == len(verdicts):
        sentences.append("Its lead could be chance.")
    else:
        worse = [verdict.spec for verdict in verdicts if verdict.spec not in kept]
        rivals = [spec for spec in kept if spec != best.spec]
        sentences.append(f"It is ahead of {listed(worse)} by more than chance explains")
        sentences[-1] += f", but cannot be told from {listed(rivals)}." if rivals else "."
        if any(note.code == "few_exceptions" for note in comparison.notes):
            sentences.append("With so few exceptions expected, do not choose a model on that alone.")
    return sentences


def _exception_dates(view: BacktestView, verdict: BacktestVerdict) -> str:
    dates = [view.when(row) for row in view.exceptions(verdict.spec)]
    if len(dates) > _MOST_DATES:
        return f"The latest {_MOST_NAMED} exceptions came on {listed(dates[-_MOST_NAMED:])}."
    return f"The exception{'s' * (len(dates) > 1)} came on {listed(dates, _MOST_DATES)}." if dates else ""
