"""A backtest's notes: those of its data, and what was remarked from day to day, counted."""

from dataclasses import replace

from models.backtest.plan import Plan
from models.backtest.series import BacktestSeries, CountedNote
from models.data.screening import sample_notes
from models.notes import Note, info, name_some, relevant_to, warnings_first

_MOST_REMARKS = 200
_OUTCOMES = {
    "failed_window": "the window failed and the last good parameters stood in",
    "no_forecast": "the window failed with nothing to stand in, so there is no forecast to judge",
}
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
        alike.setdefault(replace(remark, subject="", portfolio=None), []).append(remark)
    unit = period.name if horizon == 1 else "period"
    counted = warnings_first(_counted_note(remarks, track, unit) for remarks in alike.values())
    if rest := counted[_MOST_REMARKS:]:
        codes = ", ".join(sorted({note.code for note in rest}))
        counted[_MOST_REMARKS:] = [info("more_notes", f"Further notes with these codes are left out: {codes}.")]
    return warnings_first(notes + counted)


def _counted_note(remarks: list[CountedNote], track: BacktestSeries, unit: str) -> Note:
    """One note for remarks that differ only in their subjects."""
    remark, periods = remarks[0], track.loss.shape[-1]
    subjects = [each.subject for each in remarks]
    portfolios = tuple(dict.fromkeys(each.portfolio for each in remarks if each.portfolio))
    first = f"in {unit} {remark.first + 1}" if track.dates is None else f"on {track.dates[remark.first]}"
    often = f"{'on' if unit == 'day' else 'in'} {remark.count} of {periods} {unit}s, first {first}"
    message = f"For {name_some(subjects)}, {often}: {remark.message}"
    severity = remark.severity
    if remark.code in _OUTCOMES:
        message, severity = f"{message} Each time, {_OUTCOMES[remark.code]}.", "warning"
    elif remark.code in NOISY_CODES and remark.count < _FREQUENT * periods:
        severity = "info"
    if remark.other_assets:
        message += f" The same was found for {name_some(remark.other_assets)}."
    fields = {"code": remark.code, "message": message, "assets": remark.assets, "portfolios": portfolios}
    return Note.model_validate(fields | ({"severity": severity} if severity else {}))
