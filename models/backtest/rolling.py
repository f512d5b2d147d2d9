"""The step that backtests and monitors share: move the model on to a new day, and refit it when that is due."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from models.data.sample import Sample
from models.errors import ModelError
from models.methods.interface import FittedModel
from models.notes import Note, info
from models.progress import Progress, no_progress
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings

_EARLY_REFIT = info("early_refit", "a filter's volatility ran away, so the model was refitted early.")

Refit = Callable[[Sample, FittedModel | None], FittedModel]
"""Fits a window, starting from the previous model if there is one."""


@dataclass(frozen=True)
class RollingState:
    """All that is carried from one day to the next. It is a frozen value, and `dump_model` stores its model."""

    model: FittedModel | None = None
    """None until a fit has succeeded."""
    failure: str | None = None
    """Why the latest refit failed, if it did. The model then keeps the last good parameters."""
    refitted_early: bool = False

    @property
    def notes(self) -> list[Note]:
        """Those of the fit in use, and of the state that it has reached since."""
        return [*(self.model.fit_notes() if self.model else []), *([_EARLY_REFIT] if self.refitted_early else [])]

    def step(self, window: Sample, added: int, refit: Refit | None = None) -> Self:
        """The state at the end of `window`, whose last `added` rows are new. Pass `refit` on a day when one is due.

        A model cannot follow a listing or a delisting, so a refit is due whenever the window's assets change.
        """
        state = self
        if self.model and self.model.sample.assets != window.assets:
            state = replace(self, model=None)
        if refit:
            try:
                return type(self)(refit(window, state.model))
            except ModelError as error:
                state = replace(state, failure=error.detail)
        return replace(state, model=state.model.advance(window, added)) if state.model and added else state

    def forecast(
        self, outlook: ForecastSettings, refit: Refit, progress: Progress = no_progress
    ) -> tuple[Self, Forecast | None]:
        """The forecast, or None if there can be none. A model whose state has run away is first fitted again."""
        if self.model is None:
            return self, None
        with suppress(ModelError):
            return self, self.model.forecast(outlook, progress)
        state = self.step(self.model.sample, 0, refit)
        if state.failure or state.model is None:
            return state, None
        return replace(state, refitted_early=True), state.model.forecast(outlook, progress)
