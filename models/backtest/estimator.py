"""One spec's model, carried through a backtest's schedule of refits and automatic choices."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from models.assessment.bootstrap import replicas
from models.backtest.plan import Plan
from models.backtest.rolling import RollingState
from models.data.sample import Sample
from models.errors import ModelError
from models.methods.interface import FitContext, FittedModel
from models.methods.registry import fit
from models.notes import Note
from models.progress import Progress
from models.risk.loss import Forecast
from models.specs import Spec, has_automatic_choices

LOOK_BACK = 250
"""How many earlier fits are tried, at most, to find the last good one."""

Shared = dict[Hashable, Any]
Remember = Callable[[Hashable, Callable[[], FittedModel]], FittedModel]
"""Gives the model kept under a key, making it if need be. It only saves time: the model is the same either way."""


class RollingEstimator:
    """What it holds after `move_to` depends on the plan and on the first period asked for, and on nothing else."""

    def __init__(self, plan: Plan, name: str, spec: Spec, remember: Remember, alive: Progress) -> None:
        self._plan, self._name, self._spec, self._remember, self._alive = plan, name, spec, remember, alive
        self._chooses = has_automatic_choices(spec)
        self._state = RollingState()
        self._stop = 0
        self._last_refit = self._last_selection = -1
        self.replicas: list[FittedModel] = []

    @property
    def model(self) -> FittedModel | None:
        return self._state.model

    @property
    def failure(self) -> str | None:
        """Why the latest refit failed, if it did."""
        return self._state.failure

    @property
    def notes(self) -> list[Note]:
        return self._state.notes

    def move_to(self, period: int, shared: dict[int, Shared]) -> None:
        """Stand at the start of a period. `shared` holds other specs' pieces, by refit."""
        refits = self._plan.refits
        due = int(np.searchsorted(refits, period, "right")) - 1
        if refits[due] != self._last_refit:
            first, self._last_refit = self._last_refit < 0, int(refits[due])
            self._refit_at(self._last_refit, shared.setdefault(self._last_refit, {}))
            if first and self.failure:
                self._recover_from(refits[:due][::-1][:LOOK_BACK].tolist())
        self._advance(self._plan.origin(period))

    def forecast(self, period: int) -> Forecast | None:
        """None if nothing can be forecast."""
        refit = partial(self._fit, period, {})
        self._state, forecast = self._state.forecast(self._plan.options.outlook, refit, self._alive)
        return forecast

    def _refit_at(self, period: int, shared: Shared) -> None:
        window = self._plan.window(self._plan.origin(period))
        self._state = self._state.step(window, 0, partial(self._fit, period, shared))

    def _recover_from(self, earlier_refits: list[int]) -> None:
        """A chunk that starts on a failed refit takes the last good parameters, as an unbroken run would."""
        failure = self.failure
        for period in earlier_refits:
            self._refit_at(period, {})
            if self.model:
                break
        self._state = RollingState(self.model, failure)

    def _fit(self, period: int, shared: Shared, window: Sample, previous: FittedModel | None) -> FittedModel:
        self._alive(0.0)
        chosen_at, model = self._reselected(period) or (None, previous)
        if model is None or chosen_at != period:
            model = fit(self._spec, window, FitContext(model, False, shared, self._alive))
        self._stop = self._plan.origin(period)
        if self._plan.bootstraps(self._spec):
            self.replicas = list(replicas(model, self._plan.options, self._alive))
        return model

    def _reselected(self, period: int) -> tuple[int, FittedModel] | None:
        """The period at which automatic choices were made afresh, and their model; None if the last ones stand."""
        selections = self._plan.selections
        selection = int(selections[np.searchsorted(selections, period, "right") - 1])
        if not self._chooses or selection == self._last_selection:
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

    def _advance(self, stop: int) -> None:
        while self.model is not None and self._stop < stop:
            added = min(stop - self._stop, self._plan.options.window or stop)
            self._stop += added
            window = self._plan.window(self._stop)
            self._state = self._state.step(window, added)
            self.replicas = [replica.advance(window, added) for replica in self.replicas if self.model]
