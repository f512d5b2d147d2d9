"""Portfolios: stated exposures, the rules that choose them, and positions valued in full."""
