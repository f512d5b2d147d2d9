"""Reads the holdings files of funds and brokers into portfolios."""
