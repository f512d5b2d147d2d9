"""Stress tests: today's portfolios revalued under past periods and given shocks."""
