"""Fits a spec by the method that it names."""

from dataclasses import replace

from models.data.panel import Panel
from models.data.quality.units import check_units
from models.data.sample import Sample
from models.data.screening import blaming_short_assets, check_sample
from models.errors import InputError
from models.methods.ensemble import EnsembleModel
from models.methods.interface import FitContext, FittedModel
from models.methods.members import SINGLE_METHODS
from models.notes import notes_by_asset, warning
from models.specs import Spec

METHODS: dict[str, type[FittedModel]] = {**SINGLE_METHODS, "ensemble": EnsembleModel}

_AS_FRACTIONS = "A Sample holds log returns as fractions, such as 0.01 for 1%, whatever its kind and unit."


def check_fit(spec: Spec, sample: Sample, rolling: bool = False) -> None:
    """Refuse, without fitting anything slow, what cannot be fitted."""
    with blaming_short_assets(sample):
        check_sample(sample)
        METHODS[spec.method].check(spec, sample, rolling)


def fit(spec: Spec, sample: Sample, fitting: FitContext | None = None) -> FittedModel:
    """The model that the spec's method estimates from the sample. Its `notes` say what is doubtful.

    `spec` is the method with its options, such as `CopulaMethodSpec()` of `models.specs`; docs/methods.md has them all.
    `sample` holds the returns. On own calendars, assets with too few of them are left out, with a note.
    `fitting` gives an earlier model to start from, fits shared with other specs, and a progress callback.

    Raises InputError for returns that are constant or too few for the spec, or that look like prices or percentages.
    Raises FitError if no estimate is found.
    """
    sample, fitting = sample.usable(), fitting or FitContext()
    if sample.checked:
        check_sample(sample)
    else:
        check_fit(spec, sample, rolling=fitting.previous is not None)
        sample = _with_units_checked(sample)
    if fitting.previous and fitting.previous.sample.assets != sample.assets:
        fitting = replace(fitting, previous=None)
    return METHODS[spec.method].fit(spec, sample, fitting)


def _with_units_checked(sample: Sample) -> Sample:
    """A dataset's check of units, with advice for a sample that was made by hand."""
    returns = Panel("log_returns", "fraction", sample.assets, sample.dates, sample.own_changes())
    doubts = []
    for index, asset in enumerate(sample.assets):
        try:
            if index not in sample.convention.differenced and check_units(returns.select([asset])):
                doubts.append((asset, warning("doubtful_unit", f"its returns are unusual. {_AS_FRACTIONS}")))
        except InputError as error:
            raise InputError(error.code, f"{asset} looks like prices or percentages. {_AS_FRACTIONS}") from error
    return replace(sample, notes=tuple(dict.fromkeys([*sample.notes, *notes_by_asset(doubts)]))) if doubts else sample
