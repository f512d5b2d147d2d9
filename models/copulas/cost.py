"""How long a copula takes, judged from its spec before it is fitted."""

from typing import NamedTuple

from models import timing
from models.copulas.vines.truncation import edge_count, most_trees
from models.copulas.vines.vinecopulib import needs_vinecopulib
from models.numerics.shrinkage import is_wide
from models.specs import CopulaSpec

# In refits of a static copula: a fit from nothing, a DCC's refit, and a search among families or starts.
_COLD_FIT, _DCC_REFIT, _SEARCH = 3, 4, 12
# Past this many assets a DCC path keeps its recent days and no matrix, so its cost per asset stops growing.
_DCC_WIDTH = 32


class CopulaSeconds(NamedTuple):
    """Rough seconds on one core."""

    selection: float
    refit: float
    path: float
    """Drawing one scenario's uniforms over the horizon."""


def copula_seconds(spec: CopulaSpec, assets: int, observations: int, horizon: int) -> CopulaSeconds:
    """The time to fit this spec to a sample of this size, and to draw one path of `horizon` days."""
    if spec.family == "vine" and assets > 1:
        edges = edge_count(assets, most_trees(spec, assets, observations))
        fitted = edges * observations
        if spec.families and needs_vinecopulib(spec):
            pair_fit = timing.VINECOPULIB_FIT(fitted)
            draw = (
                timing.VINECOPULIB_GRID_DRAW if {*spec.families} <= {"tll", "independence"} else timing.VINECOPULIB_DRAW
            )
            return CopulaSeconds(len(spec.families) * pair_fit, pair_fit, draw(edges))
        return CopulaSeconds(timing.VINE_SELECTION(fitted), timing.VINE_REFIT(fitted), timing.VINE_DRAW(edges))
    refit, day = timing.COPULA_REFIT(assets * observations, assets), timing.COPULA_DRAW(assets, assets)
    if spec.dynamics == "dcc":
        later_day = day + timing.DCC_DAY(assets, min(assets, _DCC_WIDTH))
        return CopulaSeconds(_SEARCH * refit, _DCC_REFIT * refit, day + (horizon - 1) * later_day)
    if spec.family in ("student", "auto") and spec.shrinkage and is_wide(assets, observations):
        shrunk = timing.SHRUNK_COPULA_REFIT(assets * observations)
        return CopulaSeconds(_COLD_FIT * shrunk, shrunk, day)
    return CopulaSeconds((_SEARCH if spec.family == "auto" else _COLD_FIT) * refit, refit, day)
