"""Datasets: stored, derived from others, described, and read from files."""
