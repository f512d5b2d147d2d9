"""A monitor's days, and the model at each close.

The model of a day depends on the prices and settings up to that day and on nothing else. Every refit starts from
nothing, so a history that is filled in, restated or lived is the same.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby

import numpy as np

from models.data.actions import Action, Split
from models.data.adjustment import with_actions
from models.data.common_dates import dropped_dates
from models.data.own_calendars import unused_price_notes
from models.data.panel import Panel
from models.data.quality.checks import reviewed
from models.data.sample import Sample
from models.errors import FitError
from models.methods.interface import FitContext, FittedModel
from models.methods.registry import fit
from models.monitoring.settings import MonitorOptions
from models.notes import Note
from models.progress import Progress, no_progress
from models.rolling.estimation import Estimate, RollingModel, RollingState, Schedule
from models.rolling.late_prices import JUDGED_CLOSES, late_prices_in
from models.rolling.panel_closes import PanelCloses


@dataclass(frozen=True, eq=False)
class Timeline:
    """Dated prices as a monitor sees them."""

    panel: Panel
    """As it was sent."""
    joins_after: Sequence[date]
    """For each asset: it is in the model only on later days."""
    options: MonitorOptions
    """Those of the first day."""
    changes: Sequence[tuple[date, MonitorOptions]] = ()
    """Later settings, each with its first date, in order. Each begins a new schedule of refits."""
    leaves_after: Mapping[str, date] = field(default_factory=dict)
    """For series that were removed: the last day on which each is in the model."""
    actions: Sequence[Action] = ()
    undeclared: Collection[str] = ()
    """The series that came without `factors`, though others have a currency or a scale."""

    @cached_property
    def closes(self) -> PanelCloses:
        """All of them, also those before `start`."""
        joins = dict(zip(self.panel.assets, self.joins_after, strict=True))
        return PanelCloses(with_actions(self.panel, self.actions), self.options.align, joins, self.leaves_after)

    @cached_property
    def days(self) -> list[date]:
        """The closes from `start` on."""
        return self.closes.dates[bisect_left(self.closes.dates, self.options.start or date.min) :]

    def before(self, day: date) -> date | None:
        """The last of the days before this date."""
        return self.days[place - 1] if (place := bisect_left(self.days, day)) else None

    def runs(self, since: date, length: int) -> list[list[date]]:
        """The days from `since` on, cut at each multiple of `length` days from the first."""
        places = range(bisect_left(self.days, since), len(self.days))
        return [[self.days[place] for place in run] for _, run in groupby(places, lambda place: place // length)]

    def options_on(self, day: date) -> MonitorOptions:
        """The settings in force on a date."""
        return self._settings_on(day)[1]

    def schedule_on(self, day: date) -> Schedule:
        """The refits under a date's settings, counted from the first day that had them."""
        since, options = self._settings_on(day)
        first = bisect_left(self.closes.dates, max(since, self.options.start or date.min))
        return Schedule(first, options.window, options.refit_every, options.outlook)

    def _settings_on(self, day: date) -> tuple[date, MonitorOptions]:
        place = bisect_right(self.changes, day, key=lambda change: change[0])
        return self.changes[place - 1] if place else (date.min, self.options)

    def prices_until(self, day: date) -> Panel:
        """The prices and actions up to a date, of the assets that count then."""
        return self.closes.panel_until(day)

    def names_on(self, day: date) -> dict[str, str]:
        """For each other name that an asset has had or will have, the one that it has on a date."""
        return self.closes.new_names(close := self.closes.last_by(day), close)

    def splits(self, after: date, until: date) -> list[Split]:
        """Those after one date and up to another, with their assets' names on the first."""
        found = (each for each in self.closes.panel.actions if isinstance(each, Split) and after < each.date <= until)
        close = self.closes.last_by(after)
        return [each.on(self.closes.name_at(each.asset, close)) for each in found]

    def window(self, day: date, assets: Sequence[str] | None = None, review: bool = True) -> Sample:
        """The last `window` returns up to a date, or all if there are fewer: of these assets, or of the usable ones."""
        window = self.closes.window_on(day, self.options_on(day).window, assets)
        return reviewed(window) if review else window

    def waiting_notes(self, open_date: date | None = None) -> list[Note]:
        """About the prices of dates after the last day. Under `common` they lack an asset, or else it is a weekend."""
        panel = self.prices_until(open_date - timedelta(1) if open_date else date.max)
        assert panel.dates is not None
        last = int(np.searchsorted(panel.dates, np.datetime64(self.closes.dates[-1])))
        if self.options.align == "own":
            return unused_price_notes(panel, last, len(panel))
        if np.isnan(panel.values[last + 1 :]).all():
            return []
        late = late_prices_in(PanelCloses(panel, "own").window_on(date.max, JUDGED_CLOSES))
        return [*late, *dropped_dates(panel, last, len(panel))]

    def last_day_reached(self, price_date: date) -> date:
        """The last day whose window, or whose refit's, can hold a date's prices; `date.max` if it is yet to come."""
        settings = [self.options, *(options for _, options in self.changes)]
        last = self.closes.next_priced(price_date) + max(each.window + each.refit_every for each in settings)
        return self.closes.dates[last] if last < len(self.closes) else date.max


class Estimator(RollingModel):
    """Gives the model of any day. `kept` gives the outcome of a day's refit if that is known, which only saves time."""

    def __init__(
        self, timeline: Timeline, kept: Callable[[date], RollingState | None], alive: Progress = no_progress
    ) -> None:
        super().__init__(timeline.closes, timeline.schedule_on(date.min).first, alive, warm=False)
        self.timeline, self._kept, self._dates = timeline, kept, timeline.closes.dates
        self._made: set[int] = set()

    @property
    def made(self) -> dict[date, RollingState]:
        """The refits that were not kept: all that failed, and the latest few of the others."""
        return {self._dates[close]: state for close, state in sorted(self._refits.items()) if close in self._made}

    def schedule(self, close: int) -> Schedule:
        return self.timeline.schedule_on(self._dates[close])

    def refit(self, window: Sample, _previous: FittedModel | None = None) -> FittedModel:
        """The fit that a forecast on this window would make, automatic choices included."""
        return fit(self.timeline.options_on(window.as_of or date.max).spec, window, FitContext(progress=self._alive))

    def _fit(self, close: int, window: Sample, previous: FittedModel | None) -> FittedModel:
        return self.refit(window)

    def _refitted(self, close: int) -> RollingState:
        if kept := self._kept(self._dates[close]):
            return kept
        self._made.add(close)
        return super()._refitted(close)

    def estimate_on(self, day: date, review: bool = True) -> Estimate:
        """The model at a day's close. Without any, no figure of that day can be had."""
        estimate = self.estimate(self.timeline.closes.last_by(day), review)
        if estimate.state.model is None:
            raise FitError("no_model", f"No model could be fitted up to {day}. {estimate.state.failure}")
        return estimate

    def state_on(self, day: date, window: Sample) -> tuple[RollingState, date]:
        """The model at a day's close, and the day on which its parameters were fitted. `window` is not needed."""
        estimate = self.estimate_on(day)
        return estimate.state, self._dates[estimate.fitted]
