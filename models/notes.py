"""Notes say what was dropped, repaired or is doubtful."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date
from typing import Any, Literal

from pydantic import ConfigDict, model_validator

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


class Note(Output):
    """A remark that qualifies a dataset or a result."""

    model_config = ConfigDict(
        json_schema_extra={"required": ["code", "message", "severity", "assets", "portfolios", "dates"]}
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
    dates: tuple[date, ...] = ()
    """The days that it concerns; empty if it is about none in particular."""

    @model_validator(mode="before")
    @classmethod
    def _complete_first_release(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            "severity": "warning" if given.get("code") in _WARNINGS_OF_FIRST_RELEASE else "info",
            "assets": (),
        } | given

    def as_sentence(self) -> "Note":
        """A note written to follow a name, made to stand alone."""
        return self.model_copy(update={"message": self.message[:1].upper() + self.message[1:]})


def warning(
    code: str, message: str, assets: Iterable[str] = (), *, portfolios: Iterable[str] = (), dates: Iterable[date] = ()
) -> Note:
    """The figure may be materially wrong, and `message` says what to do."""
    return Note(
        code=code,
        message=message,
        severity="warning",
        assets=tuple(assets),
        portfolios=tuple(portfolios),
        dates=tuple(dates),
    )


def info(
    code: str, message: str, assets: Iterable[str] = (), *, portfolios: Iterable[str] = (), dates: Iterable[date] = ()
) -> Note:
    """What was done or assumed. The user need not act."""
    return Note(
        code=code,
        message=message,
        severity="info",
        assets=tuple(assets),
        portfolios=tuple(portfolios),
        dates=tuple(dates),
    )


def name_some(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def _grouped(notes: Iterable[tuple[str, Note]]) -> dict[Note, list[str]]:
    groups: dict[Note, list[str]] = {}
    for name, note in dict.fromkeys(notes):
        groups.setdefault(note, []).append(name)
    return groups


def notes_by_name(notes: Iterable[tuple[str, Note]]) -> list[Note]:
    """Notes of single portfolios or specs, each led by the names that share it."""
    return [
        note.model_copy(update={"message": f"{name_some(names)}: {note.message}"})
        for note, names in _grouped(notes).items()
    ]


def notes_by_asset(notes: Iterable[tuple[str, Note]], most: int = 8) -> list[Note]:
    """Notes of single assets, each led by the first `most` of the assets that share it."""
    return [
        note.model_copy(update={"message": f"{name_some(assets, most)}: {note.message}", "assets": tuple(assets)})
        for note, assets in _grouped(notes).items()
    ]


def bearing_on(notes: Iterable[Note], held: Collection[str]) -> list[Note]:
    """The notes about any of the assets held, about none in particular, or about the sample that all share.

    A leading list of names is cut to the assets held.
    """
    kept, held = [], set(held)
    for note in notes:
        concerned = [] if held.isdisjoint(note.assets) else [asset for asset in note.assets if asset in held]
        if concerned and note.message.startswith(lead := f"{name_some(note.assets)}: "):
            kept += notes_by_asset(
                (asset, note.model_copy(update={"message": note.message.removeprefix(lead)})) for asset in concerned
            )
        elif concerned or not note.assets or note.code in _OF_WHOLE_SAMPLE:
            kept.append(note)
    return kept


def warnings_first(notes: Iterable[Note]) -> list[Note]:
    """Each note once, otherwise in the order given."""
    return sorted(dict.fromkeys(notes), key=lambda note: note.severity != "warning")
