"""One spec's model in a backtest: warm starts, automatic choices on a schedule of their own, and replicas."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from models.assessment.bootstrap import replicas
from models.backtest.plan import Plan
from models.data.sample import Sample
from models.errors import ModelError
from models.methods.interface import FitContext, FittedModel
from models.methods.registry import fit
from models.notes import Note
from models.progress import Progress
from models.risk.loss import Forecast
from models.rolling.estimation import Estimate, RollingModel, RollingState, Schedule, renamed_assets
from models.specs import Spec, has_automatic_choices

Shared = dict[Hashable, Any]
Remember = Callable[[Hashable, Callable[[], FittedModel]], FittedModel]
"""Gives the model kept under a key, making it if need be. It only saves time: the model is the same either way."""


class RollingEstimator(RollingModel):
    """What it holds after `move_to` depends on the plan and on the first period asked for, and on nothing else."""

    def __init__(self, plan: Plan, name: str, spec: Spec, remember: Remember, alive: Progress) -> None:
        super().__init__(plan.closes, plan.schedule.first, alive, warm=True)
        self._plan, self._name, self._spec, self._remember = plan, name, spec, remember
        self._chooses, self._last_selection = has_automatic_choices(spec), -1
        self._shared: dict[int, Shared] = {}
        self.current = Estimate(-1, RollingState(), -1, -1)

    @property
    def model(self) -> FittedModel | None:
        return self.current.state.model

    @property
    def failure(self) -> str | None:
        """Why the latest refit failed, if it did."""
        return self.current.state.failure

    @property
    def notes(self) -> list[Note]:
        return self.current.state.notes

    def schedule(self, close: int) -> Schedule:
        return self._plan.schedule

    def move_to(self, period: int, shared: dict[int, Shared]) -> None:
        """Stand at the start of a period. `shared` holds other specs' pieces, by refit."""
        self._shared = shared
        self.current = self.estimate(self._plan.origin(period) - 1)

    def forecast(self, period: int) -> Forecast | None:
        """None if nothing can be forecast."""
        self._shared = {}  # an early refit is this spec's own
        estimate, forecast = self.with_forecast(self.current)
        self.current = estimate._replace(state=self._with_replicas(estimate.state))
        return forecast

    def _refitted(self, close: int) -> RollingState:
        return self._with_replicas(super()._refitted(close))

    def _with_replicas(self, state: RollingState) -> RollingState:
        if state.model is None or state.replicas or not self._plan.bootstraps(self._spec):
            return state
        return replace(state, replicas=tuple(replicas(state.model, self._plan.options, self._alive)))

    def _fit(self, close: int, window: Sample, previous: FittedModel | None) -> FittedModel:
        self._alive(0.0)
        period = (close - self._first) // self._plan.options.horizon
        chosen_at, model = self._reselected(period) or (None, previous)
        same_assets = model and renamed_assets(self.closes, model.sample, window) == window.assets
        if model and same_assets and model.sample.assets != window.assets:  # a new ticker changes no choice
            model = model.advance(replace(model.sample, assets=window.assets), 0)
        if model is None or chosen_at != period:
            model = fit(self._spec, window, FitContext(model, False, self._shared.setdefault(close, {}), self._alive))
        return model

    def _reselected(self, period: int) -> tuple[int, FittedModel] | None:
        """The period at which automatic choices were made afresh, and their model; None if the last ones stand."""
        if not self._chooses:
            return None
        selections = self._plan.selections
        if (selection := int(selections[np.searchsorted(selections, period, "right") - 1])) == self._last_selection:
            return None
        try:
            found = selection, self._selected(selection)
        except ModelError:  # choose on a window that can be fitted instead
            found = period, self._selected(period)
        self._last_selection = selection
        return found

    def _selected(self, period: int) -> FittedModel:
        """Fitted from nothing and shared with no other spec, so that every chunk finds the same model."""
        window = self._plan.window(self._plan.origin(period))
        return self._remember((self._name, period), lambda: fit(self._spec, window, FitContext(progress=self._alive)))
