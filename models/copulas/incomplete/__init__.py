"""Gaussian and Student dependence from samples with gaps, or with few days for their assets."""
