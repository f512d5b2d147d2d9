"""VaR and ES from an extreme-value fit to one series of losses."""
