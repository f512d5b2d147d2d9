"""Keeps heavy, slow or greedy clients from holding up the others."""
