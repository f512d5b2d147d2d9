"""What backtests and monitors share: the days, the model at each close, and the positions carried between closes."""
