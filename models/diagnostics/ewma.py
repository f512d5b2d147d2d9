"""Exponentially weighted variances (RiskMetrics). Returns run oldest first, one column per asset."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from models.arrays import Array

_DECAYS = np.array([0.7, 0.8, 0.85, 0.88, 0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 0.999])
"""The grid on which the best decay is bracketed before it is refined."""


def ewma_covariance(returns: Array, decay: float) -> Array:
    """Σ = (1 - λ) Σ λ^(i-1) rᵢ rᵢᵀ, newest first, not renormalised."""
    weighted = returns * np.sqrt((1 - decay) * decay ** np.arange(len(returns) - 1.0, -1, -1))[:, None]
    return weighted.T @ weighted


def ewma_variances(returns: Array, decay: float) -> Array:
    """σ²ₜ = λσ²ₜ₋₁ + (1 - λ) r²ₜ₋₁ for each day, started at the mean square, in the returns' unit squared."""
    squares = returns * returns
    return lfilter([0, 1 - decay], [1, -decay], squares, axis=0, zi=squares.mean(axis=0, keepdims=True))[0]


def best_decay(returns: Array) -> float:
    """The λ in [0.7, 0.999] whose one-day variance forecasts have the least RMSE, assets weighing alike."""
    scaled = returns / np.sqrt((returns * returns).mean(axis=0))

    def error(decay: float) -> float:
        return float(np.mean((scaled * scaled - ewma_variances(scaled, decay)) ** 2))

    best = int(np.argmin([error(decay) for decay in _DECAYS]))
    bracket = _DECAYS[max(best - 1, 0)], _DECAYS[min(best + 1, len(_DECAYS) - 1)]
    return round(float(minimize_scalar(error, bounds=bracket, method="bounded", options={"xatol": 2e-5}).x), 4)
