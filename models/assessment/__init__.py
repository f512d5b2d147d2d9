"""A model and a request in, an answer out: risk figures, their intervals, and tail analyses."""
