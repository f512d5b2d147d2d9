"""Reads uploaded files into panels."""
