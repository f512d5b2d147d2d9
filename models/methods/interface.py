"""The one interface of every method.

spec + sample ──fit──▶ model ──advance──▶ model
                         └──forecast──▶ Forecast ──loss(exposures)──▶ Loss ──▶ VaR, ES, …
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import TypeAdapter

from models.arrays import Array
from models.data.sample import Sample
from models.data.screening import sample_notes
from models.errors import InputError
from models.filters.fitted import no_moving_volatility
from models.methods.completion import (
    Completion,
    borrowed_tail_notes,
    complete_sample,
    completion_notes,
    drawn_history_notes,
)
from models.methods.histories import on_rows
from models.methods.summary import MarginSummary, ModelSummary, NextDay
from models.notes import Note, warning
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings

T = TypeVar("T")

# Parameters are stale once updates have added half a year's rows, and no fewer than a dozen.
_STALE_YEARS = 0.5
_STALE_ROWS = 12


@dataclass(frozen=True)
class FitContext:
    """The warm start, shared fits and progress callback."""

    previous: "FittedModel | None" = None
    """The same spec on a neighbouring sample: a warm start."""
    reselect: bool = True
    """If false, the automatic choices of `previous` stand and only parameters are fitted."""
    shared: dict[Hashable, Any] = field(default_factory=dict)
    """Pieces already fitted to this very sample, by other specs."""
    progress: Progress = no_progress
    """Called with the share that is done, from 0 to 1. It may raise to stop the fit."""

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self.shared:
            self.shared[key] = make()
        return self.shared[key]


class Cost(NamedTuple):
    """Rough seconds on one core. They size backtest chunks and tell what can be answered at once."""

    selection: float = 0.0
    """A fit from nothing, automatic choices included."""
    refit: float = 0.0
    forecast: float = 0.0
    portfolio: float = 1e-4
    interval: float = 0.0
    """One portfolio's intervals at one level, where they need no refits of the model."""
    kept_draws: float = 0.0
    """The part of `forecast` that is not repeated until the next refit."""


@dataclass(frozen=True, eq=False)
class FittedModel(ABC):
    """A frozen value. Subclasses narrow `spec` to their own, and add fields that `storage.py` can keep."""

    spec: Any
    sample: Sample
    completion: Completion | None = field(default=None, kw_only=True)
    """On own calendars, what a method that needs whole rows infers the missing values from."""

    @classmethod
    def check(cls, spec: Any, sample: Sample, rolling: bool) -> None:
        """Refuse, quickly, what cannot be fitted. `rolling` says that the sample is one window of a backtest."""
        return

    @classmethod
    def check_outlook(cls, spec: Any, sample: Sample, outlook: ForecastSettings) -> None:
        """Refuse a stress that the method cannot apply; by default, all but a volatility scale."""
        if outlook.given:
            raise InputError(
                "stress_unsupported",
                f"The {spec.method} method has no joint distribution, so it cannot say how the other assets respond "
                f"to a shock in {outlook.given[0][0]}. Use a copula, normal or monte_carlo model.",
            )
        if outlook.volatility_date and not getattr(spec, "filter", None):
            raise no_moving_volatility()

    @classmethod
    @abstractmethod
    def cost(cls, spec: Any, assets: int, observations: int, outlook: ForecastSettings) -> Cost: ...

    @classmethod
    def refits_for_intervals(cls, outlook: ForecastSettings) -> bool:
        """Whether intervals come from `replica`s, and not from the loss distribution itself."""
        return False

    @classmethod
    def fit(cls, spec: Any, sample: Sample, fitting: FitContext) -> Self:
        return cls(spec, sample, completion=fitting.once(Completion, lambda: Completion.fit(sample)))

    @cached_property
    def whole_sample(self) -> Sample:
        """The sample with a one-day change of every asset in every row. See `completion.py`."""
        return complete_sample(self.sample, self.completion)

    def advance(self, sample: Sample, added: int) -> Self:
        """The same parameters on a sample whose last `added` rows are new. It may have dropped its oldest."""
        return replace(self, sample=sample)

    @abstractmethod
    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast: ...

    def replica(self, rng: np.random.Generator) -> Self:
        """The model as it might have been estimated from another history, standing in today's state."""
        raise NotImplementedError

    @property
    def parts(self) -> "tuple[FittedModel, ...]":
        """The models that give its figures: itself, or an ensemble's members."""
        return (self,)

    def fit_notes(self) -> list[Note]:
        """What the fit did or found doubtful."""
        return completion_notes(self.sample) + borrowed_tail_notes(self.sample) if self.completion else []

    @property
    def replays_completed_days(self) -> bool:
        """Whether its figures come from the sample's days one by one, those that were filled in included."""
        return self.completion is not None

    def book_notes(self, book: Book) -> list[Note]:
        """What is doubtful in the model for this book in particular. Each note is written to follow its name."""
        replays = any(part.replays_completed_days for part in self.parts)
        return drawn_history_notes(self.sample, book) if replays else []

    @property
    def has_parameters(self) -> bool:
        """Whether it keeps fitted parameters, which age. A model without any reads its returns at each forecast."""
        return False

    @property
    def parameter_age(self) -> int:
        """The rows that updates have added since the fit; 0 for a model without parameters."""
        return 0

    @property
    def fitted_as_of(self) -> date | None:
        """The last day that the parameters were fitted to."""
        return None if self.sample.dates is None else self.sample.dates[-1 - self.parameter_age].item()

    def _age_notes(self) -> list[Note]:
        period = self.sample.period
        if self.parameter_age <= max(_STALE_YEARS * period.per_year, _STALE_ROWS):
            return []
        message = (
            f"Updates have added {period.spell(self.parameter_age)} since the parameters were fitted, and an update "
            "does not change them. Fit the model again."
        )
        return [warning("stale_parameters", message)]

    @cached_property
    def notes(self) -> list[Note]:
        """About the data and about the fit. Where both speak of one thing, the fit's note stands."""
        own = self.fit_notes()
        said = {note.code for note in own}
        if any(note.code == "correlation_shrunk" and not note.assets for note in own):
            said.add("more_assets_than_returns")
        screened = [note for note in sample_notes(self.sample) if note.code not in said]
        return [*self.sample.notes, *screened, *own, *self._age_notes()]

    def next_days(self) -> list[NextDay]:
        changes = self.sample.own_changes()
        means, spreads = np.nanmean(changes, axis=0), np.nanstd(changes, axis=0, ddof=1)
        return [NextDay(mean=mean, volatility=spread) for mean, spread in zip(means, spreads, strict=True)]

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        """`parent` is the summary from before an `advance`; what describes the fit is taken from it."""
        sample = self.sample
        margins = {
            asset: parent.margins[asset].model_copy(update={"forecast": day}) if parent else self._margin(index, day)
            for index, (asset, day) in enumerate(zip(sample.assets, self.next_days(), strict=True))
        }
        return ModelSummary(
            method=self.spec.method,
            observations=len(sample),
            assets=list(sample.assets),
            start=None if sample.dates is None else sample.dates[0].item(),
            as_of=sample.as_of,
            period=sample.period.name,
            fitted_as_of=self.fitted_as_of,
            parameter_age=self.parameter_age,
            notes=self.notes,
            margins=margins,
        )

    def _margin(self, index: int, day: NextDay) -> MarginSummary:
        return MarginSummary(forecast=day)

    def series(self) -> dict[str, dict[str, Array]]:
        """Per asset, columns beside the sample: `return`, and where the method has them `volatility` and more.

        They hold NaN on the asset's closed days.
        """
        return {
            asset: {name: on_rows(self.sample, index, own) for name, own in self._own_series(index).items()}
            for index, asset in enumerate(self.sample.assets)
        }

    def _own_series(self, index: int) -> dict[str, Array]:
        return {"return": self.sample.column(index)}

    @property
    def nbytes(self) -> int:
        """At most: returns, prices, shocks, volatilities and margins, and a few matrices."""
        return 6 * self.sample.returns.nbytes + 32 * len(self.sample.assets) ** 2


@cache
def adapter_for(method: type[FittedModel]) -> TypeAdapter[FittedModel]:
    """What turns a method's model into stored fields, and back."""
    return TypeAdapter(method)
