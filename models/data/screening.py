"""What every method refuses in a sample, and what it remarks on."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from models.data.sample import Sample
from models.data.values import YIELD_TYPES
from models.errors import InputError
from models.notes import Note, info, name_some, notes_by_asset, warning

_SHORT = 100
_THIN = 0.2


def check_sample(sample: Sample) -> None:
    if len(sample) < 2:
        raise InputError("too_few_returns", f"A model needs at least 2 returns and the sample has {len(sample)}.")
    if _varies(sample.returns[:16]).all():
        return
    still = np.flatnonzero(~_varies(sample.returns)).tolist()
    if len(still) < len(sample.assets):  # a policy rate or a peg may stand still beside factors that move
        tolerant = sample.rolling or sample.calendar.align == "own"  # where what is not held must not matter
        still = [] if tolerant else [index for index in still if sample.factor(index).type == "price"]
    if constant := [sample.assets[index] for index in still]:
        raise InputError(
            "constant_series",
            f"{name_some(constant)}: all {len(sample)} returns are the same, so there is no risk to model. "
            "Leave it out of assets.",
        )


@contextmanager
def blaming_short_assets(sample: Sample) -> Iterator[None]:
    """Make a refusal for too little data name the assets that cut the common dates, not the first one checked."""
    try:
        yield
    except InputError as error:
        cause = next((note for note in sample.notes if note.code == "dropped_dates" and note.assets), None)
        if cause is None or not error.code.startswith("too_few_"):
            raise
        detail = error.reason if error.subject in sample.assets else error.detail
        raise InputError(
            error.code,
            f"The sample is cut short by {name_some(cause.assets)}. {detail[:1].upper()}{detail[1:]} {cause.message}",
        ) from error


def _varies(returns: np.ndarray) -> np.ndarray:
    return np.ptp(returns, axis=0) > 1e-13


def sample_notes(sample: Sample) -> list[Note]:
    notes = []
    if len(sample) < _SHORT:
        message = (
            f"The model rests on only {len(sample)} returns. Use {_SHORT} or more, and far more for a level of 99%."
        )
        notes.append(warning("short_sample", message))
    if len(sample) <= len(sample.assets):
        message = (
            f"There are {len(sample.assets)} assets and only {len(sample)} returns, "
            "so some mixes of assets look riskless though they are not. Use more returns or fewer assets."
        )
        notes.append(warning("more_assets_than_returns", message))
    alike: dict[bytes, list[str]] = {}
    for index, asset in enumerate(sample.assets):
        alike.setdefault((sample.column(index).round(12) + 0.0).tobytes(), []).append(asset)
    notes += [
        info("identical_series", f"{name_some(names, 40)} have the same returns and move as one.", names)
        for names in alike.values()
        if len(names) > 1
    ]
    message = (
        "{:.0%} of the returns are zero. Thin trading understates dependence on other assets. "
        "Use weekly prices, or a more liquid asset in its place."
    )
    shares = ((sample.returns == 0) & sample.calendar.open).sum(axis=0) / np.maximum(sample.calendar.counts, 1)
    return notes + notes_by_asset(
        (sample.assets[index], warning("thin_trading", message.format(shares[index])))
        for index in np.flatnonzero(shares >= _THIN).tolist()
        if sample.factor(index).type not in YIELD_TYPES  # rates are set in steps, or quoted to few decimals
    )
