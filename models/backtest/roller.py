"""One spec's model, carried from period to period."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from models.backtest.plan import Plan
from models.errors import ModelError
from models.methods.interface import FittedModel, Fitting
from models.methods.registry import fit
from models.notes import Note, info
from models.progress import Progress
from models.risk.bootstrap import replicas
from models.risk.loss import Forecast
from models.specs import Spec, has_automatic_choices

LOOK_BACK = 250
"""How many earlier fits are tried, at most, to find the last good one."""

Shared = dict[Hashable, Any]
Remember = Callable[[Hashable, Callable[[], FittedModel]], FittedModel]
"""Gives the model kept under a key, making it if need be. It only saves time: the model is the same either way."""


class Roller:
    """What it holds after `move_to` depends on the plan and on the first period asked for, and on nothing else."""

    def __init__(self, plan: Plan, name: str, spec: Spec, remember: Remember, alive: Progress) -> None:
        self._plan, self._name, self._spec, self._remember, self._alive = plan, name, spec, remember, alive
        self._chooses = has_automatic_choices(spec)
        self._stop = 0
        self._refit = self._selection = -1
        self.model: FittedModel | None = None
        self._refitted_early = False
        self.replicas: list[FittedModel] = []
        self.failure: str | None = None
        """Why the latest refit failed, if it did."""

    @property
    def notes(self) -> list[Note]:
        """Those of the fit in use, and of the state that it has reached since."""
        early = info("early_refit", "a filter's volatility ran away, so the model was refitted early.")
        return [*(self.model.fit_notes() if self.model else []), *([early] if self._refitted_early else [])]

    def move_to(self, period: int, shared: dict[int, Shared]) -> None:
        """Stand at the start of a period. `shared` holds other specs' pieces, by refit."""
        refits = self._plan.refits
        due = int(np.searchsorted(refits, period, "right")) - 1
        if refits[due] != self._refit:
            first = self._refit < 0
            self._refit = int(refits[due])
            self.failure = self._try(self._refit, shared.setdefault(self._refit, {}))
            if first and self.failure:
                for earlier in refits[:due][::-1][:LOOK_BACK].tolist():
                    if self._try(earlier, {}) is None:
                        break
        self._advance(self._plan.origin(period))

    def forecast(self, period: int) -> Forecast | None:
        """A model whose state has run away since its fit is fitted again at once. None if nothing can be forecast."""
        if self.model is None:
            return None
        with suppress(ModelError):
            return self.model.forecast(self._plan.options.outlook, self._alive)
        self.failure = self._try(period, {})
        if self.failure:
            return None
        self._refitted_early = True
        return self.model.forecast(self._plan.options.outlook, self._alive)

    def _try(self, period: int, shared: Shared) -> str | None:
        self._alive(0.0)
        try:
            model = self._fit(period, shared)
        except ModelError as error:
            return error.detail
        self.model, self._refitted_early, self._stop = model, False, self._plan.origin(period)
        if self._plan.bootstraps(self._spec):
            self.replicas = list(replicas(model, self._plan.options, self._alive))
        return None

    def _fit(self, period: int, shared: Shared) -> FittedModel:
        plan, previous = self._plan, self.model
        selection = int(plan.selections[np.searchsorted(plan.selections, period, "right") - 1])
        if self._chooses and selection != self._selection:
            try:
                previous, chosen_at = self._selected(selection), selection
            except ModelError:  # choose on a window that can be fitted instead
                previous, chosen_at = self._selected(period), period
            self._selection = selection
            if chosen_at == period:
                return previous
        return fit(self._spec, plan.window(plan.origin(period)), Fitting(previous, False, shared, self._alive))

    def _selected(self, period: int) -> FittedModel:
        """Fitted from nothing and shared with no other spec, so that every chunk finds the same model."""
        window = self._plan.window(self._plan.origin(period))
        return self._remember((self._name, period), lambda: fit(self._spec, window, Fitting(progress=self._alive)))

    def _advance(self, stop: int) -> None:
        while self.model is not None and self._stop < stop:
            added = min(stop - self._stop, self._plan.options.window or stop)
            self._stop += added
            window = self._plan.window(self._stop)
            self.model = self.model.advance(window, added)
            self.replicas = [replica.advance(window, added) for replica in self.replicas]
