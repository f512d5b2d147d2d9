"""Finds data that would mislead a model. `checks.py` runs the others."""
