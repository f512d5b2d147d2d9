"""A backtest's notes: those of its data, and what was remarked from day to day, counted."""

from dataclasses import replace

from models.backtest.plan import Plan
from models.backtest.series import BacktestSeries, CountedNote
from models.data.screening import sample_notes
from models.notes import Note, info, name_some, relevant_to, warnings_first

_MOST_REMARKS = 200
_OUTCOMES = {
    "failed_window": "The last good parameters stood in",
    "no_forecast": "Nothing could stand in, so there is no forecast to judge",
}
_OF_LONG_HORIZONS = ("fit_on_bound", "copula_on_bound")
"""A past window's parameters on a bound are no reason to doubt its forecast of one period."""
NOISY_CODES = ("close_hedge", "drift_matters", "few_scenarios")
"""These compare noisy estimates, so over many days some cross the line by chance. They warn only if frequent."""
_FREQUENT = 0.1


def backtest_notes(plan: Plan, track: BacktestSeries) -> list[Note]:
    """Those that bear on the assets held, warnings first."""
    horizon, period = plan.options.horizon, plan.sample.period
    notes = relevant_to([*plan.sample.notes, *sample_notes(plan.sample)], plan.held)
    if horizon > 1:
        message = (
            f"The last {period.spell(plan.periods * horizon)} are cut into periods of {period.spell(horizon)} that do "
            "not overlap. Each is dated by its last day, and the verdict's days are these periods."
        )
        notes.append(info("non_overlapping_periods", message))
    alike: dict[CountedNote, list[CountedNote]] = {}
    for remark in sorted(track.remarks, key=lambda remark: remark.code not in _OUTCOMES):
        if horizon > 1 or remark.code not in _OF_LONG_HORIZONS:
            alike.setdefault(replace(remark, subject="", spec=None, portfolio=None), []).append(remark)
    unit = period.name if horizon == 1 else "period"
    counted = warnings_first(_counted_note(remarks, track, unit) for remarks in alike.values())
    if rest := counted[_MOST_REMARKS:]:
        codes = ", ".join(sorted({note.code for note in rest}))
        counted[_MOST_REMARKS:] = [info("more_notes", f"Further notes with these codes are left out: {codes}.")]
    return warnings_first(notes + counted)


def _counted_note(remarks: list[CountedNote], track: BacktestSeries, unit: str) -> Note:
    """One note for remarks that differ only in their subjects."""
    remark, periods = remarks[0], track.loss.shape[-1]
    specs = list(dict.fromkeys(each.spec for each in remarks if each.spec))
    portfolios = list(dict.fromkeys(each.portfolio for each in remarks if each.portfolio))
    subjects = [
        f"the {kind}{'s' * (len(names) > 1)} {name_some(names)}"
        for kind, names in (("spec", specs), ("portfolio", portfolios))
        if names
    ]
    first = f"in {unit} {remark.first + 1}" if track.dates is None else f"on {track.dates[remark.first]}"
    often = f"{'on' if unit == 'day' else 'in'} {remark.count} of {periods} {unit}s, first {first}"
    message = f"{remark.message} {_OUTCOMES.get(remark.code, 'This held')} {often}"
    message += f", for {' and '.join(subjects)}." if subjects else "."
    if remark.other_assets:
        message += f" The same was found for {name_some(remark.other_assets)}."
    is_rare = remark.code in NOISY_CODES and remark.count < _FREQUENT * periods
    severity = "warning" if remark.code in _OUTCOMES else "info" if is_rare else remark.severity
    fields = {"code": remark.code, "message": message, "assets": remark.assets, "portfolios": portfolios}
    note = Note.model_validate(fields | ({"severity": severity} if severity else {}))
    return note if remark.assets and not portfolios else note.as_sentence()  # an asset's name keeps its case
