"""This has moved to `models.rolling.estimation`."""

from models.rolling.estimation import Refit, RollingState

__all__ = ["Refit", "RollingState"]
