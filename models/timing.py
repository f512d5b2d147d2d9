"""Rough seconds on one core for each kind of work.

They decide what is answered at once and what is refused as too heavy, and they size a backtest's chunks. They never
change a figure, and need only be right within a factor of about three.
"""

from typing import NamedTuple


class Timing(NamedTuple):
    """seconds = fixed + count × (each + each_per_asset × assets). Each constant below says what it counts."""

    fixed: float = 0.0
    each: float = 0.0
    each_per_asset: float = 0.0

    def __call__(self, count: float = 0, assets: int = 0) -> float:
        return self.fixed + count * (self.each + self.each_per_asset * assets)


# Fits to one series, by its observations.
NO_FILTER = Timing(5e-5)
FILTER_PARAMETER = Timing(1.5e-5, 7e-9)
"""One parameter's share of one climb of a filter's likelihood."""
ARCH_FILTER = Timing(0.05, 6e-5)
"""One fit whose likelihood is arch's."""
MARGIN = Timing(each=2e-8)
TWO_SCALE_FILTER = Timing(2e-4, 1e-7)
PARETO_TAIL = Timing(2e-4, 1e-7)
AUTOMATIC_THRESHOLD = Timing(3e-3)
PARETO_INTERVAL = Timing(0.02, 2e-6)
BLOCK_MAXIMA = Timing(1.5e-3, 1e-7)
BLOCK_MAXIMA_FIT = Timing(each=6e-7)
"""By blocks."""
FILTERED_TAIL_ANALYSIS = Timing(each=2e-5)
ORDER_STATISTIC_INTERVAL = Timing(each=2e-6)

# Fits to a sample, by assets × observations. A vine counts edges × observations.
COVARIANCE = Timing(2e-4, 1e-8, 5e-11)
DECAY_SEARCH = Timing(each=3e-7)
COPULA_REFIT = Timing(2e-4, 3e-8, 1e-9)
SHRUNK_COPULA_REFIT = Timing(0.02, 2e-6)
VINE_SELECTION = Timing(each=5e-6)
VINE_REFIT = Timing(each=3e-7)
VINECOPULIB_FIT = Timing(each=3e-5)
"""One family's fit by pyvinecopulib."""
PAST_DAYS = Timing(1e-4, 1e-8)

# Simulation, by assets × scenarios. A vine counts edges × scenarios.
COPULA_DRAW = Timing(each=1.2e-8, each_per_asset=6e-11)
DCC_DAY = Timing(each_per_asset=4e-9)
VINE_DRAW = Timing(each=6e-8)
VINECOPULIB_DRAW = Timing(each=5e-6)
"""pyvinecopulib inverts most h-functions by bisection."""
VINECOPULIB_GRID_DRAW = Timing(each=4e-7)
NORMAL_DRAW = Timing(each=2e-8, each_per_asset=5e-11)
FIRST_DAY = Timing(1e-4, 1.5e-9)
LATER_DAY = Timing(each=1.2e-8)

# Matrices, by assets².
EIGENVECTORS = Timing(each_per_asset=5e-10)
NORMAL_FORECAST = Timing(5e-5, 5e-9)
NORMAL_LOSS = Timing(5e-5, 1e-9)
NORMAL_INTERVAL = Timing(5e-4)
QUADRATIC_PROGRAM = Timing(1e-3, each_per_asset=2e-9)

# One portfolio.
STATED_PORTFOLIO = Timing(1e-5, 2e-7)
"""By assets."""
LINEAR_VALUATION = Timing(5e-5, 1.5e-9, 4e-10)
"""By scenarios."""
POSITION_BOOK = Timing(1e-3, 2e-6)
"""By positions."""
FULL_VALUATION = Timing(1e-4, 4e-10)
"""By scenarios × positions, each counted as so many holdings."""
ES_SCENARIO_SCAN = Timing(each=2e-7)
"""By scenarios."""
ES_PROGRAM_ROW = Timing(2e-5, 4e-6, 3e-8)
"""One tail scenario of the minimum-ES program, by assets."""
RESULT_ROW = Timing(each=1e-5)
"""By confidence levels."""
CONTRIBUTION = Timing(each=1.5e-5)
"""By positions × confidence levels."""

# Backtests.
ADVANCE = Timing(each=2e-5)
"""By assets."""
VERDICT = Timing(0.01, 4e-5)
"""By days."""

# A dataset's statistics, by the returns of one series or of one pair.
SERIES_STATISTICS = {
    "plain": Timing(1e-3, 6e-7),
    "auto": Timing(2e-3, 1e-6),
    "adf": Timing(0.02, 6e-6),
    "kpss": Timing(4e-3, 1e-6),
    "phillips_perron": Timing(0.04, 4e-6),
    "zivot_andrews": Timing(0.01, 4e-5, 3.5e-8),  # a regression per return, so the returns count as its assets too
    "perron": Timing(2e-3, 1e-5),
}
PAIR_CORRELATION = Timing(2e-6, 1e-10)
PAIR_TAU = Timing(3e-6, 1.5e-8)
