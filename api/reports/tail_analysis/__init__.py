"""The report of a tail analysis."""
