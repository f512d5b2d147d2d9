"""The rolling engine: a forecast for each day, from the window before it."""
