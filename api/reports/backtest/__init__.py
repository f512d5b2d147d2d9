"""The backtest report."""
