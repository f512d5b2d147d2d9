"""Notes say what was dropped, repaired or is doubtful.

What a note concerns is in its fields, so nothing needs to read its message. The `notes_by_…` functions merge notes
for display: compare notes, or take their `causes`, before that.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import date
from itertools import product
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

from pydantic import ConfigDict, Field, model_validator

from models.schema import Output

Severity = Literal["warning", "info"]

# Release 1.0.0 stored notes without a severity. Those with these codes are read as warnings.
_WARNINGS_OF_FIRST_RELEASE = frozenset(
    {
        "beyond_sample",
        "doubtful_unit",
        "failed_days",
        "failed_window",
        "few_blocks",
        "few_exceedances",
        "few_scenarios",
        "impossible_return",
        "lagged_series",
        "long_gap",
        "more_assets_than_returns",
        "negative_dependence",
        "negative_var",
        "non_positive_price",
        "outside_tail",
        "pit_disagrees",
        "short_sample",
        "stale_prices",
        "suspect_jump",
        "tail_bound",
        "thin_trading",
        "unit_mismatch",
        "vine_too_sparse",
        "volatility_collapsed",
    }
)

# These name the assets that cut the common dates or were left out, and so change the sample of the others too.
_OF_WHOLE_SAMPLE = frozenset({"asset_left_out", "dropped_dates", "latest_dates_dropped", "mixed_periods"})

# More notes of one code than this, each about other portfolios, are shown as one.
_MOST_ALIKE = 3


class Cause(NamedTuple):
    """One fact behind a note. It stays the same from day to day, whatever the note's wording and figures."""

    code: str
    portfolio: str | None
    asset: str | None
    date: date | None
    limit: str | None = None


class Note(Output):
    """A remark that qualifies a dataset or a result."""

    model_config = ConfigDict(
        json_schema_extra={"required": ["code", "message", "severity", "assets", "portfolios", "limits", "dates"]}
    )

    code: str
    """Stable, for programs."""
    message: str
    """For people."""
    severity: Severity = "info"
    """`warning`: the figure may be materially wrong, and the message says what to do. `info`: what was done."""
    assets: tuple[str, ...] = ()
    """All the assets that it concerns; empty if it is about none in particular."""
    portfolios: tuple[str, ...] = ()
    """All the portfolios that it concerns; empty if it is about none in particular."""
    limits: tuple[str, ...] = ()
    """The ids of the monitor's limits that it concerns, if any."""
    dates: tuple[date, ...] = ()
    """The days on which its causes arose, such as those of suspect jumps; empty if it is about none in particular."""
    finding: str | None = Field(default=None, exclude_if=lambda finding: finding is None)
    """Where the message begins by naming its assets, the rest of it: what was found in each of them."""

    @model_validator(mode="before")
    @classmethod
    def _complete_first_release(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            "severity": "warning" if given.get("code") in _WARNINGS_OF_FIRST_RELEASE else "info",
            "assets": (),
        } | given

    @property
    def causes(self) -> list[Cause]:
        """One for each of its portfolios, assets, dates and limits."""
        subjects = product(
            self.portfolios or [None], self.assets or [None], self.dates or [None], self.limits or [None]
        )
        return [Cause(self.code, *subject) for subject in subjects]

    def led_by(self, lead: str) -> "Note":
        """The note with its message after `lead` and a colon."""
        return self.model_copy(update={"message": f"{lead}: {self.message}", "finding": None})

    def of_portfolios(self, *names: str) -> "Note":
        """The note as one about these portfolios, and led by their names."""
        return self.led_by(name_some(names)).model_copy(update={"portfolios": names})

    def as_sentence(self) -> "Note":
        """A note written to follow a name, made to stand alone."""
        return self.model_copy(update={"message": self.message[:1].upper() + self.message[1:]})


class Subjects(TypedDict, total=False):
    """What a note concerns beside assets."""

    portfolios: Iterable[str]
    dates: Iterable[date]
    limits: Iterable[str]


def warning(code: str, message: str, assets: Iterable[str] = (), **subjects: Unpack[Subjects]) -> Note:
    """The figure may be materially wrong, and `message` says what to do."""
    return Note(code=code, message=message, severity="warning", assets=tuple(assets), **subjects)


def info(code: str, message: str, assets: Iterable[str] = (), **subjects: Unpack[Subjects]) -> Note:
    """What was done or assumed. The user need not act."""
    return Note(code=code, message=message, severity="info", assets=tuple(assets), **subjects)


def name_some(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def _grouped(notes: Iterable[tuple[str, Note]]) -> dict[Note, list[str]]:
    groups: dict[Note, list[str]] = {}
    for name, note in dict.fromkeys(notes):
        groups.setdefault(note, []).append(name)
    return groups


def _of_assets(note: Note, assets: Sequence[str], finding: str, most: int = 8) -> Note:
    message = f"{name_some(assets, most)}: {finding}"
    return note.model_copy(update={"message": message, "assets": tuple(assets), "finding": finding})


def notes_by_name(notes: Iterable[tuple[str, Note]]) -> list[Note]:
    """Notes of single specs, scenarios or files, each led by the names that share it."""
    return [note.led_by(name_some(names)) for note, names in _grouped(notes).items()]


def notes_by_asset(notes: Iterable[tuple[str, Note]], most: int = 8) -> list[Note]:
    """Notes of single assets, each led by the first `most` of the assets that share it."""
    return [_of_assets(note, assets, note.message, most) for note, assets in _grouped(notes).items()]


def notes_by_portfolio(notes: Iterable[tuple[str, Note]]) -> list[Note]:
    """Notes of single portfolios, each led by those that share it. Of many with one code, the first stands for all."""
    alike: dict[tuple[str, Severity], list[Note]] = {}
    for note, names in _grouped(notes).items():
        alike.setdefault((note.code, note.severity), []).append(note.of_portfolios(*names))
    return [note for group in alike.values() for note in _shortened(group)]


def _shortened(notes: list[Note]) -> list[Note]:
    first = notes[0]
    others = list(dict.fromkeys(name for note in notes[1:] for name in note.portfolios))
    if len(notes) <= _MOST_ALIKE or len(others) < 2:
        return notes
    subjects = {
        field: tuple(dict.fromkeys(subject for note in notes for subject in getattr(note, field)))
        for field in ("assets", "portfolios", "limits", "dates")
    }
    message = f"{first.message} The same holds for {name_some(others)}, with other figures."
    return [first.model_copy(update={"message": message, **subjects})]


def relevant_to(notes: Iterable[Note], held: Collection[str]) -> list[Note]:
    """The notes about any of the assets held, about none in particular, or about the sample that all share.

    A note with the same finding for several assets is narrowed to those that are held.
    """
    kept, held = [], set(held)
    for note in notes:
        concerned = [] if held.isdisjoint(note.assets) else [asset for asset in note.assets if asset in held]
        if concerned and note.finding:
            kept.append(_of_assets(note, concerned, note.finding))
        elif concerned or not note.assets or note.code in _OF_WHOLE_SAMPLE:
            kept.append(note)
    return kept


def warnings_first(notes: Iterable[Note]) -> list[Note]:
    """Each note once, otherwise in the order given."""
    return sorted(dict.fromkeys(notes), key=lambda note: note.severity != "warning")
