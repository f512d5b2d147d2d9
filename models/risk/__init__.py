"""Forecasts, books and their loss distributions: VaR, ES and contributions, whatever the method."""
