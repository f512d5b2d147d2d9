"""The daily record of a backtest, or of one chunk of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from models.arrays import Array, Dates
from models.errors import InputError
from models.notes import Severity, name_some
from models.packing import pack, unpack
from models.validation.series import Flags, ForecastSeries

OK, STALE, MISSING = 0.0, 1.0, 2.0
STATES = ("ok", "stale", "missing")
"""A stale day's window failed, and the last good parameters or weights stood in. A missing day had none to use."""


@dataclass(frozen=True)
class CountedNote:
    """How often something was noted about one spec or portfolio."""

    subject: str
    code: str
    count: int
    first: int
    """The period of `message`."""
    message: str
    severity: Severity | None = None
    """None if release 1.0.0 stored it."""
    assets: tuple[str, ...] = ()
    """All that it has concerned, in any period."""
    other_assets: tuple[str, ...] = ()
    """Those of them that `message` is not about."""
    spec: str | None = None
    portfolio: str | None = None
    """With `spec`, the parts of `subject`."""


@dataclass(frozen=True, eq=False)
class Exposures:
    portfolio: int
    spec: int | None
    """None when all specs hold the same."""
    values: Array
    """Assets x periods; one column if they never change."""


@dataclass(frozen=True, eq=False)
class BacktestSeries:
    """Arrays run over specs, portfolios, then levels where they have them, and periods last."""

    assets: tuple[str, ...]
    specs: tuple[str, ...]
    portfolios: tuple[str, ...]
    confidence: tuple[float, ...]
    horizon: int
    dates: Dates | None
    """The last day of each period."""
    state: Array
    loss: Array
    pit: Array
    var: Array
    es: Array
    intervals: Array | None
    """VaR's two ends, then ES's, before the periods."""
    exposures: tuple[Exposures, ...]
    remarks: tuple[CountedNote, ...]

    def find(self, spec: str | None, portfolio: str | None, confidence: float | None) -> tuple[int, int, int]:
        """Positions by name; what is left out is the first."""
        return (
            _position("spec", self.specs, spec),
            _position("portfolio", self.portfolios, portfolio),
            _position("confidence", self.confidence, confidence),
        )

    def select(self, spec: str | None, portfolio: str | None, confidence: float | None) -> tuple[range, range, range]:
        """Positions by name; what is left out means all."""
        at = self.find(spec, portfolio, confidence)
        return (
            range(len(self.specs)) if spec is None else range(at[0], at[0] + 1),
            range(len(self.portfolios)) if portfolio is None else range(at[1], at[1] + 1),
            range(len(self.confidence)) if confidence is None else range(at[2], at[2] + 1),
        )

    def forecasts(self, spec: int, portfolio: int, level: int, keep: Flags) -> ForecastSeries:
        """On the periods to `keep`."""
        ends = None if self.intervals is None else self.intervals[spec, portfolio, level][:, keep].T
        return ForecastSeries(
            confidence=self.confidence[level],
            loss=self.loss[spec, portfolio][keep],
            var=self.var[spec, portfolio, level][keep],
            es=self.es[spec, portfolio, level][keep],
            pit=self.pit[spec, portfolio][keep],
            dates=None if self.dates is None else self.dates[keep],
            var_interval=None if ends is None else ends[:, :2],
            es_interval=None if ends is None else ends[:, 2:],
            horizon=self.horizon,
        )

    def exposures_of(self, spec: int, portfolio: int) -> Array:
        """Assets x periods."""
        (held,) = (each for each in self.exposures if each.portfolio == portfolio and each.spec in (None, spec))
        return np.broadcast_to(held.values, (len(self.assets), self.loss.shape[-1]))


def _position(field: str, known: Sequence[object], wanted: object) -> int:
    if wanted is not None and wanted not in known:
        raise InputError(
            f"unknown_{field}", f"The backtest has no {field} {wanted}. It has {name_some([*map(str, known)], 20)}."
        )
    return 0 if wanted is None else known.index(wanted)


def join(chunks: Sequence[BacktestSeries], constant: Sequence[bool]) -> BacktestSeries:
    """Consecutive chunks as one. `constant` says which portfolios never change."""
    first = chunks[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(chunk, name) for chunk in chunks], axis=-1)
        for name in ("dates", "state", "loss", "pit", "var", "es", "intervals")
        if getattr(first, name) is not None
    }
    exposures = tuple(
        replace(
            held,
            values=(np.fmax.reduce if constant[held.portfolio] else np.hstack)([c.exposures[i].values for c in chunks]),
        )
        for i, held in enumerate(first.exposures)
    )
    remarks: dict[tuple[str, str], CountedNote] = {}
    for remark in (remark for chunk in chunks for remark in chunk.remarks):
        add_count(remarks, remark)
    return replace(first, exposures=exposures, remarks=tuple(remarks.values()), **arrays)


def add_count(remarks: dict[tuple[str, str], CountedNote], remark: CountedNote) -> None:
    """Adds a later remark to the count of its kind. The first warning speaks for all, or else the first remark."""
    if earlier := remarks.get(key := (remark.subject, remark.code)):
        shown = remark if (earlier.severity, remark.severity) == ("info", "warning") else earlier
        assets = tuple(dict.fromkeys(earlier.assets + remark.assets))
        named = set(shown.assets).difference(shown.other_assets)
        others = tuple(asset for asset in assets if asset not in named)
        remark = replace(shown, count=earlier.count + remark.count, assets=assets, other_assets=others)
    remarks[key] = remark


@cache
def _adapter() -> TypeAdapter[BacktestSeries]:
    return TypeAdapter(BacktestSeries)


def dump_series(track: BacktestSeries) -> bytes:
    return pack("backtest", _adapter(), track)


def load_series(data: bytes) -> BacktestSeries:
    return unpack(data).read(_adapter())
