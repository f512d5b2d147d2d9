"""The statistical tests and the verdict on any series of forecasts."""
